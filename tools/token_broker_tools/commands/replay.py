"""`replay`: publishes the batches that Lambda gave up on, and removes each once all of it is out."""

import json
from argparse import Namespace

from token_broker.events.relay import publish
from token_broker_tools.commands.target import stack_of


def replay(arguments: Namespace) -> int:
    stack = stack_of(arguments)
    runtime, s3, bucket = stack.runtime(), stack.client("s3"), stack.outputs["FailedEventsBucket"]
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
    return 1 if kept else 0
