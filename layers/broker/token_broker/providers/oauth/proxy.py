"""Using a user's connection: calls with its token, and handing the token out."""

from typing import Literal

import msgspec
from msgspec import Struct

from token_broker.api import passthrough
from token_broker.api.call import Call
from token_broker.api.passthrough import Passed
from token_broker.api.replies import Reply
from token_broker.api.service import Route
from token_broker.connections import access, records
from token_broker.connections.access import Access
from token_broker.core.errors import BrokerError, Code
from token_broker.flows.records import visible_claims
from token_broker.oauth import dpop, tokens, userinfo
from token_broker.providers.oauth.server import Server
from token_broker.providers.oauth.upkeep import refresher
from token_broker.wire.messages import Incoming, Outgoing

_USERINFO = "GET /userinfo"


class LiveToken(Struct, frozen=True):
    """A user's access token. `expires_in` is null where the provider names no life."""

    access_token: str
    token_type: Literal["Bearer"]
    expires_in: int | None
    scope: str


def call_as_user(call: Call) -> Reply:
    """Call the provider's API with the connection's token, or read the user's claims at `userinfo`."""
    server, passed = Server(call.runtime, call.label), passthrough.read(call.request)
    withholds = bool(server.settings.withheld_claims) and not call.caller.app.trusted
    return passthrough.once(call, passed, lambda: _call(call, server, passed), withholds=withholds)


def hand_out_live_token(call: Call) -> LiveToken:
    """Get the connection's access token, refreshed if need be, for a server that calls the provider itself."""
    server = Server(call.runtime, call.label)
    if not server.settings.hand_out:
        detail = f"this provider's tokens stay in the broker; use the pass-through route, or set {call.label}.hand_out"
        raise BrokerError(Code.not_permitted, detail)
    row, held = access.acquire(call, records.load(call), refresher(server))
    if dpop.HELD_AS in held.held:
        detail = "this token works only with its DPoP key, which stays in the broker; use the pass-through route"
        raise BrokerError(Code.not_permitted, detail)
    call.audit("token.handed_out", connection=row.key.sk)
    end = row.data.token_expires_at
    seconds = None if end is None else max(int(end - call.runtime.now()), 0)
    return LiveToken(held.access_token.reveal(), "Bearer", seconds, row.data.scope)


def _call(call: Call, server: Server, passed: Passed) -> Reply:
    row = records.load(call)
    outgoing = _addressed(server, passed)
    is_userinfo = _is_userinfo(server, outgoing)  # it can fail, which must not happen once the provider has acted

    def send(granted: Access) -> Incoming:
        return server.bound_to(granted.tokens.held.get(dpop.HELD_AS)).call_api(outgoing, granted.tokens.access_token)

    granted, incoming = access.send_with_token(
        call, row, refresher(server), send, lambda _, incoming: tokens.bearer_was_refused(incoming)
    )
    if incoming.ok and incoming.body and is_userinfo:
        claims = userinfo.opened_claims(server, incoming, granted.tokens.subject, _protection(server))
        shown = msgspec.json.encode(visible_claims(call, claims, server.settings.withheld_claims))
        incoming = Incoming(200, {"content-type": "application/json"}, shown)
    return passthrough.relay(incoming, granted.tokens.access_token)


def _addressed(server: Server, passed: Passed) -> Outgoing:
    """`/userinfo` is the provider's userinfo endpoint wherever that is, unless `allow` has it as a path of the API."""
    settings = server.settings
    if passed.is_among((_USERINFO,)) and not passed.is_among(settings.allow):
        if (url := server.endpoints().userinfo_endpoint) is None:
            detail = f"the provider names no userinfo endpoint; add {server.label}.userinfo_endpoint"
            raise BrokerError(Code.path_not_allowed, detail)
        return Outgoing(
            "GET", url, {"Accept": "application/jwt" if settings.protects_userinfo else "application/json, */*"}
        )
    passed.require((*settings.allow, _USERINFO))
    return passed.to(settings.api or "", {})


def _is_userinfo(server: Server, outgoing: Outgoing) -> bool:
    """Its claims are checked and filtered, by whichever path it was reached."""
    known, called = (
        url.partition("?")[0].rstrip("/").lower() for url in (server.endpoints().userinfo_endpoint or "", outgoing.url)
    )
    return known == called


def _protection(server: Server) -> userinfo.Protection:
    settings = server.settings
    return userinfo.Protection(
        signed=settings.userinfo_signed,
        encrypted=settings.userinfo_encrypted,
        keys=server.provider_keys,
        algorithms=settings.signing_algorithms,
        decryption_keys=settings.decryption_keys,
        encryption_algorithms=settings.encryption_algorithms,
    )


ROUTES = (
    Route("ANY /v1/oauth/{name}/connections/{id}/api/{path+}", call_as_user),
    Route("POST /v1/oauth/{name}/connections/{id}/token", hand_out_live_token, "trusted"),
)
