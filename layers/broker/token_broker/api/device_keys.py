"""An owner's device keys as they are stored: one row, so that one read decides and the limit is exact."""

from typing import ClassVar

from token_broker.core.identifiers import derived_id
from token_broker.store.rows import Key, Record, Row, Table
from token_broker.store.tables import Store

KIND = "devices"


class DeviceKeys(Record, frozen=True):
    """The devices' names are its sealed part, since a name is often a person's."""

    TYPE: ClassVar[str] = "devices"

    registered: dict[str, float] = {}  # the time of each, by thumbprint
    removed: tuple[str, ...] = ()  # `mark`s, which outlive erasure so that a token cannot bring such a key back
    last_removed: str | None = None  # for the event about a key that was never registered


def mark(owner: str, jkt: str) -> str:
    return derived_id(owner, jkt)


def key_for(owner: str) -> Key:
    return Key(Table.DEVICES, f"keys#{derived_id(owner)}")


def load(store: Store, owner: str) -> Row[DeviceKeys]:
    """An owner with none gets an empty row that is not stored yet."""
    key = key_for(owner)
    return store.get(key, DeviceKeys) or Row(key, KIND, DeviceKeys(), owner)
