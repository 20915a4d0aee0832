"""The public half of an RSA or P-256 key as a JWK (RFC 7517), named by its thumbprint (RFC 7638)."""

import hashlib

import msgspec
from cryptography.hazmat.primitives.asymmetric.ec import SECP256R1, EllipticCurvePublicKey
from cryptography.hazmat.primitives.asymmetric.rsa import RSAPublicKey

from token_broker.core.identifiers import base64url

PublicKey = RSAPublicKey | EllipticCurvePublicKey

_COORDINATE_BYTES = 32  # leading zeros stay (RFC 7518, section 6.2.1.2)


def public_jwk(key: PublicKey) -> dict[str, str]:
    return required_members(key) | {"kid": thumbprint(key)}


def thumbprint(key: PublicKey) -> str:
    return base64url(hashlib.sha256(msgspec.json.encode(required_members(key), order="sorted")).digest())


def required_members(key: PublicKey) -> dict[str, str]:
    if isinstance(key, RSAPublicKey):
        numbers = key.public_numbers()
        return {"e": _shortest(numbers.e), "kty": "RSA", "n": _shortest(numbers.n)}
    if not isinstance(key.curve, SECP256R1):
        raise ValueError("P-256 is the only curve that is used")
    point = key.public_numbers()
    x, y = (base64url(each.to_bytes(_COORDINATE_BYTES)) for each in (point.x, point.y))
    return {"crv": "P-256", "kty": "EC", "x": x, "y": y}


def _shortest(number: int) -> str:
    return base64url(number.to_bytes((number.bit_length() + 7) // 8))
