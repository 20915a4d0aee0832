"""A JWT from the provider to this client that is no ID token: a signed answer, or signed userinfo."""

from collections.abc import Collection
from typing import Any

from token_broker.oauth.client import Client
from token_broker.oauth.compact import untrusted
from token_broker.oauth.signatures import Keys, verified_claims


def verified_statement(
    client: Client[Any], token: str, keys: Keys, algorithms: Collection[str], what: str, *, must_expire: bool
) -> dict[str, Any]:
    claims, runtime = verified_claims(token, keys, algorithms, what), client.runtime
    if not client.endpoints().is_issuer(claims.get("iss")):
        raise untrusted(what, "has no `iss`, or one other than the configured issuer")
    audience = claims.get("aud")
    if client.registration.client_id not in (audience if isinstance(audience, list) else [audience]):
        raise untrusted(what, "has no `aud` with this client")
    if (expires := claims.get("exp")) is not None or must_expire:
        if isinstance(expires, bool) or not isinstance(expires, int | float):
            raise untrusted(what, "has no `exp` that is a number")
        if expires <= runtime.now() - runtime.options.clock_leeway_seconds:
            raise untrusted(what, "has an `exp` in the past")
    return claims
