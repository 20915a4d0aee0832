"""What time alone does to a flow with no browser: it expires, and later its identity is taken out."""

from token_broker.flows import outcome
from token_broker.flows.records import F
from token_broker.runtime.process import Runtime
from token_broker.store.rows import Row


def run(runtime: Runtime, row: Row[F]) -> None:
    """For a row that is due."""
    if row.data.status_at(runtime.now()) == "pending":
        runtime.store.put(row.changed(attempts=0).but(due=int(row.data.pending_until) + 1))
    elif row.data.status == "pending":
        runtime.store.put(outcome.ended(row, "expired"))
    else:
        runtime.store.put(row.changed(identity_until=None).but(sealed=None, due=None))
