"""Getting a connection's token for one call. Of all who find it expired, one refreshes it."""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple, NoReturn, Protocol

import msgspec

from token_broker.api.call import Call, not_found
from token_broker.connections import records
from token_broker.connections.records import Connection, Tokens
from token_broker.connections.revocation import abandon
from token_broker.core.errors import BrokerError, Code
from token_broker.core.secret import Secret
from token_broker.core.telemetry import Metric
from token_broker.oauth.tokens import Refused, TokenReply, Unusable
from token_broker.runtime.process import Runtime
from token_broker.store.leases import is_held
from token_broker.store.rows import Row
from token_broker.store.tables import Conflict
from token_broker.wire.messages import Incoming

Refresh = Callable[[Secret, Tokens], TokenReply]
"""Gets the refresh token, and all that is sealed with it."""

_REFUSED_FOR_GOOD = 7 * 86400


class Holder(Protocol):
    """Who wants a token: a request, or a job."""

    runtime: Runtime
    label: str

    def audit(self, action: str, *, connection: str | None = None) -> None: ...


class Access(NamedTuple):
    row: Row[Connection]
    tokens: Tokens

    def bearer(self) -> dict[str, str]:
        token = self.tokens.access_token
        return {"Authorization": f"Bearer {token.reveal()}"} if token else {}


def send_with_token(
    call: Call,
    row: Row[Connection],
    refresh: Refresh | None,
    send: Callable[[Access], Incoming],
    is_dead: Callable[[Access, Incoming], bool],
) -> tuple[Access, Incoming]:
    """Makes a call, and makes it once more with a new token if the provider refused the first one.

    Only `is_dead` can end the connection. A bare 401 may be about the broker's certificate, so it earns a refresh
    only for a token with no stated life, which has no other way to get one.
    """
    granted = acquire(call, row, refresh)
    incoming = send(granted)
    may_have_expired = incoming.status == 401 and granted.row.data.token_expires_at is None
    if is_dead(granted, incoming) or (may_have_expired and refresh and granted.tokens.refresh_token):
        granted = acquire(call, granted.row, refresh, refused=granted.tokens.access_token)
        incoming = send(granted)
        if is_dead(granted, incoming):
            end(call, granted.row, "the provider refuses even a new token")
    return granted, incoming


def acquire(
    call: Holder, row: Row[Connection], refresh: Refresh | None = None, refused: Secret | None = None
) -> Access:
    """`refused` is a token that the provider has just turned down."""
    runtime = call.runtime
    waiter = runtime.waiter_for_a_provider_call()
    first_expiry = row.data.token_expires_at
    if refused is None:
        call.audit("connection.used", connection=row.key.sk)
    while True:
        if not records.is_active(row.data, runtime.now()):
            end(call, row, "the connection has expired or was ended by the provider")
        runtime.config.require_same_origins(row.data.provider, row.data.origins)
        tokens = runtime.sealer.open(row, Tokens)
        expires_at = row.data.token_expires_at
        stale = tokens.access_token == refused or (expires_at is not None and expires_at <= runtime.now())
        # A token that another request has just got is used, even if it is the same one or lives only a moment.
        if not stale or (expires_at != first_expiry and expires_at != 0):
            return Access(_with_origins(call, row, tokens), tokens)
        if refresh is None or tokens.refresh_token is None:
            end(call, row, "the provider no longer takes the connection's token")
        if is_held(row.data.lease, runtime.now()):
            waiter.wait("the connection is being refreshed")
        else:
            with suppress(Conflict):
                return _refreshed(call, row, tokens, tokens.refresh_token, refresh)
        row = _reloaded(call, row)


def end(call: Holder, row: Row[Connection], why: str) -> NoReturn:
    """Marks the connection, which also tells the operator's server."""
    if row.data.status == "active":
        # One that has expired stays due, since its job revokes a token that outlives it.
        due = None if records.is_active(row.data, call.runtime.now()) else row.due
        try:
            call.runtime.store.put(row.changed(status="reauthorization_required", lease=None).but(due=due))
        except Conflict:
            if _reloaded(call, row).data.status == "active":
                raise  # another request is refreshing it, so the refusal may be of a replaced token
    advice = "the payment stands, so read its flow and do not pay again" if row.data.moves_money else "start a new flow"
    raise BrokerError(Code.reauthorization_required, f"{why}; {advice}")


def _reloaded(call: Holder, row: Row[Connection]) -> Row[Connection]:
    current = call.runtime.store.get(row.key, Connection)
    if current is None or current.data.status == "revoked":
        raise not_found("connection")
    return current


def _with_origins(call: Holder, row: Row[Connection], tokens: Tokens) -> Row[Connection]:
    """A connection of format 1 has no origins and no due time, and gets today's when it is first used."""
    runtime = call.runtime
    if not row.data.origins and not is_held(row.data.lease, runtime.now()):
        with suppress(BrokerError):
            bound = row.changed(origins=runtime.config.entries[call.label].origins)
            return runtime.store.put(runtime.sealer.seal(records.scheduled(runtime, bound, tokens), tokens))
    return row


def _refreshed(call: Holder, row: Row[Connection], old: Tokens, refresh_token: Secret, refresh: Refresh) -> Access:
    runtime = call.runtime
    runtime.sealer.prepare(row.kind)
    row = runtime.store.put(row.changed(lease=runtime.lease()))
    try:
        reply = refresh(refresh_token, old)
    except Unusable as error:
        if error.issued is not None and error.issued.refresh_token is not None:
            # The old refresh token may be spent, so the new one is kept for the next try.
            _store(call, row, msgspec.structs.replace(old, refresh_token=error.issued.refresh_token), 0)
            raise _try_later(error.cause) from None
        _note_failure(call, row, refused=False)  # such as a maintenance page
        raise
    except BrokerError as error:
        if isinstance(error, Refused) and error.ends_grant:
            try:
                end(call, row, error.ending)
            finally:  # only now, since the tokens of a live connection are not revoked
                if error.issued is not None:
                    abandon(runtime, runtime.sealer.seal(row, _after(old, error.issued)))
        _note_failure(call, row, refused=error.code is Code.code_rejected)
        if error.code is Code.code_rejected:
            raise _try_later("the provider refused the refresh without ending the grant") from None
        raise
    tokens = _after(old, reply)
    stored = _store(call, row, tokens, reply.renew_at)
    call.audit("connection.refreshed", connection=row.key.sk)
    return Access(stored, tokens)


def _after(old: Tokens, reply: TokenReply) -> Tokens:
    refresh_token = reply.refresh_token or old.refresh_token
    return msgspec.structs.replace(old, access_token=reply.access_token, refresh_token=refresh_token)


def _store(call: Holder, row: Row[Connection], tokens: Tokens, renew_at: float | None) -> Row[Connection]:
    runtime = call.runtime
    origins = runtime.config.entries[call.label].origins
    renewed = row.changed(lease=None, refused_since=None, token_expires_at=renew_at, origins=origins)
    renewed = runtime.sealer.seal(
        records.scheduled(runtime, renewed.changed(refreshed_at=runtime.now()), tokens), tokens
    )
    try:
        return runtime.store.put(renewed, insist=True)
    except Conflict:
        # It was ended or renewed meanwhile, and must stay so. The new tokens are live at the provider all the same.
        abandon(runtime, renewed)
        raise


def _note_failure(call: Holder, row: Row[Connection], *, refused: bool) -> None:
    """A week of nothing but refusals ends the grant. An outage, or a fault of the broker's, begins the week anew."""
    runtime, since = call.runtime, None
    if refused:
        runtime.log.count(Metric.REFUSED_REFRESHES)
        since = row.data.refused_since or runtime.now()
        if runtime.now() - since >= _REFUSED_FOR_GOOD:
            end(call, row, "the provider has refused every refresh for a week")
    with suppress(BrokerError):
        runtime.store.put(row.changed(lease=None, refused_since=since))


def _try_later(cause: str) -> BrokerError:
    return BrokerError(Code.provider_unavailable, f"{cause}; repeat the call later", retry_after=30)
