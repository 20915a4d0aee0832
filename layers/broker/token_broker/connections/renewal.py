"""Putting a new grant in the place of a connection's old one, under the same id."""

from token_broker.api.call import Call, not_found
from token_broker.connections import records, revocation
from token_broker.connections.records import Connection, Tokens
from token_broker.core.errors import BrokerError, Code
from token_broker.runtime.process import Runtime
from token_broker.store.rows import Key, Row, Table


def check(call: Call, connection_id: str, *, moves_money: bool) -> None:
    """At the start, so that no user approves a flow that cannot end well."""
    key = Key(Table.CONNECTIONS, call.caller.owner, connection_id)
    row = call.runtime.store.get_unsealed_part(key, Connection)
    if row is None or not records.is_visible(call, row.data):
        raise not_found("connection")
    if moves_money or row.data.moves_money:
        raise BrokerError(
            Code.invalid_request, "a payment renews no connection and is not renewed; remove `connection_id`"
        )


def in_place_of(runtime: Runtime, connection_id: str, new: Row[Connection]) -> list[Row[Connection]]:
    """The rows to write: the connection, then any revocation of its old tokens.

    One that was disconnected meanwhile stays so, and the new grant keeps an id of its own.
    """
    old = runtime.store.get(Key(Table.CONNECTIONS, new.key.pk, connection_id), Connection)
    if old is None or old.data.status == "revoked":
        return [new]
    before, after = (runtime.sealer.open(each, Tokens) for each in (old, new))
    expected, found = (before.person, after.person) if before.person else (before.subject, after.subject)
    if expected is not None and expected != found:
        detail = "another person has logged in than the connection's, which is unchanged; start again as the same one"
        raise BrokerError(Code.verification_failed, detail)
    renewed = new.but(key=old.key, rev=old.rev)
    # The job leaves the old tokens alone if revoking them could end the new grant too.
    replaced = revocation.stray(runtime, old, runtime.now())
    return [runtime.sealer.seal(renewed, after), *([replaced] if replaced else [])]
