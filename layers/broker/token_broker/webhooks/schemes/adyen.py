"""Adyen: an HMAC of eight fields inside each item, or for platform webhooks one of the body."""

from collections.abc import Sequence
from typing import Any

import msgspec

from token_broker.webhooks.messages import Received, Verified, event_name, identity, refused
from token_broker.webhooks.schemes import macs
from token_broker.wire import jsontext

_MOST_ITEMS = 100


def key_of(secret: str) -> bytes:
    if not (key := bytes.fromhex(secret)):
        raise ValueError("empty")
    return key


def verify(received: Received, keys: Sequence[bytes]) -> list[Verified]:
    """Each item is an event of its own, and one bad item refuses them all."""
    body = jsontext.object_or_empty(received.body)
    entries = body.get("notificationItems")
    if entries is None:
        macs.require([received.header("HmacSignature")], keys, received.body)
        return [Verified(identity(received.body), event_name(body.get("type")), received.body)]
    if not isinstance(entries, list) or not 0 < len(entries) <= _MOST_ITEMS:
        raise refused(f"does not have 1 to {_MOST_ITEMS} notificationItems", "have Adyen send JSON")
    if len(entries) == 1:
        return [_verified(entries[0], keys, received.body)]
    envelope = {"live": body["live"]} if body.get("live") in ("true", "false", True, False) else {}
    return [_verified(each, keys, msgspec.json.encode(envelope | {"notificationItems": [each]})) for each in entries]


def _verified(entry: object, keys: Sequence[bytes], body: bytes) -> Verified:
    item = _part(entry, "NotificationRequestItem")
    amount = _part(item, "amount")
    before = [_text(item.get(name)) for name in ("pspReference", "originalReference", "merchantAccountCode")]
    code, success = _text(item.get("eventCode")), _text(item.get("success"))
    after = [_text(amount.get("value")), _text(amount.get("currency")), code, success]
    # Nothing is escaped. With a colon in any field but merchantReference, one signature would fit other values.
    if any(":" in each for each in before + after):
        raise refused("has an item with a colon in an id, a code or an amount", "send the item unchanged")
    if not isinstance(written := _part(item, "additionalData").get("hmacSignature"), str):
        raise refused("has an item with no hmacSignature", "turn on HMAC signing for this webhook at Adyen")
    signed = macs.signed_text(":".join([*before, _text(item.get("merchantReference")), *after]))
    macs.require([written], keys, signed)
    return Verified(identity(signed, before[0], code, success), event_name(code), body)


def _part(holder: object, name: str) -> dict[str, Any]:
    part = holder.get(name) if isinstance(holder, dict) else None
    return part if isinstance(part, dict) else {}


def _text(value: object) -> str:
    if value is None:
        return ""
    return value if isinstance(value, str) else msgspec.json.encode(value).decode()
