"""Taking the events that the broker delivers: verifying each (Standard Webhooks), and handling it once."""

import base64
import hmac
import json
import re
import sqlite3
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, closing, contextmanager
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Protocol

from token_broker_client.errors import BrokerError
from token_broker_client.records import Json

_TOLERANCE_SECONDS = 300
_REMEMBERED_SECONDS = 30 * 86400  # longer than the broker keeps an undelivered event


@dataclass(frozen=True)
class Event:
    id: str
    type: str  # such as "flow.completed"
    timestamp: datetime
    data: Json


class Seen(Protocol):
    """The ids of the events that were handled."""

    def claim(self, event_id: str) -> AbstractContextManager[bool]:
        """Gives whether the id is new. It is kept only if the block succeeds; another claim of it waits till then."""


class SqliteSeen:
    """For a server on one machine. Its processes may share the file, and then handle one event at a time."""

    def __init__(self, path: str | Path) -> None:
        if str(path) in ("", ":memory:"):
            raise ValueError("give the path of a file, since each claim opens the database anew")
        self._path = path

    @contextmanager
    def claim(self, event_id: str) -> Iterator[bool]:
        with closing(sqlite3.connect(self._path, timeout=30)) as database, database:
            database.execute("BEGIN IMMEDIATE")
            database.execute("CREATE TABLE IF NOT EXISTS broker_events (id TEXT PRIMARY KEY, seen_at REAL)")
            database.execute("CREATE INDEX IF NOT EXISTS broker_events_age ON broker_events (seen_at)")
            database.execute("DELETE FROM broker_events WHERE seen_at < ?", [time.time() - _REMEMBERED_SECONDS])
            added = database.execute("INSERT OR IGNORE INTO broker_events VALUES (?, ?)", [event_id, time.time()])
            yield added.rowcount == 1


class Receiver:
    def __init__(self, secrets: Sequence[str], seen: Seen, *, now: Callable[[], float] = time.time) -> None:
        """`secrets` are the endpoint's `whsec_…` values. Any of them verifies, so that one can be changed."""
        if isinstance(secrets, str) or not secrets:
            raise ValueError("give a list of one or more secrets")
        self._keys, self._seen, self._now = [_key_of(each) for each in secrets], seen, now

    def handle(self, headers: Mapping[str, str], body: bytes, handler: Callable[[Event], object]) -> bool:
        """Gives whether the event was new. If `handler` raises, the event counts as unseen: answer with a 5xx."""
        event = self.verify(headers, body)
        with self._seen.claim(event.id) as is_new:
            if is_new:
                handler(event)
            return is_new

    def verify(self, headers: Mapping[str, str], body: bytes) -> Event:
        """`body` is the bytes as they came. JSON that was parsed and written again will not verify."""
        named = {name.lower(): value for name, value in headers.items()}
        event_id, sent_at, signatures = (named.get(f"webhook-{each}", "") for each in ("id", "timestamp", "signature"))
        if not (event_id and signatures and re.fullmatch("[0-9]{1,12}", sent_at)):
            raise _refused("lacks a webhook-id, a webhook-timestamp or a webhook-signature")
        message = f"{event_id}.{sent_at}.".encode(errors="replace") + body
        wanted = [b"v1," + base64.b64encode(hmac.digest(key, message, "sha256")) for key in self._keys]
        given = signatures.encode(errors="replace").split()
        if not any(hmac.compare_digest(one, other) for one in wanted for other in given):
            raise _refused("is signed with none of the secrets, or its body was changed")
        if abs(self._now() - int(sent_at)) > _TOLERANCE_SECONDS:
            raise _refused("was signed more than five minutes from this machine's time")
        try:
            content = json.loads(body)
            return Event(event_id, content["type"], datetime.fromisoformat(content["timestamp"]), content["data"])
        except (ValueError, LookupError, TypeError):
            raise BrokerError("invalid_event", "the delivery is signed, but is no event of the broker's") from None


def _key_of(secret: str) -> bytes:
    text = secret.strip().removeprefix("whsec_").rstrip("=")
    if not re.fullmatch("[A-Za-z0-9+/]{32,86}", text):
        raise ValueError('a secret is "whsec_" and 24 to 64 bytes in base64')
    return base64.b64decode(text + "=" * (-len(text) % 4))


def _refused(why: str) -> BrokerError:
    return BrokerError("invalid_signature", f"the delivery {why}")
