"""A provider's public keys, from its JWKS (RFC 7517)."""

import base64
import re
from typing import Any

from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives.asymmetric.ec import SECP256R1, EllipticCurvePublicKey, EllipticCurvePublicNumbers
from cryptography.hazmat.primitives.asymmetric.rsa import RSAPublicKey, RSAPublicNumbers

from token_broker.oauth.signatures import TrustedKey, key_id

# Any other label, such as "RSA" or "RSA256", does not say that the key is for something else.
_OTHER_ALGORITHM = re.compile(r"RSA-OAEP|RSA1_5|ECDH|HS|[RPE]S(384|512)")


def signing_keys(jwks: list[Any]) -> list[TrustedKey]:
    """The keys of a set that can verify a signature here. One that cannot does not spoil the others."""
    usable = []
    for listed in jwks:
        try:
            jwk = {name: value for name, value in listed.items() if value not in (None, "", [])}
            if jwk.get("use", "sig") != "sig" or "verify" not in jwk.get("key_ops", ["verify"]):
                continue
            if not _OTHER_ALGORITHM.match(jwk.get("alg", "")) and (key := _strong(_key(jwk))) is not None:
                usable.append(TrustedKey(key, key_id(jwk), str(jwk["issuer"]) if "issuer" in jwk else None))
        except (AttributeError, KeyError, TypeError, ValueError, UnsupportedAlgorithm):
            continue
    return usable


def _key(jwk: dict[str, Any]) -> object:
    if jwk["kty"] == "RSA" and "n" in jwk:
        return RSAPublicNumbers(_number(jwk["e"]), _number(jwk["n"])).public_key()
    if jwk["kty"] == "EC" and "x" in jwk and jwk["crv"] == "P-256":
        return EllipticCurvePublicNumbers(_number(jwk["x"]), _number(jwk["y"]), SECP256R1()).public_key()
    certificate = base64.b64decode(jwk["x5c"][0])
    # Imported here because few sets give a key only as a certificate. The trust is in the set, not in its issuer.
    from cryptography import x509

    try:
        return x509.load_der_x509_certificate(certificate).public_key()
    except x509.InvalidVersion:
        return None


def _strong(key: object) -> RSAPublicKey | EllipticCurvePublicKey | None:
    if isinstance(key, EllipticCurvePublicKey) and isinstance(key.curve, SECP256R1):
        return key
    return key if isinstance(key, RSAPublicKey) and key.key_size >= 2048 else None


def _number(text: str) -> int:
    """Either base64 alphabet, with or without padding and leading zeros."""
    return int.from_bytes(base64.urlsafe_b64decode(text + "=="))
