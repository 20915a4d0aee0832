"""A callback's body, its stored record, and reading one back."""

import hashlib
import re
from datetime import datetime
from typing import Any, ClassVar

from msgspec import Struct

from token_broker.api.call import Call
from token_broker.api.service import Route
from token_broker.connections.records import instant
from token_broker.core.identifiers import derived_id
from token_broker.providers.mcash import redaction
from token_broker.store.rows import Key, Record, Table
from token_broker.webhooks import inbox
from token_broker.webhooks.messages import event_name
from token_broker.wire import jsontext

_PLAIN_ID = re.compile(r"[A-Za-z0-9_-]{1,128}")


class Notice(Struct, frozen=True):
    """What can be read from a callback. One that cannot be read at all is still stored."""

    id: str
    event: str
    fingerprint: str  # the same for a repeat, also one that was signed anew
    meta: dict[str, Any]
    object: Any

    def __repr__(self) -> str:
        return f"Notice({self.event})"


class Callback(inbox.Callback, frozen=True):
    fingerprint: str
    flow_id: str | None = None
    connection_id: str | None = None


class Payment(Record, frozen=True):
    """Found by the secret in a payment's callback URL."""

    TYPE: ClassVar[str] = "payment"

    connection_id: str
    predates_attempts: bool = False  # then it is the only sign that the payment may have been made

    @classmethod
    def from_format_1(cls, data: dict[str, Any]) -> dict[str, Any]:
        return data | {"predates_attempts": True}


class CallbackView(Struct, frozen=True, omit_defaults=True):
    """A callback without its tokens. `object` is null if it had none or was not JSON.

    One with neither `flow_id` nor `connection_id` was sent by mCASH, but may be about another merchant's request.
    """

    id: str
    event: str
    received_at: datetime
    meta: dict[str, Any]
    object: Any
    flow_id: str | None = None
    connection_id: str | None = None


def read_notice(body: bytes) -> Notice:
    try:
        text = body.decode()
    except UnicodeDecodeError:
        text = body.decode("latin-1")  # it has every byte, and Norwegian's letters
    document = jsontext.object_or_empty(text.encode())
    meta = document["meta"] if isinstance(document.get("meta"), dict) else {}
    if meta.get("id"):
        fingerprint = derived_id(*(str(meta.get(name)) for name in ("id", "event", "uri", "seqno")))
    else:
        fingerprint = hashlib.sha256(body).hexdigest()[:32]
    return Notice(
        meta["id"] if isinstance(meta.get("id"), str) and _PLAIN_ID.fullmatch(meta["id"]) else fingerprint,
        event_name(meta.get("event")),
        fingerprint,
        meta,
        document.get("object"),
    )


def payment_key(first_label: str, ref: str) -> Key:
    return Key(Table.FLOWS, f"mcash#payment#{derived_id(first_label, ref)}")


def read_callback(call: Call) -> CallbackView:
    """Read a stored callback, by the `callback_id` of its event. With Broker-Subject, not another user's."""
    stored, body = inbox.read(call, Callback)
    notice = read_notice(body)
    meta, content = redaction.without_tokens([notice.meta, notice.object])
    return CallbackView(
        stored.id, stored.event, instant(stored.received_at), meta, content, stored.flow_id, stored.connection_id
    )


ROUTES = (Route("GET /v1/mcash/{name}/callbacks/{id}", read_callback, "trusted"),)
