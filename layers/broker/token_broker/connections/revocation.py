"""Ending a connection: at once for its owner, and at the provider as soon as that can be done."""

from collections.abc import Callable, Iterator

from token_broker.connections.records import Connection, Tokens, is_active
from token_broker.core.identifiers import random_id
from token_broker.core.telemetry import Audit
from token_broker.runtime.process import Runtime
from token_broker.store.rows import Damaged, Key, Row, Table
from token_broker.store.tables import Conflict

Revoke = Callable[[Runtime, Row[Connection], Tokens], None]
"""Tells the provider. If it raises, it is tried again later."""

_TRIED_FOR = 180 * 86400  # where the grant has no known end


def disconnect(runtime: Runtime, row: Row[Connection]) -> None:
    """Needs no key: the sealed token stays as it is until the provider's own function has revoked it."""
    current: Row[Connection] | None = row
    while current is not None and not _is_queued(current, runtime.now()):
        try:
            if (due := _for_revocation(runtime, current, runtime.now())) is not None:
                runtime.store.put(due.changed(disconnected_at=runtime.now()))
            else:
                runtime.store.delete(current.key, current.rev)
            return
        except Conflict:
            current = runtime.store.get(row.key, Connection)


def abandon(runtime: Runtime, row: Row[Connection]) -> None:
    """Has tokens revoked that a provider issued and no connection will hold."""
    if (due := stray(runtime, row, runtime.now())) is not None:
        runtime.store.put(due, insist=True)


def stray(runtime: Runtime, row: Row[Connection], at: float) -> Row[Connection] | None:
    """A new row that has these tokens revoked at that time, unless a connection holds them by then."""
    if (due := _for_revocation(runtime, row.changed(stray=True), at)) is None:
        return None
    apart = due.but(key=Key(Table.CONNECTIONS, row.key.pk, random_id()), rev="")
    return runtime.sealer.seal_bytes(apart, runtime.sealer.open_bytes(row))


def carry_out(runtime: Runtime, row: Row[Connection], revoke: Revoke) -> None:
    tokens = runtime.sealer.open(row, Tokens)
    if not _is_superseded(runtime, row, tokens):
        runtime.config.require_same_origins(row.data.provider, row.data.origins)
        revoke(runtime, row, tokens)
        runtime.log.audit.append(Audit("connection.revoked", row.owner, connection=row.key.sk))
    runtime.store.delete(row.key, row.rev)


def live_beside(runtime: Runtime, row: Row[Connection]) -> Iterator[Connection]:
    """The owner's active connections at the same provider."""
    return (other.data for other in _live_rows(runtime, row))


def _live_rows(runtime: Runtime, row: Row[Connection]) -> Iterator[Row[Connection]]:
    config = runtime.config
    for item in runtime.store.partition(Table.CONNECTIONS, row.key.pk):
        try:
            other = runtime.store.live(Table.CONNECTIONS, item, Connection)
        except Damaged:
            continue
        same_provider = other and config.current(other.data.provider) == config.current(row.data.provider)
        if other and same_provider and is_active(other.data, runtime.now()):
            yield other


def _is_superseded(runtime: Runtime, row: Row[Connection], tokens: Tokens) -> bool:
    """Whether a connection came of these very tokens, or of a later grant that revoking them could end too.

    A user who disconnects has asked for the revocation. So it is left out only if the same person is known to have
    granted all of it again since.
    """
    mine = row.data
    if not (mine.stray or tokens.subject):
        return False
    for other in _live_rows(runtime, row):
        if mine.stray and other.data.created_at == mine.created_at:
            return True
        if other.data.created_at > (mine.disconnected_at or mine.created_at) and other.data.details == mine.details:
            subject = runtime.sealer.open(other, Tokens).subject if tokens.subject else None
            if mine.stray and subject in (None, tokens.subject):
                return True
            if subject == tokens.subject and set(mine.scope.split()) <= set(other.data.scope.split()):
                return True
    return False


def _is_queued(row: Row[Connection], now: float) -> bool:
    waits_for_its_flow = row.data.attempts == 0 and (row.due or 0) > now
    return row.data.status == "revoked" and not waits_for_its_flow


def _for_revocation(runtime: Runtime, row: Row[Connection], at: float) -> Row[Connection] | None:
    """Today's settings decide, so an endpoint that was set after the grant was made is used too."""
    connection = row.data
    until = connection.revocable_until or connection.expires_at or at + _TRIED_FOR
    entry = runtime.config.entries.get(runtime.config.current(connection.provider))
    # A provider that is gone from the configuration may come back under renamed_from.
    if until <= at or (entry is not None and not entry.revokes):
        return None
    return row.changed(status="revoked", lease=None, attempts=0).but(due=int(at), ttl=int(until))
