"""A login that the user approves on another device (OpenID Connect CIBA Core 1.0), in poll mode."""

from collections.abc import Mapping
from enum import Enum
from typing import Any

from msgspec import Struct

from token_broker.core.errors import BrokerError, Code, NoReply
from token_broker.core.secret import Secret
from token_broker.oauth import grants, tokens
from token_broker.oauth.authorization import Denied, is_refusal
from token_broker.oauth.client import Client
from token_broker.oauth.tokens import TokenReply
from token_broker.wire.messages import Incoming

HELD_AS = "auth_req_id"  # its name among the secrets of a flow
SLOWER_BY = 5  # seconds, for good, after each `slow_down`

_GRANT_TYPE = "urn:openid:params:grant-type:ciba"
_INTERVAL_IF_UNSAID = 5


class Started(Struct, frozen=True):
    request_id: Secret
    expires_in: int | None
    interval: int


class NoTokens(Enum):
    """The errors that are no failure."""

    PENDING = "authorization_pending"
    SLOW_DOWN = "slow_down"
    EXPIRED = "expired_token"


class MayHavePrompted(BrokerError):
    """The start failed, and the user may have got the prompt all the same."""

    def __init__(self, error: BrokerError) -> None:
        super().__init__(error.code, error.detail, retry_after=error.retry_after)


def start(client: Client[Any], parameters: Mapping[str, str], *, pays: bool) -> Started:
    """Has the provider prompt the user. A 503 is taken to mean that it has not, unless an approval `pays`."""
    url = client.endpoints().backchannel_authentication_endpoint
    if url is None:
        cure = f"leave out `decoupled`, or have the operator add {client.label}.backchannel_endpoint"
        raise BrokerError(Code.invalid_request, f"the provider names no HTTPS endpoint for CIBA; {cure}")
    try:
        incoming = client.post(url, parameters)
    except NoReply as error:
        raise MayHavePrompted(error) from None
    try:
        return _started(incoming)
    except BrokerError as error:
        is_unclear = incoming.ok and error.code is Code.provider_reply_invalid
        if is_unclear or (incoming.status >= 500 and (pays or incoming.status != 503)):
            raise MayHavePrompted(error) from None
        raise


def _started(incoming: Incoming) -> Started:
    fields = tokens.accepted_fields(incoming, "the decoupled login")
    request_id = fields.get("auth_req_id")
    if not isinstance(request_id, str) or not request_id:
        raise BrokerError(Code.provider_reply_invalid, "the provider's reply to the decoupled login has no auth_req_id")
    interval = tokens.seconds(fields.get("interval")) or _INTERVAL_IF_UNSAID
    return Started(Secret(request_id), tokens.seconds(fields.get("expires_in")), interval)


def poll(client: Client[Any], request_id: Secret) -> TokenReply | NoTokens:
    """The tokens come once. Raises Denied if the user said no."""
    incoming = grants.send(client, {"grant_type": _GRANT_TYPE, "auth_req_id": request_id.reveal()})
    error = tokens.error_of(incoming)
    if error in [each.value for each in NoTokens]:
        return NoTokens(error)
    if is_refusal(client, error) and not incoming.outage:
        raise Denied
    if incoming.body.lstrip()[:1] in (b"", b"<") and not incoming.outage:
        # A maintenance page says nothing about the request, which the user may yet approve.
        detail = f"the provider answered a poll with status {incoming.status} and no fields; read the flow again later"
        raise BrokerError(Code.provider_unavailable, detail)
    return grants.read(client, incoming)
