"""What every webhook goes through, whoever sends it and however it is signed.

A callback is announced by the table's stream, so its event exists exactly when it was stored.
"""

import re
from typing import Any, ClassVar, TypeVar

from token_broker.api.call import Call, PublicCall
from token_broker.core import limits
from token_broker.core.errors import BrokerError, Code
from token_broker.runtime.process import Runtime
from token_broker.store.rows import Key, Record, Row, Table
from token_broker.store.tables import Conflict
from token_broker.webhooks.messages import Received, refused

_CALLBACK_ID = re.compile(r"[A-Za-z0-9_~-]{1,200}")


class Callback(Record, frozen=True):
    TYPE: ClassVar[str] = "callback"

    id: str
    provider: str
    event: str
    received_at: float


class Marker(Record, frozen=True):
    """Says that a callback came, for long after its content is gone."""

    TYPE: ClassVar[str] = "marker"


C = TypeVar("C", bound=Callback)


def received(call: PublicCall) -> Received:
    """The bytes as they came, and the URL as the sender knows it."""
    request = call.request
    url = call.public_url(request.raw_path) + (f"?{request.raw_query}" if request.raw_query else "")
    return Received(request.method, url, request.headers, request.body(limits.CALLBACK_BODY))


def require_fresh(age: float, oldest: int, earliest: int) -> None:
    if age > oldest:
        raise refused(f"is older than {oldest} seconds", "sign each attempt anew, and check the sender's clock")
    if -age > earliest:
        raise refused("has a timestamp in the future", "check the sender's clock")


def key_for(first_label: str, callback_id: str) -> Key:
    return Key(Table.CALLBACKS, f"{first_label}#{callback_id}")


def store_once(runtime: Runtime, row: Row[C], content: bytes, *effects: Row[Any], marked_until: int = 0) -> bool:
    """Seals and writes the callback with its effects, or nothing. False if one with its id has come before.

    An id is remembered for the row's life, or until `marked_until`. An effect's row that has changed raises Conflict.
    """
    own: list[Row[Any]] = [runtime.sealer.seal_bytes(row, content)]
    if marked_until:
        own.append(Row(row.key._replace(sk="marker"), row.kind, Marker(), ttl=marked_until))
    try:
        runtime.store.write(*own, *effects)
    except Conflict as conflict:
        if conflict.key in [each.key for each in own]:
            return False
        raise
    return True


def read(call: Call, shape: type[C]) -> tuple[C, bytes]:
    """The callback that the path names, and its content. With Broker-Subject, not another user's."""
    callback_id = call.request.path["id"]
    key = key_for(call.runtime.config.first_label(call.label), callback_id)
    row = call.runtime.store.get(key, shape) if _CALLBACK_ID.fullmatch(callback_id) else None
    if row is None or row.sealed is None or (call.names_a_user and row.owner not in (None, call.caller.owner)):
        detail = "no such callback; it has expired, was erased, is another user's or never came"
        raise BrokerError(Code.not_found, detail)
    content = call.runtime.sealer.open_bytes(row)
    call.audit("callback.read")
    return row.data, content
