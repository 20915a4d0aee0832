"""Creating a permission request. Its flow is stored first, since the callback may beat the reply."""

from collections.abc import Callable
from contextlib import suppress
from typing import Annotated, Any
from urllib.parse import unquote

from msgspec import Meta

from token_broker.api import idempotency
from token_broker.api.call import Call, Word, not_found
from token_broker.api.idempotency import Action, Turn
from token_broker.api.service import Route
from token_broker.connections import access
from token_broker.connections import records as connections
from token_broker.core.errors import BrokerError, Code, NoReply
from token_broker.core.identifiers import random_secret
from token_broker.flows import polling, records, start
from token_broker.flows.records import FlowView
from token_broker.providers.mcash import grants
from token_broker.providers.mcash.account import Merchant
from token_broker.providers.mcash.records import McashFlow
from token_broker.store.rows import Row
from token_broker.store.tables import Conflict
from token_broker.wire import jsontext
from token_broker.wire.messages import Incoming, Outgoing

_GRACE = 3600
_FIND_OUT = "read that flow, which the customer's answer completes, and ask again only if it expires"


class FurtherPermissionRequest(start.AnyStart, frozen=True, kw_only=True):
    """A repeat with the same `Idempotency-Key` header, or without one the same `pos_tid`, gets the same flow."""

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
    return _Asking(call, request, lambda: request.customer).once()


def request_further_permission(call: Call, request: FurtherPermissionRequest) -> FlowView:
    """Ask a connection's customer for another permission."""
    return _Asking(
        call, request, lambda: access.acquire(call, connections.load(call)).tokens.access_token.reveal()
    ).once()


class _Asking:
    """`customer` is called only to send the request, so that a repeat gets its flow even if the connection is gone."""

    def __init__(self, call: Call, request: FurtherPermissionRequest, customer: Callable[[], str]) -> None:
        self.call, self.request, self.customer = call, request, customer
        self.merchant, self.store = Merchant(call.runtime, call.label), call.runtime.store
        polling.require_permission(call, self.merchant.settings.permission_apps, "permission_apps")
        self.scope = grants.checked_scope(self.merchant.settings, request.scopes)

    def once(self) -> FlowView:
        call, request = self.call, self.request
        key = call.request.idempotency_key() or request.pos_tid
        if key is None:
            return start.started(call, self._ask(random_secret(), None), None)
        action = Action(
            space=call.caller.app_name,
            key=key,
            request=[call.request.path.get("id"), request],
            find_out=_FIND_OUT,
            moves_money=False,
            repeatable=True,  # `_ask_again` decides whether mCASH gets it again
            life=request.expires_in + records.KEPT_AFTER_THE_END,
        )
        return start.once(call, action, McashFlow, lambda turn: self._take_turn(turn, key))

    def _take_turn(self, turn: Turn, key: str) -> FlowView:
        call = self.call
        ref = _format_1_ref(call, self.merchant, key)
        if (earlier := self._flow(ref)) is not None:
            idempotency.require_same_request(earlier.data.fingerprint, idempotency.fingerprint(call, self.request))
        else:
            # Erasure makes the key a new one. mCASH then gets another pos_tid, and so asks the customer again.
            ref = call.runtime.sealer.pseudonym(call.kind, "permission", turn.provider_key)
            earlier = None if turn.first else self._flow(ref)
        row = self._ask(ref, turn) if earlier is None else self._ask_again(ref, earlier)
        with suppress(BrokerError):  # a repeat finds the flow by its ref all the same
            self.store.write(*start.remembered(turn, row, None))
        return start.started(call, row, None)

    def _ask(self, ref: str, turn: Turn | None) -> Row[McashFlow]:
        outgoing = self._outgoing(ref)
        start.admit(self.call)
        row = start.new_flow(self.call, McashFlow, ref, self.scope, self.request.expires_in, grace=_GRACE)
        row = self.store.put(row.but(due=int(row.data.expires_at) + 1))
        try:
            request_id = self._send(outgoing, row)
        except BrokerError as error:
            # Where mCASH may have the request, the flow stays for a callback that may still come.
            if not isinstance(error, NoReply) and error.code is not Code.outcome_unknown:
                with suppress(BrokerError):
                    self.store.delete(row.key, row.rev)
            raise
        if turn is not None:
            turn.acted = True
        return self._acknowledged(row, request_id)

    def _ask_again(self, ref: str, row: Row[McashFlow]) -> Row[McashFlow]:
        flow = row.data
        if flow.acknowledged or flow.resource_id is not None or flow.status_at(self.call.runtime.now()) != "pending":
            return row
        if self.merchant.settings.permission_form == "settle":
            raise _unknown(row, "Settle's request cannot safely be sent twice")
        try:
            return self._acknowledged(row, self._send(self._outgoing(ref), row))
        except BrokerError as error:
            if error.code.retryable or error.code is Code.outcome_unknown:
                raise
            raise _unknown(row, error.cause) from None

    def _send(self, outgoing: Outgoing, row: Row[McashFlow]) -> str | None:
        try:
            return _created(self.merchant.call(outgoing), self.merchant.settings.permission_form == "mcash")
        except BrokerError as error:
            if error.code is Code.outcome_unknown:
                raise _unknown(row, error.cause) from None
            raise

    def _acknowledged(self, row: Row[McashFlow], request_id: str | None) -> Row[McashFlow]:
        while not row.data.acknowledged:
            try:
                known = row.changed(acknowledged=True, resource_id=row.data.resource_id or request_id)
                row = self.store.put(known, insist=True)
            except Conflict:
                if (current := self.store.get(row.key, McashFlow)) is None:
                    raise not_found("flow") from None
                row = current
        return row

    def _flow(self, ref: str) -> Row[McashFlow] | None:
        return self.store.get(records.key_for(self.call.kind, records.id_for(ref)), McashFlow)

    def _outgoing(self, ref: str) -> Outgoing:
        settings = self.merchant.settings
        body: dict[str, Any] = {
            "customer": self.customer(),
            "scope": self.scope,
            "text": self.request.text,
            "expires_in": self.request.expires_in,
            "callback_uri": self.merchant.callback_url(self.call, ref),
        }
        if settings.permission_form == "mcash":
            body |= {"pos_id": settings.pos_id, "pos_tid": records.id_for(ref)}
        elif settings.legal_terms_url is None:
            detail = f"Settle wants a link to your terms; add {self.call.label}.legal_terms_url"
            raise BrokerError(Code.not_permitted, detail)
        else:
            body["legal_terms_url"] = settings.legal_terms_url
        given = {name: value for name, value in body.items() if value is not None}
        return self.merchant.request("POST", "/permission_request/", given)


def _format_1_ref(call: Call, merchant: Merchant, key: str) -> str:
    """Format 1 stored no attempt: the key and the path led straight to the flow."""
    caller, route = call.caller, call.request.raw_path.split("/", 4)[4]
    path = f"/v1/mcash/{merchant.first_label.partition('.')[2]}/{route}"
    return call.runtime.sealer.pseudonym(call.kind, merchant.first_label, caller.owner, caller.app_name, path, key)


def _unknown(row: Row[McashFlow], cause: str) -> BrokerError:
    return BrokerError(Code.outcome_unknown, f"flow {row.data.id} may have reached the customer: {cause}; {_FIND_OUT}")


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
    return grants.request_id(jsontext.object_or_empty(incoming.body).get("id") or unquote(located))


ROUTES = (
    Route("POST /v1/mcash/{name}/permission-requests", request_permission, body=PermissionRequest, status=201),
    Route(
        "POST /v1/mcash/{name}/connections/{id}/permission-requests",
        request_further_permission,
        body=FurtherPermissionRequest,
        status=201,
    ),
)
