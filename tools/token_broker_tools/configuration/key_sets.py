"""Public keys in a file of JOSE's forms: a JWK, a JWKS, or an entity statement (OpenID Federation)."""

from typing import Any

import jwt
from cryptography.hazmat.primitives.asymmetric.rsa import RSAPublicKey

from token_broker.core.errors import BrokerError
from token_broker.keys.material import UnusableKey, decode_text
from token_broker.oauth.jwk import signing_keys
from token_broker.oauth.signatures import ALGORITHMS, TrustedKey, header_of, verified_claims
from token_broker.wire import jsontext


def read(data: bytes) -> list[RSAPublicKey] | None:
    """None for a file of another form."""
    try:
        text = decode_text(data).strip()
    except UnicodeDecodeError:
        return None
    if text.startswith("{"):
        document = jsontext.object_or_empty(text.encode())
        return _keys_of({"keys": [document]} if "kty" in document else document)
    token = "".join(text.split())  # one that was copied from a page may be wrapped
    return None if header_of(token, 3) is None else _keys_of_statement(token)


def _keys_of_statement(token: str) -> list[RSAPublicKey]:
    """Its own signature shows only that the copy is whole. The trust comes from how the operator got the file."""
    try:
        claims = jwt.decode(token, options={"verify_signature": False})
        if "jwks" not in claims:
            raise UnusableKey("is a signed token with no `jwks`; give the entity statement, not the signed JWKS")
        keys = _keys_of(claims["jwks"])
        verified_claims(token, lambda _kid: [TrustedKey(key) for key in keys], ALGORITHMS, "the statement")
    except (jwt.PyJWTError, BrokerError):
        raise UnusableKey("is not signed by a key of its own; copy the entity statement again") from None
    return keys


def _keys_of(key_set: Any) -> list[RSAPublicKey]:
    listed = key_set.get("keys") if isinstance(key_set, dict) else None
    if not isinstance(listed, list):
        raise UnusableKey("is not a JWKS, which is JSON with a list of `keys`; copy the file again")
    if any(isinstance(each, dict) and "d" in each for each in listed):
        raise UnusableKey("holds a private key where a public one belongs; give only its public half")
    keys = [each.key for each in signing_keys(listed) if isinstance(each.key, RSAPublicKey)]
    if not keys:
        raise UnusableKey("holds no RSA signing key of 2048 bits or more; ask the provider for its RSA key")
    return keys
