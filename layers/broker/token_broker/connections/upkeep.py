"""What time alone does to a connection: its warning, its end, a refresh that keeps it alive, and its revocation."""

from collections.abc import Callable

from token_broker.connections import access, records, revocation
from token_broker.connections.access import Refresh
from token_broker.connections.records import Connection, Tokens
from token_broker.connections.revocation import Revoke
from token_broker.core.errors import BrokerError, Code
from token_broker.core.telemetry import Audit
from token_broker.jobs.records import Job
from token_broker.runtime.process import Runtime
from token_broker.store.rows import Row, Table

RefreshAt = Callable[[Runtime, str], Refresh | None]
"""Gives the way to refresh at the provider with this label, if it has one."""


class Background:
    """Stands for a caller where a job needs a connection's token."""

    def __init__(self, runtime: Runtime, row: Row[Connection]) -> None:
        self.runtime = runtime
        self.label = runtime.config.current(row.data.provider)
        self._owner = row.owner

    def audit(self, action: str, *, connection: str | None = None) -> None:
        self.runtime.log.audit.append(Audit(action, self._owner, connection=connection))


def job(revoke: Revoke = lambda *_: None, refresh_at: RefreshAt = lambda *_: None) -> Job[Connection]:
    def run(runtime: Runtime, row: Row[Connection]) -> None:
        connection, now = row.data, runtime.now()
        if connection.status == "revoked":
            revocation.carry_out(runtime, row, revoke)
        elif not records.is_active(connection, now):
            revocation.abandon(runtime, row)
            runtime.store.put(row.changed(status="reauthorization_required").but(due=None))
        elif _has_come(records.warning_time(connection), now):
            runtime.store.put(row.changed(warned=True, attempts=0).but(due=int(now)))
        else:
            _keep_alive(runtime, row, refresh_at)

    # A grant ends on time even if its provider is gone. Each step that sends a token checks for itself.
    return Job(Table.CONNECTIONS, Connection, run, holds_a_grant=False)


def _keep_alive(runtime: Runtime, row: Row[Connection], refresh_at: RefreshAt) -> None:
    holder, time = Background(runtime, row), records.keep_alive_time(runtime, row.data)
    refresh = None if time is None else refresh_at(runtime, holder.label)
    tokens = None if refresh is None else runtime.sealer.open(row, Tokens)
    if tokens is None or tokens.refresh_token is None or not _has_come(time, runtime.now()):
        runtime.store.put(records.scheduled(runtime, row, tokens))
        return
    try:
        access.acquire(holder, row, refresh, refused=tokens.access_token)
    except BrokerError as error:
        if error.code is not Code.reauthorization_required:  # which has sent its own event
            raise


def _has_come(time: float | None, now: float) -> bool:
    return time is not None and time <= now
