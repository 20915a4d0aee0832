"""Public keys as JWKs (RFC 7517), named by their thumbprint (RFC 7638)."""

import hashlib
from typing import Any

import jwt
import msgspec
from cryptography.hazmat.primitives.asymmetric.ec import EllipticCurvePublicKey
from cryptography.hazmat.primitives.asymmetric.rsa import RSAPublicKey
from jwt.algorithms import ECAlgorithm, RSAAlgorithm

from token_broker.core.identifiers import base64url
from token_broker.oauth.signatures import ALGORITHMS, TrustedKey


def public_jwk(key: RSAPublicKey) -> dict[str, str]:
    exported = RSAAlgorithm.to_jwk(key, as_dict=True)
    members = {name: exported[name] for name in ("e", "kty", "n")}
    return members | {"kid": base64url(hashlib.sha256(msgspec.json.encode(members)).digest())}


def signing_keys(jwks: list[Any]) -> list[TrustedKey]:
    """The keys of a set that can verify a signature here. One that cannot does not spoil the others."""
    usable = []
    for jwk in jwks:
        try:
            if jwk.get("use", "sig") != "sig" or "verify" not in jwk.get("key_ops", ["verify"]):
                continue
            if jwk.get("alg", "RS256") in ALGORITHMS and (key := _strong_key(jwk)) is not None:
                usable.append(TrustedKey(key, jwk.get("kid")))
        except (AttributeError, KeyError, TypeError, ValueError, jwt.PyJWTError):
            continue
    return usable


def _strong_key(jwk: dict[str, Any]) -> RSAPublicKey | EllipticCurvePublicKey | None:
    if jwk["kty"] == "EC" and jwk["crv"] == "P-256":
        point = ECAlgorithm.from_jwk({name: jwk[name] for name in ("kty", "crv", "x", "y")})
        return point if isinstance(point, EllipticCurvePublicKey) else None
    key = RSAAlgorithm.from_jwk({name: jwk[name] for name in ("kty", "n", "e")})
    return key if isinstance(key, RSAPublicKey) and key.key_size >= 2048 else None
