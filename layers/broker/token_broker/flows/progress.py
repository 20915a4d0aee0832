"""Taking a pending flow one step on, under a lease. The step is the kind's; storing its result is shared.

Whatever becomes of the flow, a token that the provider has issued ends up in a connection or is revoked.
"""

from contextlib import suppress
from typing import Any, Generic, Protocol

import msgspec

from token_broker.api.call import Call
from token_broker.connections import revocation
from token_broker.connections.records import Connection, Terms
from token_broker.core.errors import BrokerError, Code
from token_broker.core.secret import Secret
from token_broker.flows import outcome
from token_broker.flows.outcome import Verified
from token_broker.flows.records import F, FlowSecrets
from token_broker.oauth import authorization, grants
from token_broker.oauth.authorization import Answer, Denied
from token_broker.oauth.client import Client
from token_broker.oauth.tokens import TokenReply, Unusable
from token_broker.store.rows import Row
from token_broker.store.tables import Conflict

_GRACE_FOR_A_REPLY = 600
_LONGEST_LEASE = 60


class Progress(Generic[F]):
    """What a step has achieved so far. It is stored even if the step then fails, so that nothing is done twice."""

    def __init__(self, row: Row[F], secrets: FlowSecrets) -> None:
        self.row = row
        self.secrets = secrets

    def note(self, **fields: Any) -> None:
        self.row = self.row.changed(**fields)

    def keep(self, **secrets: Any) -> None:
        self.secrets = msgspec.structs.replace(self.secrets, **secrets)

    def token_reply(self, client: Client[Any], answer: Answer) -> TokenReply:
        """Exchanges the answer's code, unless an earlier attempt has."""
        if (reply := self.secrets.reply) is None:
            code, redirect = authorization.checked_code(client, answer), self.row.data.redirect
            reply = grants.redeem(client, code, redirect.redirect_uri if redirect else "", self.secrets.verifier)
            self.keep(reply=reply)
        return reply


class Exchange(Protocol[F]):
    """A kind's part in finishing a flow."""

    def advance(self, progress: Progress[F], answer: Answer) -> Verified | None:
        """None leaves the flow pending, and so does a retryable error. Denied, or another error, ends it.

        A flow with no browser gets an empty answer.
        """
        ...

    def terms(self, progress: Progress[F], reply: TokenReply) -> Terms: ...


def advance(call: Call, row: Row[F], answer: Answer, exchange: Exchange[F]) -> Row[F]:
    """Gives the flow as it is stored afterwards. Raises Conflict if another request has it."""
    runtime, store = call.runtime, call.runtime.store
    runtime.config.require_same_origins(row.data.provider, row.data.origins)
    secrets = runtime.sealer.open(row, FlowSecrets)
    runtime.sealer.prepare(row.kind)
    progress = Progress(store.put(row.changed(lease=runtime.lease())), secrets)
    try:
        verified = exchange.advance(progress, answer)
        if verified is None:
            return _park(call, progress, exchange, secrets)
        row = _connect(call, progress, exchange, verified)
    except Conflict:
        raise
    except Denied:
        _give_up_tokens(call, progress, exchange)
        row = store.put(outcome.ended(progress.row, "denied"), insist=True)
    except BrokerError as error:
        if error.code.retryable:
            if progress.secrets.reply is not None:
                progress.note(grace=max(progress.row.data.grace, _GRACE_FOR_A_REPLY))
            with suppress(BrokerError):
                _park(call, progress, exchange, secrets)
            raise
        if isinstance(error, Unusable) and error.issued is not None:
            progress.keep(reply=error.issued)
        _give_up_tokens(call, progress, exchange)
        row = store.put(outcome.failed(progress.row, error), insist=True)
    connection = row.data.connection
    call.audit(f"flow.{row.data.status}", flow=row.data.id, connection=connection.id if connection else None)
    return row


def _park(call: Call, progress: Progress[F], exchange: Exchange[F], before: FlowSecrets) -> Row[F]:
    """The code is spent once there is a reply, so the next attempt goes on from that.

    The app may never make one, or may erase the flow. So a revocation is booked for the flow's end.
    """
    runtime, flow, reply = call.runtime, progress.row.data, progress.secrets.reply
    row = runtime.sealer.seal(progress.row.changed(lease=None), progress.secrets)
    if reply is None or reply == before.reply:
        return runtime.store.put(row, insist=progress.secrets != before)
    unheld = _connection(call, progress, exchange, reply)
    end = flow.expires_at + max(flow.grace, _GRACE_FOR_A_REPLY) + _LONGEST_LEASE
    booked = revocation.stray(runtime, unheld, end)
    try:
        stored = runtime.store.put(row, insist=True)
    except Conflict:
        revocation.abandon(runtime, unheld)  # the owner's data was erased meanwhile
        raise
    if booked is not None:
        runtime.store.put(booked, insist=True)
    return stored


def _connect(call: Call, progress: Progress[F], exchange: Exchange[F], verified: Verified) -> Row[F]:
    runtime = call.runtime
    reply = progress.secrets.reply or TokenReply(Secret(""), runtime.now())
    connection = _connection(call, progress, exchange, reply, verified)
    done, *others = outcome.connected(runtime, progress.row, connection, verified)
    try:
        runtime.store.transact(done, *others, *verified.claims, insist=True)
    except Conflict as conflict:
        if conflict.key == others[0].key:
            raise BrokerError(Code.in_progress, "the connection is being changed; repeat the call") from None
        if conflict.key != done.key:
            raise BrokerError(Code.resource_not_owned, "the resource has become another user's") from None
        revocation.abandon(runtime, connection)  # the owner's data was erased meanwhile
        raise
    return done


def _give_up_tokens(call: Call, progress: Progress[F], exchange: Exchange[F]) -> None:
    if (reply := progress.secrets.reply) is not None:
        revocation.abandon(call.runtime, _connection(call, progress, exchange, reply))


def _connection(
    call: Call, progress: Progress[F], exchange: Exchange[F], reply: TokenReply, verified: Verified | None = None
) -> Row[Connection]:
    return outcome.connection_for(call.runtime, progress.row, reply, exchange.terms(progress, reply), verified)
