"""JSON from outside: bounded in depth, with errors that quote no value."""

import json
import math
import re
from typing import Any, Literal, TypeVar, get_args, get_origin, get_type_hints

import msgspec

from token_broker.core import limits
from token_broker.wire import jsonfaults

T = TypeVar("T")

_BOM = b"\xef\xbb\xbf"
_QUOTED_VALUE = re.compile(r"^Invalid (?:enum )?value .*?(?= - at `\$[^`]*`\Z|\Z)", re.DOTALL)
_TOO_DEEP = f"JSON is nested deeper than {limits.JSON_DEPTH} levels"


class InvalidJson(ValueError):
    pass


def parse(data: bytes) -> Any:
    try:
        value = msgspec.json.decode(data.removeprefix(_BOM))
    except RecursionError:
        raise InvalidJson(_TOO_DEEP) from None
    except (msgspec.DecodeError, UnicodeDecodeError):
        raise InvalidJson(jsonfaults.describe(data.removeprefix(_BOM))) from None
    if data.count(b"[") + data.count(b"{") > limits.JSON_DEPTH and _depth(value) > limits.JSON_DEPTH:
        raise InvalidJson(_TOO_DEEP)
    return value


def parse_as(data: bytes, shape: type[T]) -> T:
    return convert(parse(data), shape)


def reply_as(data: bytes, shape: type[T]) -> T:
    """For a provider's reply that no signature covers. A flaw in how one value is spelled does not spoil the rest."""
    try:
        value = parse(data)
    except InvalidJson as error:
        try:
            value = parse(_respelled(data))
        except (ValueError, RecursionError):
            raise error from None
    return convert(value, shape)


def convert(value: Any, shape: type[T]) -> T:
    try:
        return msgspec.convert(value, shape)
    except msgspec.ValidationError as error:
        message = str(error)
    if _QUOTED_VALUE.match(message):
        message = _QUOTED_VALUE.sub(f"Expected {_choices(shape, message)}", message)
    raise InvalidJson(message[:300])


def object_or_empty(data: bytes) -> dict[str, Any]:
    """For replies that may hold a JSON object, such as error bodies."""
    try:
        return reply_as(data, dict[str, Any])
    except InvalidJson:
        return {}


def _respelled(data: bytes) -> bytes:
    """Mends Latin-1, UTF-16, padding, raw control characters, halves of surrogate pairs and NaN. Not structure."""
    try:
        text = data.decode(json.detect_encoding(data))
    except UnicodeDecodeError:
        escaped = data.removeprefix(_BOM).decode("utf-8", "surrogateescape")
        text = escaped.translate({0xDC00 + byte: byte for byte in range(0x80, 0x100)})
    value = json.loads(text.strip("\0\ufeff \t\r\n"), strict=False, parse_constant=_finite, parse_float=_finite)
    return json.dumps(value, ensure_ascii=False).encode("utf-8", "replace")


def _finite(number: str) -> float | None:
    return float(number) if math.isfinite(float(number)) else None


def _choices(shape: type[Any], message: str) -> str:
    field = re.search(r"`\$\.(\w+)`\Z", message)
    annotation = get_type_hints(shape).get(field[1]) if field else None
    literals = [each for each in (annotation, *get_args(annotation)) if get_origin(each) is Literal]
    return " or ".join(f"`{value}`" for each in literals for value in get_args(each)) or "another value"


def _depth(value: Any) -> int:
    depth, level = 0, [value]
    while level := [each for each in level if isinstance(each, dict | list)]:
        depth += 1
        level = [child for each in level for child in (each.values() if isinstance(each, dict) else each)]
    return depth
