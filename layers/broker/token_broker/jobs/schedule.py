"""Work that is due on stored rows, done when the function's schedule fires."""

from collections.abc import Callable
from typing import TypeVar

from token_broker.core.errors import NeverSent, NoReply
from token_broker.runtime.function import noted
from token_broker.runtime.process import Runtime
from token_broker.store.rows import Record, Row, Table
from token_broker.store.tables import Conflict

_TIME_FOR_ONE_ROW = 8.0


class Retried(Record, frozen=True, kw_only=True):
    provider: str
    attempts: int = 0


R = TypeVar("R", bound=Retried)


def work_off(runtime: Runtime, table: Table, kind: str, shape: type[R], job: Callable[[Row[R]], None]) -> None:
    """Each row is put off before its job runs, so that one which fails or hangs does not hold up the rest.

    A provider that does not answer is not called again in this run.
    A job that succeeds deletes the row or clears its `due`.
    """
    store, down = runtime.store, set[str]()
    for key in store.due(table, kind):
        if runtime.time_left() < _TIME_FOR_ONE_ROW:
            return
        try:
            item = store.get_item(key)
            if item is None:
                continue
            row = store.live(table, item, shape)
            if row is None:
                store.delete(key, item["rev"]["S"])
            elif row.due is not None and row.due <= runtime.now():
                attempts = row.data.attempts
                later = int(runtime.now()) + min(30 << min(attempts, 7), 3600)
                row = store.put(row.changed(attempts=attempts + 1).but(due=later))
                if row.data.provider not in down:
                    _run(job, row, down)
        except Conflict:
            continue
        except Exception as error:
            noted(runtime, error)


def _run(job: Callable[[Row[R]], None], row: Row[R], down: set[str]) -> None:
    try:
        job(row)
    except (NeverSent, NoReply):
        down.add(row.data.provider)
        raise
