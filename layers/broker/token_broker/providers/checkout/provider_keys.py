"""The keys that verify ID tokens: Checkout's files, or OP's signed JWKS under a pinned entity key."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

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
from token_broker.providers.checkout.settings import Settings
from token_broker.runtime.provider import Provider

_LONGEST_KEPT = 86400  # OP's limit
_COOLDOWN = 60
_WHAT = "the provider's signed JWKS"


@dataclass
class _Known:
    keys: Sequence[TrustedKey] = ()
    good_until: float = 0
    next_refetch: float = 0


def keys_of(broker: Provider[Settings]) -> Keys:
    if broker.settings.provider_keys:
        return fixed_keys(broker.settings.provider_keys)
    known = broker.runtime.cache.get(("provider keys", broker.label), math.inf, _Known)

    def matching(kid: str | None) -> list[TrustedKey]:
        return [key for key in known.keys if kid is None or key.kid in (None, kid)]

    def look_up(kid: str | None) -> list[TrustedKey]:
        now = broker.runtime.now()
        if now >= known.good_until:
            known.keys, known.good_until = _fetch(broker)
        elif not matching(kid) and now >= known.next_refetch:
            known.keys, known.good_until = _fetch(broker)
            known.next_refetch = now + _COOLDOWN
        return matching(kid)

    return look_up


def _fetch(broker: Provider[Settings]) -> tuple[list[TrustedKey], float]:
    settings, now = broker.settings, broker.runtime.now()
    token = broker.fetch(settings.signed_jwks_endpoint, "its signed JWKS").decode("utf-8-sig", "replace").strip()
    if header_of(token, 3) is None:
        raise _unavailable("is not a signed token")
    claims = verified_claims(token, fixed_keys(settings.provider_entity_keys), sorted(ALGORITHMS), _WHAT)
    if not claims.get("iss") == claims.get("sub") == settings.expected_issuer:
        raise untrusted(_WHAT, "has an `iss` or `sub` other than the configured issuer")
    expires = claims.get("exp", now + _LONGEST_KEPT)
    if not isinstance(expires, int | float) or expires <= now - broker.runtime.options.clock_leeway_seconds:
        raise _unavailable("has expired")
    if not isinstance(claims.get("keys"), list):
        raise BrokerError(Code.provider_reply_invalid, f"{_WHAT} has no `keys`")
    return signing_keys(claims["keys"]), min(expires, now + _LONGEST_KEPT)


def _unavailable(why: str) -> BrokerError:
    """A maintenance page or a stale copy says nothing about the ID token, so the flow can wait for a good set."""
    return BrokerError(Code.provider_unavailable, f"{_WHAT} {why}; repeat the call later", retry_after=10)
