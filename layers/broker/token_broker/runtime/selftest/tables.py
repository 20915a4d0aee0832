"""Tries a role's rights to the tables, and changes nothing.

Every write has a condition that no row meets. DynamoDB checks the right first, so a failed condition shows that the
write was allowed. Nothing reaches a stream, so there is no event.
"""

from contextlib import suppress
from typing import Any

from token_broker.core.aws import Refusal
from token_broker.runtime.process import Runtime
from token_broker.runtime.selftest.probes import MARK, Query, TouchRow
from token_broker.store.rows import Key, Record, Table
from token_broker.store.tables import CONFLICTS

_NEVER = {"ConditionExpression": "attribute_exists(pk) AND attribute_not_exists(sk)"}


def touch(runtime: Runtime, probe: TouchRow) -> None:
    store, table, key = runtime.store, probe.table, Key(probe.table, probe.pk, MARK)
    refused: dict[str, Any] = {"expect": CONFLICTS, **_NEVER}
    with suppress(Refusal):
        match probe.action:
            case "GetItem" if probe.unsealed_only:
                store.get_unsealed_part(key, Record)
            case "GetItem":
                store.get_item(key)
            case "PutItem":
                store.call("put_item", table, Item=key.attributes(), **refused)
            case "UpdateItem":
                store.call("update_item", table, Key=key.attributes(), UpdateExpression="REMOVE sealed", **refused)
            case "DeleteItem":
                store.call("delete_item", table, Key=key.attributes(), **refused)
            case "ConditionCheckItem":
                check = {"TableName": store.name(table), "Key": key.attributes(), **_NEVER}
                _cancelled(runtime, [{"ConditionCheck": check}])


def query(runtime: Runtime, probe: Query) -> None:
    """No partition, owner or kind is named like the mark, so this finds nothing."""
    store = runtime.store
    if probe.index is None:
        list(store.partition(probe.table, MARK))
    else:
        list({"by-owner": store.owned_by, "by-due": store.due}[probe.index](probe.table, MARK))


def transact(runtime: Runtime, kind: str) -> None:
    keys = Key(Table.FLOWS, f"{kind}#{MARK}", MARK), Key(Table.CONNECTIONS, MARK, MARK)
    puts = ({"TableName": runtime.store.name(key.table), "Item": key.attributes(), **_NEVER} for key in keys)
    _cancelled(runtime, [{"Put": put} for put in puts])


def _cancelled(runtime: Runtime, items: list[dict[str, Any]]) -> None:
    with suppress(Refusal):
        runtime.aws.call(
            "dynamodb", "transact_write_items", TransactItems=items, expect=("TransactionCanceledException",)
        )
