"""Step 1: the app starts a flow and gets the provider's URL."""

import os
import re
from typing import Annotated, Literal

import msgspec
from msgspec import Meta

from token_broker.api.call import Body, Call
from token_broker.core.errors import BrokerError, Code
from token_broker.flows import records
from token_broker.flows.records import Flow, FlowSecrets, FlowView, Language, Redirect
from token_broker.store.rows import Row, Table

_LOOPBACK_PORT = re.compile(r"^(http://(?:127\.0\.0\.1|\[::1\])):([0-9]{1,5})(?=/|\?|\Z)")


class StartRequest(Body, frozen=True, kw_only=True):
    return_uri: Annotated[str, Meta(max_length=2048, description="One of the app's registered return URIs.")]
    return_mode: Annotated[
        Literal["redirect", "page"], Meta(description="`page` shows a button in place of the 303.")
    ] = "redirect"
    language: Language | None = None


def check_return_uri(call: Call, uri: str) -> None:
    """An exact match, but for the port of a loopback address (RFC 8252, section 7.3)."""
    if _without_port(uri) not in map(_without_port, call.caller.app.return_uris):
        app = call.caller.app_name
        detail = f'return_uri is not registered for app "{app}"; add it to apps.{app}.return_uris'
        raise BrokerError(Code.invalid_return_uri, detail)


def admit(call: Call) -> None:
    """The first write of a start. Call it when the request has passed every check that needs none."""
    call.limit_rate(Table.FLOWS, call.runtime.options.flows_per_minute, "flows")


def new_flow(call: Call, state: str, scope: str, lifetime: int) -> Row[Flow]:
    now, flow_id = call.runtime.now(), records.id_for(state)
    flow = Flow(
        id=flow_id,
        provider=call.label,
        app=call.caller.app_name,
        status="pending",
        scope=scope,
        created_at=now,
        expires_at=now + lifetime,
    )
    ttl = int(flow.expires_at) + records.KEPT_AFTER_THE_END
    return Row(records.key_for(call.kind, flow_id), call.kind, flow, call.caller.owner, ttl)


def new_redirect_flow(call: Call, request: StartRequest, state: str, scope: str, secrets: FlowSecrets) -> Row[Flow]:
    button = request.return_mode == "page"
    redirect = Redirect(request.return_uri, call.redirect_uri(), os.urandom(32), button, request.language)
    row = new_flow(call, state, scope, call.runtime.options.flow_lifetime_seconds).changed(redirect=redirect)
    return call.runtime.sealer.seal(row, secrets)


def fingerprint(call: Call, request: Body) -> str:
    """Tells a repeated request from a different one. It is keyed, since a body may hold a phone number."""
    return call.runtime.sealer.pseudonym(call.kind, "request", msgspec.json.encode(request, order="sorted").decode())


def require_same_request(earlier: str | None, now: str | None) -> None:
    if earlier != now:
        raise BrokerError(Code.idempotency_conflict, "this key was used for a different request; use a new one")


def started(call: Call, row: Row[Flow], authorize_url: str | None) -> FlowView:
    call.audit("flow.started", flow=row.data.id)
    return records.view(call, row, authorize_url)


def _without_port(uri: str) -> str:
    match = _LOOPBACK_PORT.match(uri)
    return match[1] + uri[match.end() :] if match and int(match[2]) <= 65535 else uri
