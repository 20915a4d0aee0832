"""The one verifier of ID tokens (OpenID Connect Core 1.0, section 3.1.3.7)."""

import hashlib
import hmac
from collections.abc import Collection, Mapping
from typing import Any

from msgspec import Struct

from token_broker.core.errors import BrokerError, Code
from token_broker.core.identifiers import base64url
from token_broker.core.secret import Secret
from token_broker.oauth.claim_sources import without_tokens
from token_broker.oauth.compact import check_size, untrusted
from token_broker.oauth.signatures import Keys, verified_claims

_BINDING_CLAIMS = {"nonce", "at_hash", "c_hash"}  # of no use once they are checked
_OPTIONAL = ("azp", "at_hash", "nbf", "auth_time")  # some issuers write one that they leave out as null or ""


class Expected(Struct, frozen=True, kw_only=True):
    """A claim in `required` must be there. Any other is checked if it is."""

    issuer: str
    client_id: str
    required: Collection[str]
    algorithms: Collection[str]
    access_token: Secret
    issued_after: float  # the start of the flow
    now: float
    leeway: int
    nonce: Secret | None = None
    authenticated_after: float | None = None
    acr: Collection[str] = ()


class Identity(Struct, frozen=True):
    """Claims that have passed every check."""

    claims: Mapping[str, Any]

    def __repr__(self) -> str:
        return "Identity(...)"


class Expired(BrokerError):
    """The token has passed every check but `exp`."""


def verify_id_token(signed: str, keys: Keys, expected: Expected) -> Identity:
    check_size(signed, "the ID token")
    claims = verified_claims(signed, keys, expected.algorithms, "the ID token")
    claims = {name: value for name, value in claims.items() if name not in _OPTIONAL or value not in (None, "")}
    for name in ("sub", *expected.required):
        if name not in claims:
            raise _refused(f"has no `{name}`")
    _check_parties(claims, expected)
    _check_times(claims, expected)
    if expected.nonce is not None and not _same(claims.get("nonce"), expected.nonce.reveal()):
        raise _refused("does not have this flow's `nonce`")
    if "at_hash" in claims and not _same(_unpadded(claims["at_hash"]), half_hash(expected.access_token.reveal())):
        raise _refused("has an `at_hash` of another access token")
    if expected.acr and claims.get("acr") not in list(expected.acr):
        raise _refused("does not have the required `acr`")
    if "exp" in claims and claims["exp"] <= expected.now - expected.leeway:
        raise Expired(Code.verification_failed, "the ID token has an `exp` in the past")
    return Identity({name: value for name, value in without_tokens(claims).items() if name not in _BINDING_CLAIMS})


def half_hash(value: str) -> str:
    """`at_hash` and `c_hash`. Every allowed algorithm hashes with SHA-256."""
    return base64url(hashlib.sha256(value.encode("ascii")).digest()[:16])


def _check_parties(claims: Mapping[str, Any], expected: Expected) -> None:
    if not isinstance(claims["sub"], str) or not claims["sub"]:
        raise _refused("has a `sub` that is empty or not text")
    if claims.get("iss", expected.issuer) != expected.issuer:
        raise _refused("has an `iss` other than the configured issuer")
    audience = claims.get("aud", expected.client_id)
    audiences = audience if isinstance(audience, list) else [audience]
    if expected.client_id not in audiences or not all(isinstance(each, str) for each in audiences):
        raise _refused("has an `aud` without this client")
    if claims.get("azp", expected.client_id) != expected.client_id:
        raise _refused("has an `azp` of another client")
    if len(set(audiences)) > 1 and "azp" not in claims:
        raise _refused("has several audiences and no `azp`")


def _check_times(claims: Mapping[str, Any], expected: Expected) -> None:
    times = {name: claims[name] for name in ("exp", "iat", "nbf", "auth_time") if name in claims}
    if expected.authenticated_after is None and isinstance(times.get("auth_time"), str):
        del times["auth_time"]  # nothing depends on it
    for name, value in times.items():
        if isinstance(value, bool) or not isinstance(value, int | float):
            raise _refused(f"has an `{name}` that is not a number")
        if name != "exp" and value > expected.now + expected.leeway:
            raise _refused(f"has an `{name}` in the future")
    for name, earliest in (("iat", expected.issued_after), ("auth_time", expected.authenticated_after)):
        if earliest is not None and name in times and times[name] < int(earliest) - expected.leeway:
            raise _refused(f"has an `{name}` that is too old for this flow")


def _unpadded(claim: object) -> object:
    """Some issuers write a hash in plain base64, or keep its padding. It is the same hash."""
    return claim.rstrip("=").replace("+", "-").replace("/", "_") if isinstance(claim, str) else claim


def _same(claim: object, wanted: str) -> bool:
    return isinstance(claim, str) and hmac.compare_digest(claim.encode(), wanted.encode())


def _refused(why: str) -> BrokerError:
    return untrusted("the ID token", why)
