"""Token revocation (RFC 7009)."""

from collections.abc import Mapping
from typing import Any

from token_broker.core.errors import BrokerError, Code
from token_broker.core.secret import Secret
from token_broker.core.telemetry import Metric
from token_broker.oauth import tokens
from token_broker.oauth.client import Client

_ALREADY_DEAD = {"invalid_token", "invalid_grant", "token_expired", "token_invalid", "token_unknown"}


def revoke(
    client: Client[Any], access_token: Secret, refresh_token: Secret | None, headers: Mapping[str, str] = {}
) -> None:
    """Returns once the provider has revoked the tokens or says that they are dead already."""
    url = client.endpoints().revocation_endpoint
    for hint, token in (("refresh_token", refresh_token), ("access_token", access_token)):
        if url is None or not token:
            continue
        incoming = client.post(url, {"token": token.reveal(), "token_type_hint": hint}, headers)
        incoming.raise_for_outage()
        error = tokens.error_of(incoming)
        if {word.lower() for word in (error or "", *client.error_words(incoming))} & _ALREADY_DEAD:
            continue
        if error == "unsupported_token_type" and hint == "access_token":
            continue  # RFC 7009 lets a server revoke refresh tokens only
        if error is not None or not incoming.ok:
            client.runtime.log.count(Metric.PROVIDER_FAILURES)
            raise BrokerError(Code.provider_unavailable, f"the provider answered a revocation with {incoming.status}")
