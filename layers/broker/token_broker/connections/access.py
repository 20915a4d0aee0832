"""Getting a connection's token for one call. Of all who find it expired, one refreshes it."""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple, NoReturn

from token_broker.api.call import Call
from token_broker.connections import records
from token_broker.connections.records import Connection, Tokens
from token_broker.connections.revocation import abandon
from token_broker.core.errors import BrokerError, Code
from token_broker.core.secret import Secret
from token_broker.oauth.tokens import Refused, TokenReply
from token_broker.store.leases import is_held
from token_broker.store.rows import Row
from token_broker.store.tables import Conflict

Refresh = Callable[[Secret], TokenReply]


class Access(NamedTuple):
    row: Row[Connection]
    tokens: Tokens

    def bearer(self) -> dict[str, str]:
        return {"Authorization": f"Bearer {self.tokens.access_token.reveal()}"}


def acquire(call: Call, row: Row[Connection], refresh: Refresh | None = None, refused: Secret | None = None) -> Access:
    """`refused` is a token that the provider has just turned down."""
    runtime = call.runtime
    waiter = runtime.waiter_for_a_provider_call()
    first_expiry = row.data.token_expires_at
    if refused is None:
        call.audit("connection.used", connection=row.key.sk)
    while True:
        if not records.is_active(row.data, runtime.now()):
            end(call, row, "the connection has expired or was ended by the provider")
        tokens = runtime.sealer.open(row, Tokens)
        expires_at = row.data.token_expires_at
        stale = tokens.access_token == refused or (expires_at is not None and expires_at <= runtime.now())
        # A token that another request has just got is used, even if it is the same one or lives only a moment.
        if not stale or expires_at != first_expiry:
            return Access(row, tokens)
        if refresh is None or tokens.refresh_token is None:
            end(call, row, "the provider no longer takes the connection's token")
        if is_held(row.data.lease, runtime.now()):
            waiter.wait("the connection is being refreshed")
        else:
            with suppress(Conflict):
                return _refreshed(call, row, tokens, tokens.refresh_token, refresh)
        row = records.load(call)


def end(call: Call, row: Row[Connection], why: str) -> NoReturn:
    """Marks the connection, which also tells the operator's server."""
    if row.data.status == "active":
        try:
            call.runtime.store.put(row.changed(status="reauthorization_required", lease=None))
        except Conflict:
            if records.load(call).data.status == "active":
                raise  # another request is refreshing it, so the refusal may be of a replaced token
    raise BrokerError(Code.reauthorization_required, f"{why}; start a new flow")


def _refreshed(call: Call, row: Row[Connection], old: Tokens, refresh_token: Secret, refresh: Refresh) -> Access:
    runtime = call.runtime
    runtime.sealer.prepare(row.kind)
    row = runtime.store.put(row.changed(lease=runtime.lease()))
    released = row.changed(lease=None)
    try:
        reply = refresh(refresh_token)
    except BrokerError as error:
        if isinstance(error, Refused) and error.error == "invalid_grant":
            end(call, row, "the provider has ended the grant")
        with suppress(BrokerError):
            runtime.store.put(released)
        if error.code is Code.code_rejected:
            detail = "the provider refused the refresh without ending the grant; repeat the call later"
            raise BrokerError(Code.provider_unavailable, detail, retry_after=30) from None
        raise
    tokens = Tokens(reply.access_token, reply.refresh_token or refresh_token, old.subject)
    renewed = runtime.sealer.seal(released.changed(token_expires_at=records.refresh_time(reply)), tokens)
    try:
        stored = runtime.store.put(renewed, insist=True)
    except Conflict:
        # It was ended meanwhile, and must stay so. The new tokens are live at the provider all the same.
        current = runtime.store.get(row.key, Connection)
        if current is None or current.data.status != "active":
            abandon(runtime, renewed)
        raise
    call.audit("connection.refreshed", connection=row.key.sk)
    return Access(stored, tokens)
