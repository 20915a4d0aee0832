"""A webhook before and after it is verified, as plain values whose reprs show nothing."""

import hashlib
import re
from collections.abc import Mapping

from msgspec import Struct

from token_broker.core.errors import BrokerError, Code

_EVENT_NAME = re.compile(r"[A-Za-z0-9_.-]{1,64}")
_LONGEST_ID = 512


class Received(Struct, frozen=True):
    """Unverified."""

    method: str
    url: str  # as the sender called it
    headers: Mapping[str, str]  # names in lower case
    body: bytes

    def __repr__(self) -> str:
        return f"Received({self.method})"

    def header(self, name: str) -> str:
        if not (value := self.headers.get(name.lower(), "").strip()):
            raise refused(f"has no {name} header")
        return value


class Verified(Struct, frozen=True):
    """One event. Its `identity` is made of signed values only, so that a replay cannot pass for a new event."""

    identity: tuple[str, ...]
    event: str
    body: bytes
    query: dict[str, str] = {}
    signed_at: int | None = None  # only where each attempt is signed anew, so that its age can be limited

    def __repr__(self) -> str:
        return f"Verified({self.event})"

    @property
    def event_id(self) -> str:
        return ":".join(self.identity)


def refused(problem: str, advice: str = "check the section's scheme and secrets") -> BrokerError:
    return BrokerError(Code.invalid_signature, f"the callback {problem}; {advice}")


def event_name(value: object) -> str:
    """The name goes into events, so anything that could be more than a name is left out."""
    return value if isinstance(value, str) and _EVENT_NAME.fullmatch(value) else "unknown"


def identity(signed: bytes, *ids: object) -> tuple[str, ...]:
    """The provider's ids. If one is missing, only the same bytes count as the same event."""
    if ids and all(type(each) in (str, int) and 0 < len(str(each)) <= _LONGEST_ID for each in ids):
        return tuple(map(str, ids))
    return (hashlib.sha256(signed).hexdigest(),)
