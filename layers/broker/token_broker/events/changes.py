"""Which events a change to a row stands for. Events hold ids and states only."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import msgspec

from token_broker.connections.records import instant
from token_broker.core.identifiers import derived_id
from token_broker.events import devices
from token_broker.store import rows
from token_broker.store.rows import Item

SOURCE = "token-broker"
TYPES = (
    "flow.completed",
    "flow.denied",
    "flow.failed",
    "identity.verified",
    "connection.reauthorization_required",
    "connection.expiring",
    "connection.revoked",
    "callback.received",
    "payment.updated",
    "device.added",
    "device.removed",
)


class Event(NamedTuple):
    type: str
    detail: dict[str, Any]


def events_of(record: Mapping[str, Any]) -> Iterator[Event]:
    """`record` is one record of a DynamoDB stream with both images."""
    change = record["dynamodb"]
    old, new = change.get("OldImage"), change.get("NewImage")
    item = new or old
    if item is None or "data" not in item:
        return
    rows.check_version(item)
    before, after = _data(old), _data(new)
    status = after.get("status") if after.get("status") != before.get("status") else None
    if item["type"]["S"] == "flow" and (paid := _payment_status(after)) not in (None, _payment_status(before)):
        about = {"flow_id": after["id"], "status": paid}
        yield _event("payment.updated", item, after, about, item["rev"]["S"])
    match item["type"]["S"]:
        case "flow" if status in ("completed", "denied", "failed"):
            about = {"flow_id": after["id"], "status": status}
            if connection := after.get("connection"):
                about["connection_id"] = connection["id"]
            if failure := after.get("failure"):
                about["error"] = failure["code"]
            yield _event(f"flow.{status}", item, after, about)
            if "identity_until" in after:
                yield _event("identity.verified", item, after, about)
        case "connection" if old is not None and before["status"] != "revoked":
            if new is None and "userIdentity" not in record:  # a deletion by TTL has an identity
                status = "revoked"
            about = {"connection_id": item["sk"]["S"]}
            # An id that is renewed or imported again has these events anew. Format 1 has neither, and no origins.
            grant = [str(before["created_at"])] if "origins" in before else []
            if status in ("revoked", "reauthorization_required"):
                yield _event(f"connection.{status}", item, before, about | {"status": status}, *grant)
            elif after.get("warned") and not before.get("warned"):
                end = f"{instant(after['expires_at']):%Y-%m-%dT%H:%M:%SZ}"
                yield _event(
                    "connection.expiring", item, after, about | {"status": "active", "expires_at": end}, *grant
                )
        case "devices":
            occasion = (item["rev"]["S"], str(new is None))
            with_owner = item if "owner" in item or old is None else old  # erasure takes the owner out
            for name, device in devices.changes(before, after):
                yield _event(name, with_owner, {}, {"device_id": device}, device, *occasion)
        case "callback" if new is not None and (old is None or old["rev"] != new["rev"]):
            about = {name: after[name] for name in ("event", "flow_id", "connection_id") if name in after}
            yield _event("callback.received", item, after, {"callback_id": after["id"], **about})


def _data(image: Item | None) -> dict[str, Any]:
    return {} if image is None else msgspec.json.decode(image["data"]["S"], type=dict[str, Any])


def _payment_status(flow: Mapping[str, Any]) -> str | None:
    return flow["payment"]["status"] if "payment" in flow else None


def _event(name: str, item: Item, data: Mapping[str, Any], about: Mapping[str, Any], *occasion: str) -> Event:
    """`occasion` tells apart the events of one name that a row can have."""
    event_id = derived_id(name, item["pk"]["S"], item["sk"]["S"], *occasion)
    detail = {
        "id": event_id,
        **{name: data[name] for name in ("provider", "app", "reference") if name in data},
        **about,
    }
    if "owner" in item:
        detail["owner"] = item["owner"]["S"]
    return Event(name, detail)
