"""`keys reseal`: moves every sealed value under the current sealing key, in the current format.

A value that is under it already is passed over, so the command can be stopped and run again at any time.
"""

from argparse import Namespace
from collections import Counter
from collections.abc import Callable
from functools import cache

from token_broker.core.aws import Refusal
from token_broker.core.errors import BrokerError, Code
from token_broker.runtime.process import Runtime
from token_broker.store import rows, sealing
from token_broker.store.rows import Item, Table
from token_broker.store.tables import CONFLICTS
from token_broker_tools.commands.target import stack_of
from token_broker_tools.stack import Stack


def reseal(arguments: Namespace) -> int:
    counts = reseal_all(stack_of(arguments))
    print(", ".join(f"{counts[name]} {name}" for name in ("resealed", "current", "changed meanwhile", "unreadable")))
    if counts["unreadable"]:
        print("Some records do not open. Keep the old key, and check that it is enabled and that you may use it.")
    elif counts["resealed"] or counts["changed meanwhile"]:
        print("A request under way may have written an old value back. Run this again until it reseals none.")
    else:
        print("Every record is under the current key. Backups need any key that was current when they were made.")
    return 1 if counts["unreadable"] else 0


def reseal_all(stack: Stack) -> Counter[str]:
    runtime, counts = stack.runtime(), Counter[str]()
    current = stack.client("kms").describe_key(KeyId=stack.outputs["CurrentSealingKey"])["KeyMetadata"]["Arn"]

    @cache
    def is_current(kind: str, wrapped: bytes) -> bool:
        reply = runtime.aws.call(
            "kms",
            "decrypt",
            CiphertextBlob=wrapped,
            EncryptionContext={"kind": kind},
            expect=("InvalidCiphertextException",),
        )
        return bool(reply["KeyId"] == current)

    for table, name in stack.tables.items():
        scan = stack.client("dynamodb").get_paginator("scan")
        for page in scan.paginate(TableName=name, ConsistentRead=True, FilterExpression="attribute_exists(sealed)"):
            for item in page["Items"]:
                try:
                    counts[_reseal(runtime, table, item, is_current)] += 1
                except Refusal:
                    counts["unreadable"] += 1
                except BrokerError as error:
                    if error.code is Code.service_unavailable:
                        raise
                    counts["unreadable"] += 1
    return counts


def _reseal(runtime: Runtime, table: Table, item: Item, is_current: Callable[[str, bytes], bool]) -> str:
    row = rows.from_item(table, item, sealing.Bound)
    old = row.sealed or b""
    if is_current(row.kind, sealing.split(old)[0]) and old[0] == rows.VERSION:
        return "current"
    sealed = runtime.sealer.seal_bytes(row, runtime.sealer.open_bytes(row)).sealed
    try:
        # Only the sealed value changes. A new `rev` would make a request that holds the row's lease fail.
        runtime.store.call(
            "update_item",
            table,
            Key=row.key.attributes(),
            UpdateExpression="SET sealed = :new",
            ConditionExpression="sealed = :old",
            ExpressionAttributeValues={":new": {"B": sealed}, ":old": item["sealed"]},
            expect=CONFLICTS,
        )
    except Refusal:
        return "changed meanwhile"
    return "resealed"
