"""A pin fixes a placeholder in the path. A server may take a field of the same name in its place."""

import json
import re
from collections.abc import Iterator, Mapping
from urllib.parse import parse_qsl

from token_broker.api.passthrough import Passed
from token_broker.core.errors import BrokerError, Code

Field = tuple[str, object]


def require_unchanged(passed: Passed, pins: Mapping[str, str]) -> None:
    fixed = {_folded(name): value for name, value in pins.items()}
    if not fixed:
        return
    for name, value in (*parse_qsl(passed.query, keep_blank_values=True), *_body_fields(passed)):
        # Frameworks read `order[mid]` and `order.mid` as nested fields.
        if any(fixed.get(_folded(part), value) != value for part in re.split(r"[][.:]", name)):
            detail = "the query or the body gives another value for a placeholder that is fixed; leave that field out"
            raise BrokerError(Code.path_not_allowed, detail)


def _body_fields(passed: Passed) -> Iterator[Field]:
    """The body is read in each way in which a server might read it, whatever its Content-Type says."""
    content_type = passed.headers.get("Content-Type", "").lower()
    in_json = _json_fields(passed.body)
    yield from in_json or ()
    if in_json is not None and "json" in content_type:
        return
    text = passed.body.replace(b"\0", b"").decode("latin-1")
    yield from parse_qsl(text.replace(";", "&"), keep_blank_values=True)
    if in_json is None and "x-www-form-urlencoded" not in content_type:
        # In XML, a multipart form or damaged JSON a value cannot be told, so no word may be a pin's name.
        unescaped = re.sub(r"\\u00([0-9A-Fa-f]{2})", lambda found: chr(int(found[1], 16)), text)
        yield from ((word, None) for word in re.findall(r"[\w-]+", unescaped))


def _json_fields(body: bytes) -> list[Field] | None:
    """Every member at any depth. One that comes twice is given twice, since servers differ in which they take."""
    found: list[Field] = []
    try:
        json.loads(body, object_pairs_hook=lambda pairs: found.extend(pairs), parse_int=str)
    except (ValueError, RecursionError):
        return None
    return found


def _folded(name: str) -> str:
    return re.sub(r"[^a-z0-9]", "", name.lower())
