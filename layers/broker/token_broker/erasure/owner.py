"""Erasing all of one owner's data, in every table."""

from token_broker.api.call import Call
from token_broker.api.service import Route
from token_broker.connections import revocation
from token_broker.connections.records import Connection
from token_broker.core.errors import BrokerError, Code
from token_broker.store import rows
from token_broker.store.rows import Key, Table
from token_broker.store.tables import Conflict, Store


def erase(call: Call) -> None:
    """Erase the user's flows, identities, tokens and connections. Repeat the call after an error."""
    if call.caller.app.trusted and "broker-subject" not in call.request.headers:
        # A server that forgot the header would be told that it had erased its user.
        raise BrokerError(Code.invalid_request, "a trusted app must name whose data to erase; send Broker-Subject")
    store, owner = call.runtime.store, call.caller.owner
    # Flows go first: one that is completing then either fails or has its connection written already.
    for table in filter(store.exists, (Table.FLOWS, Table.TOKENS, Table.CALLBACKS, Table.CONNECTIONS)):
        for key in store.owned_by(table, owner):
            if key.pk != owner:
                _erase_row(store, key, owner)
    for item in store.partition(Table.CONNECTIONS, owner):
        revocation.disconnect(call.runtime, rows.from_item(Table.CONNECTIONS, item, Connection))
    call.audit("owner.erased")


def _erase_row(store: Store, key: Key, owner: str) -> None:
    while (item := store.get_item(key)) is not None and item.get("owner") == {"S": owner}:
        rows.check_version(item)
        if key.table is Table.CALLBACKS:
            # Its id stays, or a replay of the callback would bring the data back.
            store.call(
                "update_item",
                key.table,
                Key=key.attributes(),
                UpdateExpression="REMOVE sealed, #owner",
                ConditionExpression="attribute_exists(pk)",
                ExpressionAttributeNames={"#owner": "owner"},
            )
            return
        try:
            store.delete(key, item["rev"]["S"])
            return
        except Conflict:
            continue


ROUTE = Route("DELETE /v1/connections", erase, status=204)
