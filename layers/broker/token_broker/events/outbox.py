"""One row for each event and endpoint. The row is the record of a delivery, and a job of the `endpoint` kind."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any, ClassVar

import msgspec

from token_broker.core.errors import BrokerError
from token_broker.core.identifiers import derived_id
from token_broker.events import endpoints
from token_broker.events.changes import Event
from token_broker.jobs.queue import enqueue
from token_broker.jobs.records import Retried
from token_broker.runtime.process import Runtime
from token_broker.store.rows import Key, Row, Table
from token_broker.store.tables import Conflict

DAY = 86400
_KEPT_WHILE_WAITING = 90 * DAY  # only a stack whose deliveries were switched off leaves one for so long
_KEPT_WHEN_DELIVERED = 2 * DAY  # longer than a stream can repeat its record


class Delivery(Retried, frozen=True, kw_only=True):
    """Its `provider` is the endpoint. It has no owner: the event that tells of an erasure must outlive it."""

    TYPE: ClassVar[str] = "delivery"

    event_id: str
    failing_since: int | None = None
    body: str = ""  # empty once it is delivered


def post(runtime: Runtime, events: Iterable[Event], record: Mapping[str, Any]) -> None:
    """`record` is the stream record that the events stand for. When it comes again, nothing is added."""
    if not (queue_url := runtime.environ.get("DELIVERIES_QUEUE")):
        return
    added: list[Key] = []
    for event in events:
        for label in endpoints.subscribed_to(event, runtime.config):
            with suppress(Conflict):
                added.append(runtime.store.put(_row(runtime, label, event, record["dynamodb"])).key)
    with suppress(BrokerError):  # the rows are due, so the schedule queues them within a minute
        enqueue(runtime, queue_url, iter(added))


def delivered(runtime: Runtime, row: Row[Delivery]) -> None:
    runtime.store.put(row.changed(body="").but(due=None, ttl=int(runtime.now()) + _KEPT_WHEN_DELIVERED))


def revive(runtime: Runtime, key: Key) -> bool:
    """Starts a delivery's attempts anew. False if it was delivered meanwhile."""
    row = runtime.store.get(key, Delivery)
    if row is None or not row.data.body:
        return False
    # No time is read here: the clock of the operator's command need not be the function's.
    runtime.store.put(row.changed(attempts=0, failing_since=None).but(due=0, ttl=None))
    return True


def _row(runtime: Runtime, label: str, event: Event, change: Mapping[str, Any]) -> Row[Delivery]:
    now, event_id = runtime.now(), event.detail["id"]
    happened = datetime.fromtimestamp(int(change.get("ApproximateCreationDateTime", now)), UTC)
    body = msgspec.json.encode({"type": event.type, "timestamp": happened, "data": event.detail}).decode()
    name = derived_id(runtime.config.first_label(label), event_id, change["SequenceNumber"])
    key = Key(Table.FLOWS, f"{endpoints.KIND}#delivery#{name}")
    data = Delivery(provider=label, event_id=event_id, body=body)
    return Row(key, endpoints.KIND, data, ttl=int(now) + _KEPT_WHILE_WAITING, due=int(now))
