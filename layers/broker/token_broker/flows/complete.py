"""Step 3: the app hands in the ticket. Only now is the code exchanged, once, under a lease."""

from contextlib import suppress
from typing import Annotated, Protocol

import msgspec
from msgspec import Meta

from token_broker.api.call import Body, Call
from token_broker.connections.records import Terms
from token_broker.connections.revocation import abandon
from token_broker.core.errors import BrokerError, Code
from token_broker.flows import outcome, records, ticket
from token_broker.flows.outcome import Verified
from token_broker.flows.records import Flow, FlowSecrets, FlowView
from token_broker.oauth.tokens import KNOWN_ERRORS, TokenReply
from token_broker.store.leases import Waiter, is_held
from token_broker.store.rows import Row
from token_broker.store.tables import Conflict

_REFUSALS = {"access_denied", "cancel"}
_PATIENCE = 3.0
_GRACE_FOR_A_REPLY = 600


class CompleteRequest(Body, frozen=True):
    ticket: Annotated[str, Meta(description="The `ticket` parameter of the link that opened the app.")]


class Exchange(Protocol):
    """A provider's part in completing a flow."""

    @property
    def issuer(self) -> str | None: ...

    def redeem(self, code: str, redirect_uri: str, secrets: FlowSecrets) -> TokenReply: ...

    def terms(self, flow: Flow, reply: TokenReply) -> Terms: ...

    def verify(self, row: Row[Flow], secrets: FlowSecrets, reply: TokenReply) -> Verified: ...


def complete(call: Call, request: CompleteRequest, exchange: Exchange) -> FlowView:
    runtime = call.runtime
    waiter = Waiter(runtime.clock, _PATIENCE)
    while True:
        row = records.load(call, same_app=True)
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
                row = _settle(call, row, answer, flow.redirect.redirect_uri, exchange)
            except Conflict:
                continue
            connection = row.data.connection
            call.audit(f"flow.{row.data.status}", flow=flow.id, connection=connection.id if connection else None)
        if (failure := row.data.failure) is not None:
            raise BrokerError(Code[failure.code], failure.detail)
        return records.view(call, row)


def _settle(call: Call, row: Row[Flow], answer: ticket.Answer, redirect_uri: str, exchange: Exchange) -> Row[Flow]:
    runtime, store = call.runtime, call.runtime.store
    secrets = runtime.sealer.open(row, FlowSecrets)
    if secrets.reply is None:
        if answer.iss is not None and exchange.issuer is not None and answer.iss != exchange.issuer:
            detail = "the answer came with an `iss` other than the configured issuer; authorize again"
            return store.put(outcome.failed(row, BrokerError(Code.verification_failed, detail)))
        if answer.error in _REFUSALS:
            return store.put(outcome.ended(row, "denied"))
        if answer.code is None:
            said = answer.error if answer.error in KNOWN_ERRORS else "no code"
            detail = f"the provider ended the authorization with {said}; authorize again"
            return store.put(outcome.failed(row, BrokerError(Code.authorization_failed, detail)))
    runtime.sealer.prepare(row.kind)
    row = store.put(row.changed(lease=runtime.lease()))
    reply = secrets.reply
    try:
        reply = reply or exchange.redeem(answer.code or "", redirect_uri, secrets)
        verified = exchange.verify(row, secrets, reply)
        return _store_grant(call, row, reply, exchange.terms(row.data, reply), verified)
    except Conflict:
        raise
    except BrokerError as error:
        if error.code.retryable:
            # The code is spent once there is a reply, so the next attempt goes on from that.
            released = row.changed(lease=None, grace=0 if reply is None else _GRACE_FOR_A_REPLY)
            parked = runtime.sealer.seal(released, msgspec.structs.replace(secrets, reply=reply))
            with suppress(BrokerError):
                store.put(parked, insist=reply is not None)
            raise
        if reply is not None:
            abandon(runtime, outcome.connection_for(runtime, row, reply, exchange.terms(row.data, reply)))
        return store.put(outcome.failed(row, error), insist=True)


def _store_grant(call: Call, row: Row[Flow], reply: TokenReply, terms: Terms, verified: Verified) -> Row[Flow]:
    runtime = call.runtime
    connection = outcome.connection_for(runtime, row, reply, terms, verified.identity)
    done = outcome.completed(runtime, row, connection, verified)
    try:
        runtime.store.transact(done, connection, *verified.claims, insist=True)
    except Conflict as conflict:
        if conflict.key != row.key:
            raise BrokerError(Code.resource_not_owned, "the resource has become another user's") from None
        abandon(runtime, connection)  # the owner's data was erased meanwhile
        raise
    return done
