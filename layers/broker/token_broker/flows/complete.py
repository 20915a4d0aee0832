"""Step 3: the app hands in the ticket. Only now is the code exchanged, once, under a lease."""

from typing import Annotated

from msgspec import Meta

from token_broker.api.call import Body, Call
from token_broker.core.errors import BrokerError, Code
from token_broker.flows import progress, records, ticket
from token_broker.flows.progress import Exchange
from token_broker.flows.records import F, FlowSecrets, FlowView
from token_broker.store.leases import Waiter, is_held
from token_broker.store.tables import Conflict

_PATIENCE = 3.0


class CompleteRequest(Body, frozen=True):
    ticket: Annotated[str, Meta(description="The `ticket` parameter of the link that opened the app.")]


def complete(call: Call, request: CompleteRequest, shape: type[F], exchange: Exchange[F]) -> FlowView:
    runtime = call.runtime
    waiter = Waiter(runtime.clock, _PATIENCE)
    while True:
        row = records.load(call, shape, same_app=True)
        flow = row.data
        if flow.redirect is None:
            raise BrokerError(Code.invalid_ticket, "this flow has no ticket; read it to get its outcome")
        status = flow.status_at(runtime.now())
        if status == "expired":
            raise BrokerError(Code.flow_expired, "the flow has expired; start a new one")
        answer = ticket.redeem(request.ticket, flow.redirect.ticket_key, flow.id)
        if status == "pending":
            if is_held(flow.lease, runtime.now()):
                waiter.wait("the flow is being completed")
                continue
            try:
                row = progress.advance(call, row, answer, exchange)
            except Conflict:
                continue
        if (failure := row.data.failure_at(runtime.now())) is not None:
            raise BrokerError(Code[failure.code], failure.detail)
        next_url = runtime.sealer.open(row, FlowSecrets).next_url if row.data.status == "pending" else None
        return records.view(call, row, next_url.reveal() if next_url else None)
