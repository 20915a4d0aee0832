"""From the tables' streams to EventBridge and to the endpoints' outbox, at least once."""

from collections.abc import Mapping, Sequence
from typing import Any

import msgspec
from aws_lambda_powertools.utilities.batch import BatchProcessor, EventType, process_partial_response
from aws_lambda_powertools.utilities.data_classes.dynamo_db_stream_event import DynamoDBRecord

from token_broker.core.errors import BrokerError
from token_broker.core.telemetry import Metric
from token_broker.events import outbox
from token_broker.events.changes import SOURCE, Event, events_of
from token_broker.runtime.function import Function, noted
from token_broker.runtime.process import Runtime

_ATTEMPTS = 3


class _NotPublished(Exception):
    """It has no message, since Powertools keeps that of each failure."""


class Relay(Function):
    def run(self, runtime: Runtime, event: Mapping[str, Any]) -> dict[str, Any]:
        runtime.log.route, runtime.log.outcome = "stream", "ok"
        # Lambda sends the first of these again with all that follow it, so that one is enough.
        failures = publish(runtime, event["Records"])[:1]
        if failures:
            runtime.log.count(Metric.EVENT_FAILURES)
        return {"batchItemFailures": failures}


def publish(runtime: Runtime, records: Sequence[Mapping[str, Any]]) -> list[Any]:
    """Gives the records whose events are not all out. After the first, none is tried, since it will come again."""
    processor = BatchProcessor(EventType.DynamoDBStreams, raise_on_entire_batch_failure=False)

    def handle(record: DynamoDBRecord) -> None:
        if processor.fail_messages:
            raise _NotPublished
        try:
            events = list(events_of(record.raw_event))
            # EventBridge is first and its failure is told last, so that neither keeps these events from the other.
            on_the_bus = not events or _put(runtime, events)
            outbox.post(runtime, events, record.raw_event)
        except Exception as error:
            noted(runtime, error)
            raise _NotPublished from None
        if not on_the_bus:
            runtime.log.outcome = "events_not_taken"
            raise _NotPublished

    return process_partial_response({"Records": records}, handle, processor)["batchItemFailures"] if records else []


def _put(runtime: Runtime, events: list[Event]) -> bool:
    """PutEvents answers 200 even when it drops entries, so those are sent again."""
    for attempt in range(_ATTEMPTS):
        if attempt:
            runtime.clock.sleep(0.1 * attempt)
        entries = [
            {
                "EventBusName": runtime.environ["EVENT_BUS"],
                "Source": SOURCE,
                "DetailType": event.type,
                "Detail": msgspec.json.encode(event.detail).decode(),
            }
            for event in events
        ]
        try:
            results = runtime.aws.call("events", "put_events", Entries=entries)["Entries"]
        except BrokerError:
            return False
        events = [each for each, result in zip(events, results, strict=True) if not result.get("EventId")]
        if not events:
            return True
    return False
