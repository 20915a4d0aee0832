"""`replay`: starts again what was given up, and removes each record of a failure once that is done."""

import json
from argparse import Namespace
from collections import Counter

import msgspec

from token_broker.core.errors import BrokerError
from token_broker.events import outbox
from token_broker.events.relay import publish
from token_broker.runtime.process import Runtime
from token_broker.store.rows import Key
from token_broker_tools.commands.target import stack_of
from token_broker_tools.stack import Stack

_HIDDEN_SECONDS = 900  # a message that is kept must not come round again in the same run


def replay(arguments: Namespace) -> int:
    stack = stack_of(arguments)
    runtime = stack.runtime()
    runtime.environ = {**runtime.environ, "DELIVERIES_QUEUE": stack.resources.get("EndpointJobs", "")}
    kept = _batches(stack, runtime)
    if "DeadEvents" in stack.resources:
        kept += _deliveries(stack, runtime)
    return 1 if kept else 0


def _batches(stack: Stack, runtime: Runtime) -> int:
    """The stream's batches that Lambda gave up on. Gives how many are kept."""
    s3, bucket = stack.client("s3"), stack.outputs["FailedEventsBucket"]
    replayed = kept = 0
    for each in stack.pages("s3", "list_objects_v2", "Contents", Bucket=bucket):
        try:
            # Lambda's failure record holds the function's event as a JSON string.
            payload = json.load(s3.get_object(Bucket=bucket, Key=each["Key"])["Body"])["payload"]
            problem = runtime.log.outcome if publish(runtime, json.loads(payload)["Records"]) else None
        except (ValueError, KeyError, TypeError):
            problem = "not a failure record"
        if problem is None:
            s3.delete_object(Bucket=bucket, Key=each["Key"])
            replayed += 1
        else:
            print(f"kept {each['Key']}: {problem}")
            kept += 1
    print(f"{replayed} batches replayed, {kept} kept")
    return kept


def _deliveries(stack: Stack, runtime: Runtime) -> int:
    """The events that an endpoint never took. Gives how many are kept."""
    sqs, queue = stack.client("sqs"), {"QueueUrl": stack.resources["DeadEvents"]}
    counts, kept = Counter[bool](), []
    # Only a receive that waits asks all of SQS's servers, so that an empty answer means an empty queue.
    receiving = {"MaxNumberOfMessages": 10, "WaitTimeSeconds": 1, "VisibilityTimeout": _HIDDEN_SECONDS}
    while messages := sqs.receive_message(**queue, **receiving).get("Messages"):
        for message in messages:
            try:
                counts[outbox.revive(runtime, msgspec.json.decode(message["Body"], type=Key))] += 1
            except (BrokerError, msgspec.DecodeError) as error:
                problem = error.cause if isinstance(error, BrokerError) else "not a delivery's key"
                print(f"kept message {message['MessageId']}: {problem}")
                kept.append(message["ReceiptHandle"])
            else:
                sqs.delete_message(**queue, ReceiptHandle=message["ReceiptHandle"])
    for receipt in kept:
        sqs.change_message_visibility(**queue, ReceiptHandle=receipt, VisibilityTimeout=0)
    print(f"{counts[True]} deliveries started again, {counts[False]} no longer waiting, {len(kept)} kept")
    return len(kept)
