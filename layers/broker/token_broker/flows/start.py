"""Step 1: the app starts a flow and gets the provider's URL."""

import os
import re
from collections.abc import Callable
from typing import Annotated, Any, Literal

from msgspec import UNSET, Meta, Struct, UnsetType

from token_broker.api import idempotency
from token_broker.api.call import Body, Call, not_found
from token_broker.api.idempotency import Action, Attempt, Turn
from token_broker.connections import renewal
from token_broker.core.errors import BrokerError, Code
from token_broker.core.secret import Secret
from token_broker.flows import records
from token_broker.flows.records import F, FlowSecrets, FlowView, Language, Redirect
from token_broker.store.rows import Row, Table

_LOOPBACK_PORT = re.compile(r"^(http://(?:127\.0\.0\.1|\[::1\])):([0-9]{1,5})(?=/|\?|\Z)")


Reference = Annotated[
    str, Meta(max_length=128, description="The app's own, given back in the flow and its events. No personal data.")
]
ConnectionId = Annotated[str, Meta(pattern=r"^[0-9a-f]{32}\Z", description="A connection to renew in place.")]


class AnyStart(Body, frozen=True, kw_only=True):
    """A field that is left out is unset, so that a request has the fingerprint that it had before the field existed."""

    reference: Reference | UnsetType | None = UNSET


class StartRequest(AnyStart, frozen=True, kw_only=True):
    connection_id: ConnectionId | UnsetType | None = UNSET
    return_uri: Annotated[str, Meta(max_length=2048, description="One of the app's registered return URIs.")]
    return_mode: Annotated[
        Literal["redirect", "page"], Meta(description="`page` shows a button in place of the 303.")
    ] = "redirect"
    language: Language | None = None

    @property
    def moves_money(self) -> bool:
        return False


class _Started(Struct, frozen=True):
    """Sealed, since the URL holds the state."""

    authorize_url: Secret | None


def check_return_uri(call: Call, uri: str) -> None:
    """An exact match, but for the port of a loopback address (RFC 8252, section 7.3)."""
    if _without_port(uri) not in map(_without_port, call.caller.app.return_uris):
        app = call.caller.app_name
        detail = f'return_uri is not registered for app "{app}"; add it to apps.{app}.return_uris'
        raise BrokerError(Code.invalid_return_uri, detail)


def admit(call: Call) -> None:
    """The first write of a start. Call it when the request has passed the kind's own checks."""
    asked = _asked(call)
    if isinstance(asked, StartRequest) and (connection_id := _to_renew(asked)):
        renewal.check(call, connection_id, moves_money=asked.moves_money)
    call.limit_rate(Table.FLOWS, call.runtime.options.flows_per_minute, "flows")


def new_flow(call: Call, shape: type[F], state: str, scope: str, lifetime: int, **own: Any) -> Row[F]:
    """`own` are further fields of `shape`."""
    now, flow_id, asked = call.runtime.now(), records.id_for(state), _asked(call)
    flow = shape(
        id=flow_id,
        provider=call.label,
        origins=call.runtime.config.entries[call.label].origins,
        app=call.caller.app_name,
        status="pending",
        scope=scope,
        created_at=now,
        expires_at=now + lifetime,
        device=call.caller.device,
        reference=None if asked.reference is UNSET else asked.reference,
        renews=_to_renew(asked),
        **own,
    )
    return records.timed(Row(records.key_for(call.kind, flow_id), call.kind, flow, call.caller.owner))


def new_redirect_flow(
    call: Call, shape: type[F], request: StartRequest, state: str, scope: str, secrets: FlowSecrets, **own: Any
) -> Row[F]:
    button = request.return_mode == "page"
    redirect = Redirect(request.return_uri, call.redirect_uri(), os.urandom(32), button, request.language)
    row = new_flow(call, shape, state, scope, call.runtime.options.flow_lifetime_seconds, redirect=redirect, **own)
    return call.runtime.sealer.seal(row, secrets)


def once(call: Call, action: Action, shape: type[F], begin: Callable[[Turn], FlowView]) -> FlowView:
    """Starts one flow for one key. `begin` writes the flow together with `remembered(…)`."""

    def replay(attempt: Row[Attempt]) -> FlowView:
        row = call.runtime.store.get(records.key_for(call.kind, attempt.data.flow_id or ""), shape)
        if row is None and action.moves_money:
            raise idempotency.unknown(action, "this key began a flow that is gone")
        if row is None:
            raise not_found("flow")
        url = call.runtime.sealer.open(attempt, _Started).authorize_url
        return records.view(call, row, url.reveal() if url else None)

    return idempotency.once(call, action, begin, replay)


def remembered(turn: Turn | None, row: Row[F], authorize_url: str | None) -> list[Row[Attempt]]:
    """What to write with a new flow so that its key finds it again. It is empty for a start with no key."""
    started = _Started(Secret(authorize_url) if authorize_url else None)
    return [] if turn is None else [turn.finished(started, row.data.id)]


def started(call: Call, row: Row[F], authorize_url: str | None) -> FlowView:
    call.audit("flow.started", flow=row.data.id)
    return records.view(call, row, authorize_url)


def _asked(call: Call) -> AnyStart:
    if not isinstance(call.body, AnyStart):
        raise TypeError("the body of a route that starts a flow must be an AnyStart")
    return call.body


def _to_renew(asked: AnyStart) -> str | None:
    given = asked.connection_id if isinstance(asked, StartRequest) else None
    return None if given is UNSET else given


def _without_port(uri: str) -> str:
    match = _LOOPBACK_PORT.match(uri)
    return match[1] + uri[match.end() :] if match and int(match[2]) <= 65535 else uri
