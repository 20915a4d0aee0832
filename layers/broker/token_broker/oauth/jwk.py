"""RSA public keys as JWKs (RFC 7517), named by their thumbprint (RFC 7638)."""

import hashlib
from typing import Any

import jwt
import msgspec
from cryptography.hazmat.primitives.asymmetric.rsa import RSAPublicKey
from jwt.algorithms import RSAAlgorithm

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
            key = RSAAlgorithm.from_jwk({name: jwk[name] for name in ("kty", "n", "e")})
            if isinstance(key, RSAPublicKey) and key.key_size >= 2048 and jwk.get("alg", "RS256") in ALGORITHMS:
                usable.append(TrustedKey(key, jwk.get("kid")))
        except (AttributeError, KeyError, TypeError, ValueError, jwt.PyJWTError):
            continue
    return usable
