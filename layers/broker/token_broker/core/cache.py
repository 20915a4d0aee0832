"""What a warm function remembers, bounded in time and in size."""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar, cast

T = TypeVar("T")

_MOST_ENTRIES = 1024


class Cache:
    def __init__(self, now: Callable[[], float]) -> None:
        self._now = now
        self._entries: dict[Hashable, tuple[float, Any]] = {}

    def get(self, key: Hashable, seconds: float, load: Callable[[], T]) -> T:
        """The value of `key`, loaded again when it is `seconds` old. A failure is not remembered."""
        now = self._now()
        entry = self._entries.get(key)
        if entry is not None and now < entry[0]:
            return cast(T, entry[1])
        value = load()
        live = [item for item in self._entries.items() if now < item[1][0]]
        self._entries = dict(live[-_MOST_ENTRIES:])
        self._entries[key] = (now + seconds, value)
        return value

    def forget(self, key: Hashable) -> None:
        self._entries.pop(key, None)
