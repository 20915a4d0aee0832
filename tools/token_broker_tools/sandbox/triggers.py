"""What AWS does in the background: schedules, queues and table streams to their functions, and a rule on the bus."""

import base64
import json
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from botocore.exceptions import BotoCoreError, ClientError

from token_broker_tools import template
from token_broker_tools.sandbox.queues import Queues, take_all
from token_broker_tools.sandbox.workers import Invoke
from token_broker_tools.stack import Stack

SCHEDULED_EVENT = {"source": "aws.events", "detail-type": "Scheduled Event", "detail": {}}

_TICK = 0.25
_TICKS_PER_SCHEDULE = 8  # every two seconds, where AWS takes a minute


def _matches(pattern: Any, value: Any) -> bool:
    if isinstance(pattern, list):
        return value in pattern
    return isinstance(value, dict) and all(_matches(each, value.get(name)) for name, each in pattern.items())


class Stream:
    """One event source mapping. The emulator's streams have one shard."""

    def __init__(self, stack: Stack, mapping: dict[str, Any]) -> None:
        table = stack.resources[mapping["EventSourceArn"]["Fn::GetAtt"][0]]
        arn = stack.client("dynamodb").describe_table(TableName=table)["Table"]["LatestStreamArn"]
        self._client = stack.client("dynamodbstreams")
        shard = self._client.describe_stream(StreamArn=arn)["StreamDescription"]["Shards"][0]["ShardId"]
        self._place = {"StreamArn": arn, "ShardId": shard}
        self._iterator = self._client.get_shard_iterator(ShardIteratorType="TRIM_HORIZON", **self._place)[
            "ShardIterator"
        ]
        self._function, self._size = mapping["FunctionName"]["Ref"], mapping["BatchSize"]
        self._filters = [json.loads(each["Pattern"]) for each in mapping["FilterCriteria"]["Filters"]]
        self._waiting: list[dict[str, Any]] = []

    def read(self) -> list[dict[str, Any]]:
        """The new records that pass the filter, as a function gets them."""
        records: list[dict[str, Any]] = []
        while True:
            reply = self._client.get_records(ShardIterator=self._iterator)
            self._iterator = reply["NextShardIterator"]
            if not reply["Records"]:
                return json.loads(json.dumps(records, default=_as_json))  # type: ignore[no-any-return]
            records += [each for each in reply["Records"] if any(_matches(pattern, each) for pattern in self._filters)]

    def deliver(self, invoke: Invoke) -> bool:
        """Whether all was delivered. What was not is sent again next time."""
        self._waiting += self.read()
        while batch := self._waiting[: self._size]:
            if (result := invoke(self._function, {"Records": batch}).result) is None:
                return False
            failed = {each["itemIdentifier"] for each in result["batchItemFailures"]}
            done = next((n for n, each in enumerate(batch) if each["dynamodb"]["SequenceNumber"] in failed), len(batch))
            del self._waiting[:done]
            if failed:
                return False
        return True


def _as_json(value: Any) -> Any:
    return base64.b64encode(value).decode() if isinstance(value, bytes) else value.timestamp()


class Subscriber:
    """Gets the bus's events as an operator's server would: through a rule and a queue."""

    def __init__(self, stack: Stack) -> None:
        self._sqs, events, bus = stack.client("sqs"), stack.client("events"), stack.outputs["EventBusName"]
        self._queue = self._sqs.create_queue(QueueName=f"{stack.name}-events")["QueueUrl"]
        arn = self._sqs.get_queue_attributes(QueueUrl=self._queue, AttributeNames=["QueueArn"])["Attributes"][
            "QueueArn"
        ]
        allow = {
            "Effect": "Allow",
            "Principal": {"Service": "events.amazonaws.com"},
            "Action": "sqs:SendMessage",
            "Resource": arn,
        }
        self._sqs.set_queue_attributes(
            QueueUrl=self._queue, Attributes={"Policy": json.dumps({"Version": "2012-10-17", "Statement": [allow]})}
        )
        events.put_rule(Name="everything", EventBusName=bus, EventPattern=json.dumps({"source": ["token-broker"]}))
        events.put_targets(Rule="everything", EventBusName=bus, Targets=[{"Id": "queue", "Arn": arn}])

    def receive(self) -> list[dict[str, Any]]:
        return [json.loads(body) for body in take_all(self._sqs, self._queue)]


class Triggers:
    def __init__(
        self, stack: Stack, invoke: Invoke, on_event: Callable[[dict[str, Any]], None], *, mappings: bool = True
    ) -> None:
        """Without `mappings`, streams and queues are left to a deployed stack's own."""
        self._invoke, self._on_event = invoke, on_event
        streams = template.resources("AWS::Lambda::EventSourceMapping").values() if mappings else ()
        self.streams = [Stream(stack, mapping["Properties"]) for mapping in streams]
        self.queues = Queues(stack, template.queue_sources() if mappings else [])
        self._subscriber = Subscriber(stack)
        self.lock = threading.RLock()  # whoever holds it keeps the background still
        self._stopped = threading.Event()
        threading.Thread(target=self._run, daemon=True).start()

    def fire(self, invoke: Invoke | None = None, *, schedules: bool = True) -> None:
        """Another `invoke` is called from this thread only, since a handler in this process needs the main one."""

        def relay() -> None:
            for stream in self.streams:
                stream.deliver(invoke or self._invoke)
            for event in self._subscriber.receive():
                self._on_event(event)

        with self.lock:
            for name, function in template.functions().items():
                if function.scheduled and schedules:
                    (invoke or self._invoke)(name, SCHEDULED_EVENT)
            self.queues.deliver(invoke or self._invoke, side_by_side=invoke is None, meanwhile=relay)

    def close(self) -> None:
        self._stopped.set()

    def _run(self) -> None:
        ticks = 0
        while not self._stopped.wait(_TICK):
            ticks += 1
            with self.lock, suppress(BotoCoreError, ClientError):
                if not self._stopped.is_set():
                    self.fire(schedules=ticks % _TICKS_PER_SCHEDULE == 0)
