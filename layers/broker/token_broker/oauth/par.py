"""Pushed authorization requests (RFC 9126). The parameters go straight to the provider, not through the browser."""

from collections.abc import Mapping
from typing import Any

from token_broker.core.errors import BrokerError, Code
from token_broker.oauth import tokens
from token_broker.oauth.client import Client


def push(client: Client[Any], parameters: Mapping[str, str]) -> dict[str, str]:
    """The parameters that the browser gets in place of these."""
    url = client.endpoints().pushed_authorization_request_endpoint
    if url is None:
        detail = f"the provider names no HTTPS endpoint for PAR; add {client.label}.par_endpoint, or turn par off"
        raise BrokerError(Code.not_configured, detail, retry_after=30)
    request_uri = tokens.accepted_fields(client.post(url, parameters), "the pushed request").get("request_uri")
    if not isinstance(request_uri, str) or not request_uri:
        raise BrokerError(Code.provider_reply_invalid, "the provider's reply to the pushed request has no request_uri")
    return {"client_id": client.registration.client_id, "request_uri": request_uri}
