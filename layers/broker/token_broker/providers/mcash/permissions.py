"""Creating a permission request. Its flow is stored first, since the callback may beat the reply."""

from contextlib import suppress
from typing import Annotated, Any

from msgspec import Meta

from token_broker.api import idempotency
from token_broker.api.call import Body, Call, Word, not_found
from token_broker.api.service import Route
from token_broker.connections import access
from token_broker.connections import records as connections
from token_broker.core.errors import BrokerError, Code, NoReply
from token_broker.core.identifiers import random_secret
from token_broker.flows import records, start
from token_broker.flows.records import FlowView
from token_broker.providers.mcash import grants
from token_broker.providers.mcash.merchant import Merchant
from token_broker.providers.mcash.records import McashFlow
from token_broker.store.leases import is_held
from token_broker.store.rows import Row
from token_broker.store.tables import Conflict
from token_broker.wire import jsontext
from token_broker.wire.messages import Incoming, Outgoing

_GRACE = 3600


class FurtherPermissionRequest(Body, frozen=True, kw_only=True):
    """A repeat with the same `Idempotency-Key` header, or the same `pos_tid`, gets the same flow."""

    scopes: grants.Scopes
    text: Annotated[str, Meta(max_length=1000)] | None = None
    expires_in: Annotated[int, Meta(ge=1, le=2592000)] = 21600
    pos_tid: Word | None = None


class PermissionRequest(FurtherPermissionRequest, frozen=True, kw_only=True):
    customer: Annotated[
        str, Meta(min_length=1, max_length=100, description="A phone number, as `msisdn:4700000000`, or a scan token.")
    ]


def request_permission(call: Call, request: PermissionRequest) -> FlowView:
    """Ask a customer for a permission in the mCASH app."""
    return _create(call, _permitted_merchant(call), request, request.customer)


def request_further_permission(call: Call, request: FurtherPermissionRequest) -> FlowView:
    """Ask a connection's customer for another permission."""
    merchant = _permitted_merchant(call)
    granted = access.acquire(call, connections.load(call))
    return _create(call, merchant, request, granted.tokens.access_token.reveal())


def _permitted_merchant(call: Call) -> Merchant:
    merchant = Merchant(call.runtime, call.label)
    if call.caller.app_name not in merchant.settings.permission_apps:
        call.caller.require_trust(f"apart from the apps in {call.label}.permission_apps, this route")
    return merchant


def _create(call: Call, merchant: Merchant, request: FurtherPermissionRequest, customer: str) -> FlowView:
    runtime, caller = call.runtime, call.caller
    scope = grants.checked_scope(merchant.settings, request.scopes)
    key = call.request.idempotency_key() or request.pos_tid
    start.admit(call)
    if key is None:
        ref = random_secret()
    else:
        ref = runtime.sealer.pseudonym(call.kind, call.label, caller.owner, caller.app_name, call.request.raw_path, key)
    row = start.new_flow(call, McashFlow, ref, scope, request.expires_in)
    row = row.changed(grace=_GRACE, fingerprint=key and idempotency.fingerprint(call, request), lease=runtime.lease())
    row = row.but(due=int(row.data.expires_at) + 1)
    outgoing = merchant.request("POST", "/permission_request/", _body(call, merchant, request, customer, row.data, ref))
    try:
        return _send(call, merchant, outgoing, runtime.store.put(row), first=True)
    except Conflict:
        earlier = _reload(call, row)
    idempotency.require_same_request(earlier.data.fingerprint, row.data.fingerprint)
    flow = earlier.data
    if flow.acknowledged or flow.resource_id is not None or flow.status_at(runtime.now()) != "pending":
        return records.view(call, earlier)
    if is_held(flow.lease, runtime.now()):
        raise BrokerError(Code.in_progress, "this key is being used by another request; repeat the call")
    if not merchant.is_idempotent(outgoing):
        detail = "an earlier request with this key may have reached the customer; if no event comes, use a new key"
        raise BrokerError(Code.outcome_unknown, detail)
    return _send(call, merchant, outgoing, runtime.store.put(earlier.changed(lease=runtime.lease())), first=False)


def _send(call: Call, merchant: Merchant, outgoing: Outgoing, row: Row[McashFlow], *, first: bool) -> FlowView:
    store = call.runtime.store
    try:
        request_id = _created(merchant.call(outgoing), merchant.is_idempotent(outgoing))
    except BrokerError as error:
        with suppress(BrokerError):
            if first and not isinstance(error, NoReply) and error.code is not Code.outcome_unknown:
                store.delete(row.key, row.rev)
            else:
                store.put(row.changed(lease=None))  # it stays, for a callback that may still come
        raise
    while not row.data.acknowledged:
        try:
            known = row.changed(acknowledged=True, lease=None, resource_id=row.data.resource_id or request_id)
            row = store.put(known, insist=True)
        except Conflict:
            row = _reload(call, row)
    return start.started(call, row, None)


def _body(
    call: Call, merchant: Merchant, request: FurtherPermissionRequest, customer: str, flow: McashFlow, ref: str
) -> dict[str, Any]:
    settings = merchant.settings
    body = {
        "customer": customer,
        "scope": flow.scope,
        "text": request.text,
        "expires_in": request.expires_in,
        "callback_uri": call.public_url(f"/v1/mcash/{call.name}/callback/{ref}"),
    }
    if settings.permission_form == "mcash":
        body |= {"pos_id": settings.pos_id, "pos_tid": flow.id}
    elif settings.legal_terms_url is None:
        raise BrokerError(Code.not_permitted, f"Settle wants a link to your terms; add {call.label}.legal_terms_url")
    else:
        body["legal_terms_url"] = settings.legal_terms_url
    return {name: value for name, value in body.items() if value is not None}


def _created(incoming: Incoming, idempotent: bool) -> str | None:
    """The request's id. Settle documents none, and the callback does without it."""
    if incoming.status >= 500:
        detail = f"mCASH answered {incoming.status}, and may have created the request"
        raise NoReply(detail) if idempotent else BrokerError(Code.outcome_unknown, detail)
    incoming.raise_for_outage()
    if incoming.status in (401, 403):
        raise BrokerError(Code.client_rejected, "mCASH refused the merchant's credentials", retry_after=30)
    if not incoming.ok:
        raise BrokerError(
            Code.provider_rejected_request, f"mCASH answered {incoming.status}; check `customer` and `scopes`"
        )
    located = incoming.headers.get("location", "").rstrip("/").rpartition("/")[2]
    return grants.plain_id(jsontext.object_or_empty(incoming.body).get("id") or located)


def _reload(call: Call, row: Row[McashFlow]) -> Row[McashFlow]:
    if (current := call.runtime.store.get(row.key, McashFlow)) is None:
        raise not_found("flow")
    return current


ROUTES = (
    Route("POST /v1/mcash/{name}/permission-requests", request_permission, body=PermissionRequest, status=201),
    Route(
        "POST /v1/mcash/{name}/connections/{id}/permission-requests",
        request_further_permission,
        body=FurtherPermissionRequest,
        status=201,
    ),
)
