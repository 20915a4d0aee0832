"""Checking a compact JWS against keys that the configuration trusts. The token's header supplies none."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import jwt
from cryptography.hazmat.primitives.asymmetric.ec import EllipticCurvePublicKey
from cryptography.hazmat.primitives.asymmetric.rsa import RSAPublicKey

from token_broker.keys.public import rsa_key
from token_broker.oauth.compact import decoded
from token_broker.oauth.compact import header_of as header_of
from token_broker.oauth.compact import untrusted as untrusted
from token_broker.wire import jsontext

ALGORITHMS = ("RS256", "PS256", "ES256")
_NAMED_IN_ERRORS = (*ALGORITHMS, "none", "HS256", "HS384", "HS512", "RS384", "RS512", "ES384", "ES512", "EdDSA")


class TrustedKey(NamedTuple):
    key: RSAPublicKey | EllipticCurvePublicKey
    kid: str | None = None
    issuer: str | None = None  # the only one that it signs for, where a set has several issuers' keys


Keys = Callable[[str | None], Iterable[TrustedKey]]
"""Gives the keys to try for a token's `kid`."""


def fixed_keys(pems: Sequence[str]) -> Keys:
    """Key files have no `kid`, so each is tried whatever the token names."""
    return lambda _kid: [TrustedKey(rsa_key(pem)) for pem in pems]


def key_id(members: Mapping[str, Any]) -> str | None:
    """A `kid` only helps to find the key, so a number will do."""
    kid = members.get("kid")
    return None if kid in (None, "") else str(kid)


def verified_payload(token: str, keys: Keys, algorithms: Collection[str], what: str) -> bytes:
    header = header_of(token, 3)
    if header is None:
        raise untrusted(what, "is not a signed token")
    algorithm = header.get("alg")
    if not isinstance(algorithm, str) or algorithm not in ALGORITHMS or algorithm not in algorithms:
        found = f": its `alg` is {algorithm}" if algorithm in _NAMED_IN_ERRORS else ""
        raise untrusted(what, f"is not signed with {' or '.join(algorithms)}{found}")
    if header.keys() & {"crit", "zip"} or header.get("b64", True) is not True:
        raise untrusted(what, "has a header that is not supported")
    signed, _, last = token.rpartition(".")
    try:
        payload, signature = decoded(signed.partition(".")[2]), decoded(last)
    except ValueError:
        raise untrusted(what, "has a part that is not base64") from None
    verifier = jwt.get_algorithm_by_name(algorithm)
    for trusted in keys(key_id(header)):
        suits = isinstance(trusted.key, EllipticCurvePublicKey) == (algorithm == "ES256")
        if suits and verifier.verify(signed.encode("ascii"), trusted.key, signature):
            return payload
    raise untrusted(what, "has a signature that no configured key verifies")


def verified_claims(token: str, keys: Keys, algorithms: Collection[str], what: str) -> dict[str, Any]:
    payload = verified_payload(token, keys, algorithms, what)
    try:
        return jsontext.parse_as(payload, dict[str, Any])
    except jsontext.InvalidJson as error:
        # A name in Latin-1, or cut inside a character, is mended. Mending a subject could make two people one.
        claims = jsontext.object_or_empty(payload)
        subject = claims.get("sub")
        if isinstance(subject, str) and subject.isascii() and "?" not in subject:
            return claims
        raise untrusted(what, f"has claims that cannot be read: {error}") from None
