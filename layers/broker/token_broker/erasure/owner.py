"""Erasing one owner's data, in every table.

What stops a payment from being made twice, or a callback from being taken twice, stays. It loses its owner and all
that is sealed, which leaves only ids and keyed hashes.
"""

from collections.abc import Callable, Iterator
from functools import partial

from token_broker.api import device_keys
from token_broker.api.call import Call
from token_broker.api.device_keys import DeviceKeys
from token_broker.api.idempotency import Attempt
from token_broker.api.service import Route
from token_broker.connections import revocation
from token_broker.connections.records import Connection
from token_broker.connections.routes import provider_filter, visible_rows
from token_broker.core.errors import BrokerError, Code
from token_broker.core.identifiers import random_id
from token_broker.store import rows
from token_broker.store.rows import Damaged, Item, Key, Table
from token_broker.store.tables import Conflict, Store

_MARKERS = ("callback", "payment")


def erase(call: Call) -> None:
    """Erase all of the user's data. With `provider`, only disconnect that provider's connections."""
    if call.caller.app.trusted and not call.names_a_user:
        # A server that forgot the header would be told that it had erased its user.
        raise BrokerError(Code.invalid_request, "a trusted app must name whose data to erase; send Broker-Subject")
    if (label := provider_filter(call)) is not None:
        for row in visible_rows(call, call.runtime.store.partition(Table.CONNECTIONS, call.caller.owner), label):
            revocation.disconnect(call.runtime, row)
            call.audit("connection.disconnected", connection=row.key.sk)
        return
    newer: BrokerError | None = None
    for step in _steps(call):
        try:
            step()
        except BrokerError as error:
            if error.code is not Code.unsupported_record:
                raise
            newer = error  # that row is left as it is, and the rest still goes
    if newer is not None:
        raise newer
    call.audit("owner.erased")


def _steps(call: Call) -> Iterator[Callable[[], None]]:
    store, owner = call.runtime.store, call.caller.owner
    # Flows go first: one that is completing then either fails or has its connection written already.
    for table in filter(store.exists, (Table.FLOWS, Table.TOKENS, Table.CALLBACKS, Table.CONNECTIONS)):
        yield from (partial(_erase_row, store, key, owner) for key in store.owned_by(table, owner) if key.pk != owner)
    yield from (partial(_disconnect, call, item) for item in store.partition(Table.CONNECTIONS, owner))
    # Devices go last, so that the device which asked can repeat the call after an error.
    yield partial(_forget_devices, store, owner)


def _forget_devices(store: Store, owner: str) -> None:
    while True:
        try:
            row = device_keys.load(store, owner)
            if row.data.removed:
                store.put(row.but(data=DeviceKeys(removed=row.data.removed), owner=None, sealed=None))
            elif row.rev:
                store.delete(row.key, row.rev)
        except Damaged:
            _remove_damaged(store, device_keys.key_for(owner))
        except Conflict:
            continue
        return


def _disconnect(call: Call, item: Item) -> None:
    try:
        revocation.disconnect(call.runtime, rows.from_item(Table.CONNECTIONS, item, Connection))
    except Damaged:
        _remove_damaged(call.runtime.store, rows.key_of(Table.CONNECTIONS, item))


def _erase_row(store: Store, key: Key, owner: str) -> None:
    while (item := store.get_item(key)) is not None and item.get("owner") == {"S": owner}:
        try:
            rows.check_version(item)
            if _stays(key.table, item):
                _strip(store, key)
            else:
                store.delete(key, rows.from_item(key.table, item, rows.Record).rev)
        except Damaged:
            _remove_damaged(store, key)
        except Conflict:
            continue
        return


def _stays(table: Table, item: Item) -> bool:
    record_type = item.get("type", {}).get("S")
    if record_type == Attempt.TYPE:
        return rows.from_item(table, item, Attempt).data.moves_money
    return record_type in _MARKERS


def _strip(store: Store, key: Key) -> None:
    # A new `rev` keeps a request under way from writing the data back. A callback would be announced again for it.
    renewed = key.table is not Table.CALLBACKS
    store.call(
        "update_item",
        key.table,
        Key=key.attributes(),
        UpdateExpression="REMOVE sealed, #owner" + " SET rev = :rev" * renewed,
        ConditionExpression="attribute_exists(pk)",
        ExpressionAttributeNames={"#owner": "owner"},
        **({"ExpressionAttributeValues": {":rev": {"S": random_id()}}} if renewed else {}),
    )


def _remove_damaged(store: Store, key: Key) -> None:
    if key.table is Table.CALLBACKS or "#attempt#" in key.pk:
        _strip(store, key)
    else:
        store.call("delete_item", key.table, Key=key.attributes())


ROUTE = Route("DELETE /v1/connections", erase, status=204, filters=("provider",))
