"""The provider's changing keys: a JWKS (RFC 7517), or one that is signed with a pinned key (OpenID Federation)."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from token_broker.core.errors import BrokerError, Code
from token_broker.oauth.jwk import signing_keys
from token_broker.oauth.signatures import (
    ALGORITHMS,
    Keys,
    TrustedKey,
    fixed_keys,
    header_of,
    untrusted,
    verified_claims,
)
from token_broker.runtime.provider import Provider
from token_broker.wire import jsontext

_PLAIN_KEPT = 3600
_SIGNED_KEPT = 86400  # OP's limit
_COOLDOWN = 60
_SIGNED = "the provider's signed JWKS"

Fetched = tuple[list[TrustedKey], float]
"""The usable keys of a set, and the time until which they may be kept."""


@dataclass
class _Known:
    keys: Sequence[TrustedKey] = ()
    good_until: float = 0
    next_refetch: float = 0


def from_jwks(provider: Provider[Any], url: str) -> Keys:
    def fetch() -> Fetched:
        listed = jsontext.object_or_empty(provider.fetch(url, "its key set")).get("keys")
        if not isinstance(listed, list):
            raise _unavailable("the provider's key set is not a JWKS")
        if not (keys := signing_keys(listed)):
            raise _unavailable("the provider's key set has no usable key (RSA of 2048 bits or more, or P-256)")
        return keys, provider.runtime.now() + _PLAIN_KEPT

    return _rotating(provider, fetch)


def from_signed_jwks(provider: Provider[Any], url: str, entity_keys: Sequence[str], issuer: str) -> Keys:
    def fetch() -> Fetched:
        now = provider.runtime.now()
        token = provider.fetch(url, "its signed JWKS").decode("utf-8-sig", "replace").strip()
        if header_of(token, 3) is None:
            raise _unavailable(f"{_SIGNED} is not a signed token")
        claims = verified_claims(token, fixed_keys(entity_keys), ALGORITHMS, _SIGNED)
        if not claims.get("iss") == claims.get("sub") == issuer:
            raise untrusted(_SIGNED, "has an `iss` or `sub` other than the configured issuer")
        expires = claims.get("exp", now + _SIGNED_KEPT)
        if not isinstance(expires, int | float) or expires <= now - provider.runtime.options.clock_leeway_seconds:
            raise _unavailable(f"{_SIGNED} has expired")
        if not isinstance(claims.get("keys"), list):
            raise BrokerError(Code.provider_reply_invalid, f"{_SIGNED} has no `keys`")
        return signing_keys(claims["keys"]), min(expires, now + _SIGNED_KEPT)

    return _rotating(provider, fetch)


def _rotating(provider: Provider[Any], fetch: Callable[[], Fetched]) -> Keys:
    """A token that no known key verifies has the set fetched again, once a minute at most.

    That covers an unknown `kid`, and also a provider that names no key, or gives its new key the old name.
    """
    known = provider.runtime.cache.get(("provider keys", provider.label), math.inf, _Known)

    def matching(kid: str | None) -> list[TrustedKey]:
        return [key for key in known.keys if kid is None or key.kid in (None, kid)]

    def look_up(kid: str | None) -> Iterator[TrustedKey]:
        now = provider.runtime.now()
        is_fresh = now >= known.good_until
        if is_fresh:
            known.keys, known.good_until = fetch()
        yield from matching(kid)
        # The verifier asks for more only if none of those was the token's key.
        if not is_fresh and now >= known.next_refetch:
            known.keys, known.good_until = fetch()
            known.next_refetch = now + _COOLDOWN
            yield from matching(kid)

    return look_up


def _unavailable(why: str) -> BrokerError:
    """A maintenance page or a stale copy says nothing about the ID token, so the flow can wait for a good set."""
    return BrokerError(Code.provider_unavailable, f"{why}; repeat the call later", retry_after=10)
