"""JOSE for the simulators. They sign and verify with joserfc, where the broker uses PyJWT."""

import json
from collections.abc import Iterable, Mapping
from typing import Any

from cryptography.hazmat.primitives.asymmetric.ec import EllipticCurvePrivateKey, EllipticCurvePublicKey
from cryptography.hazmat.primitives.asymmetric.rsa import RSAPrivateKey, RSAPublicKey
from joserfc import jwe, jws
from joserfc.errors import JoseError
from joserfc.jwk import ECKey, RSAKey

PrivateKey = RSAPrivateKey | EllipticCurvePrivateKey
PublicKey = RSAPublicKey | EllipticCurvePublicKey
ALGORITHMS = ["RS256", "PS256", "ES256"]


class _Registry(jws.JWSRegistry):
    max_header_length = 8192  # with room for a certificate


def kid(key: PublicKey) -> str:
    return _jwk(key).thumbprint()


def public_jwk(key: PublicKey) -> dict[str, Any]:
    return {**_jwk(key).as_dict(), "kid": kid(key), "use": "sig"}


def sign(claims: Mapping[str, Any], key: PrivateKey, **header: str) -> str:
    payload = json.dumps(claims, ensure_ascii=False).encode()
    return jws.serialize_compact({"alg": "RS256", **header}, payload, _jwk(key), ALGORITHMS)


def encrypt(text: str, key: RSAPublicKey, **header: str) -> str:
    protected = {"alg": "RSA-OAEP", "enc": "A128CBC-HS256", "cty": "JWT", **header}
    algorithms = [protected[name] for name in ("alg", "enc", "zip") if name in protected]
    return jwe.encrypt_compact(protected, text, RSAKey.import_key(key), algorithms)


def verify(
    token: str, keys: Iterable[PublicKey], algorithms: list[str], key_id: str | None = None
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The header and the claims, or two empty objects. `key_id` is the key's name, if not its thumbprint."""
    for key in keys:
        try:
            found = jws.deserialize_compact(token, _jwk(key), registry=_Registry(algorithms=algorithms))
        except (JoseError, ValueError):
            continue
        if found.protected.get("kid", kid(key)) == (key_id or kid(key)):
            return dict(found.protected), json.loads(found.payload)
    return {}, {}


def verify_with_own_key(token: str) -> tuple[dict[str, Any], dict[str, Any], str]:
    """A DPoP proof's header, claims and key thumbprint. All are empty if its `jwk` did not sign it."""
    try:
        key = ECKey.import_key(jws.extract_compact(token.encode()).protected["jwk"])
        found = jws.deserialize_compact(token, key, ["ES256"])
    except (JoseError, KeyError, TypeError, ValueError):
        return {}, {}, ""
    return ({}, {}, "") if key.is_private else (dict(found.protected), json.loads(found.payload), key.thumbprint())


def _jwk(key: PrivateKey | PublicKey) -> RSAKey | ECKey:
    return RSAKey.import_key(key) if isinstance(key, RSAPrivateKey | RSAPublicKey) else ECKey.import_key(key)
