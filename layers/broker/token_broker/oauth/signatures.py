"""Checking a compact JWS against keys that the configuration trusts. The token's header supplies none."""

from collections.abc import Callable, Collection, Iterable, Sequence
from typing import Any, Literal, NamedTuple

import jwt
from cryptography.hazmat.primitives.asymmetric.ec import EllipticCurvePublicKey
from cryptography.hazmat.primitives.asymmetric.rsa import RSAPublicKey

from token_broker.core.errors import BrokerError, Code
from token_broker.core.identifiers import from_base64url
from token_broker.keys.public import rsa_key
from token_broker.wire import jsontext

ALGORITHMS = ("RS256", "PS256", "ES256")
_NAMED_IN_ERRORS = (*ALGORITHMS, "none", "HS256", "HS384", "HS512", "RS384", "RS512", "ES384", "ES512", "EdDSA")


class TrustedKey(NamedTuple):
    key: RSAPublicKey | EllipticCurvePublicKey
    kid: str | None = None


Keys = Callable[[str | None], Iterable[TrustedKey]]
"""Gives the keys to try for a token's `kid`."""


def fixed_keys(pems: Sequence[str]) -> Keys:
    """Key files have no `kid`, so each is tried whatever the token names."""
    return lambda _kid: [TrustedKey(rsa_key(pem)) for pem in pems]


def untrusted(what: str, why: str) -> BrokerError:
    return BrokerError(Code.verification_failed, f"{what} {why}")


def header_of(token: str, parts: Literal[3, 5]) -> dict[str, Any] | None:
    """The header, if the token has the form of a JWS (3 parts) or a JWE (5)."""
    if token.count(".") != parts - 1:
        return None
    try:
        return jsontext.parse_as(from_base64url(token.partition(".")[0]), dict[str, Any])
    except ValueError:
        return None


def verified_payload(token: str, keys: Keys, algorithms: Collection[str], what: str) -> bytes:
    header = header_of(token, 3)
    if header is None:
        raise untrusted(what, "is not a signed token")
    algorithm, kid = header.get("alg"), header.get("kid")
    if not isinstance(algorithm, str) or algorithm not in ALGORITHMS or algorithm not in algorithms:
        found = f": its `alg` is {algorithm}" if algorithm in _NAMED_IN_ERRORS else ""
        raise untrusted(what, f"is not signed with {' or '.join(algorithms)}{found}")
    if header.keys() & {"crit", "b64", "zip"} or not isinstance(kid, str | None):
        raise untrusted(what, "has a header that is not supported")
    for trusted in keys(kid):
        if isinstance(trusted.key, EllipticCurvePublicKey) != (algorithm == "ES256"):
            continue
        try:
            return bytes(jwt.api_jws.decode(token, trusted.key, algorithms=[algorithm]))
        except (jwt.PyJWTError, ValueError):
            continue
    raise untrusted(what, "has a signature that no configured key verifies")


def verified_claims(token: str, keys: Keys, algorithms: Collection[str], what: str) -> dict[str, Any]:
    try:
        return jsontext.parse_as(verified_payload(token, keys, algorithms, what), dict[str, Any])
    except jsontext.InvalidJson as error:
        raise untrusted(what, f"has claims that cannot be read: {error}") from None
