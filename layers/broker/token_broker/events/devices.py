"""Which devices a change to an owner's keys has added and removed."""

from collections.abc import Iterator, Mapping
from typing import Any


def changes(before: Mapping[str, Any], after: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    """Each event's type, and its device."""
    old, new = set(before.get("registered", ())), set(after.get("registered", ()))
    removed = old - new
    if set(after.get("removed", ())) - set(before.get("removed", ())):
        removed.add(after["last_removed"])
    yield from (("device.added", jkt) for jkt in sorted(new - old))
    yield from (("device.removed", jkt) for jkt in sorted(removed))
