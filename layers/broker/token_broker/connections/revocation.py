"""Ending a connection: at once for its owner, and at the provider as soon as that can be done."""

from collections.abc import Callable

from token_broker.connections.records import Connection, Tokens
from token_broker.core.identifiers import random_id
from token_broker.core.telemetry import Audit
from token_broker.jobs.schedule import work_off
from token_broker.runtime.process import Runtime
from token_broker.store.rows import Key, Row, Table
from token_broker.store.tables import Conflict


def disconnect(runtime: Runtime, row: Row[Connection]) -> None:
    """Needs no key: the sealed token stays as it is until the provider's own function has revoked it."""
    current: Row[Connection] | None = row
    while current is not None and current.data.status != "revoked":
        try:
            if _needs_revoking(current.data, runtime.now()):
                runtime.store.put(_due(current, runtime.now()))
            else:
                runtime.store.delete(current.key, current.rev)
            return
        except Conflict:
            current = runtime.store.get(row.key, Connection)


def abandon(runtime: Runtime, row: Row[Connection]) -> None:
    """Has tokens revoked that a provider issued and no connection will hold."""
    if _needs_revoking(row.data, runtime.now()):
        orphan = _due(row, runtime.now()).but(key=Key(Table.CONNECTIONS, row.key.pk, random_id()), rev="")
        runtime.store.put(runtime.sealer.seal_bytes(orphan, runtime.sealer.open_bytes(row)), insist=True)


def revoke_due(runtime: Runtime, kind: str, revoke: Callable[[str, Tokens], None]) -> None:
    """`revoke` gets the provider's label and the tokens. If it raises, it is tried again later."""

    def job(row: Row[Connection]) -> None:
        revoke(row.data.provider, runtime.sealer.open(row, Tokens))
        runtime.store.delete(row.key, row.rev)
        runtime.log.audit.append(Audit("connection.revoked", row.owner, connection=row.key.sk))

    work_off(runtime, Table.CONNECTIONS, kind, Connection, job)


def _needs_revoking(connection: Connection, now: float) -> bool:
    return connection.revocable_until is not None and now < connection.revocable_until


def _due(row: Row[Connection], now: float) -> Row[Connection]:
    ttl = int(row.data.revocable_until or 0)
    return row.changed(status="revoked", lease=None).but(due=int(now), ttl=ttl)
