"""Where a JSON text is malformed, and why. Nothing of the text is quoted."""

import json
import re

from token_broker.core.characters import lookalike

# By the beginning of the standard library's message.
_CAUSES = {
    "Expecting property name": "a name in double quotes is missing",
    "Expecting ':'": "a colon is missing",
    "Expecting ','": "a comma or a closing bracket is missing, or a quote inside a string has no backslash",
    "Expecting value": "a value is missing, or is text with no quotes; true, false and null are in lower case",
    "Unterminated string": "a string has no closing quote",
    "Invalid control": "a string holds a raw line break, tab or control character; escape it, as in \\n",
    "Invalid \\": "a backslash begins no valid escape; write it twice",
    "Extra data": "more text follows the end of the JSON",
}
_STRING_OR_NUMBER = re.compile(r'"(?:[^"\\]|\\.)*+"|NaN|-?Infinity|-?[0-9][0-9.eE+-]*+')


def describe(data: bytes) -> str:
    if not data.strip():
        return "it is empty, not JSON"
    if not json.detect_encoding(data).startswith("utf-8"):
        return "it is UTF-16 or UTF-32; send it as UTF-8"
    try:
        text = data.decode()
    except UnicodeDecodeError as error:
        before = data[: error.start].decode()
        return f"it is not UTF-8 at {_place(before, len(before))}; send it as UTF-8"
    try:
        json.loads(text, parse_int=float)
    except json.JSONDecodeError as error:
        position, cause = _syntax_fault(text, error)
    except RecursionError:
        return "it is malformed JSON"
    else:
        position, cause = _value_fault(text)
    return f"it is malformed JSON at {_place(text, position)}: {cause}"


def _syntax_fault(text: str, error: json.JSONDecodeError) -> tuple[int, str]:
    before, rest = text[: error.pos].rstrip(" \t\r\n"), text[error.pos :]
    usual = next((cause for start, cause in _CAUSES.items() if error.msg.startswith(start)), "a comma is out of place")
    if error.msg.startswith(("Invalid", "Unterminated")):
        return error.pos, usual
    if "trailing comma" in error.msg:  # Python 3.13 points at the comma, and earlier ones at the bracket
        return error.pos, "a trailing comma; remove it"
    if before.endswith(",") and rest.startswith(("}", "]")):
        return len(before) - 1, "a trailing comma; remove it"
    if not rest:
        return error.pos, "it ends before its brackets are closed"
    if rest.startswith("'"):
        return error.pos, "a single quote; JSON takes double quotes"
    if rest.startswith(("//", "/*", "#")):
        return error.pos, "a comment; JSON has none"
    if before[-1:].isdigit() and rest[0] in "0123456789.":
        return error.pos, "a number has a leading zero or a stray point"
    if not before and re.match(r"[\w.%-]+=", rest):
        return error.pos, "it is a form; send a JSON object"
    return error.pos, lookalike(rest[0]) or usual


def _value_fault(text: str) -> tuple[int, str]:
    """What the standard library reads and JSON does not have."""
    for token in _STRING_OR_NUMBER.finditer(text):
        if token[0].startswith('"'):
            if re.search("[\ud800-\udfff]", json.loads(token[0])):
                return token.start(), "a string holds half of a surrogate pair"
        elif not abs(float(token[0])) < float("inf"):
            return token.start(), "a number is NaN, infinite or too large"
    return 0, "a value cannot be read"


def _place(text: str, position: int) -> str:
    line, column = text.count("\n", 0, position) + 1, position - text.rfind("\n", 0, position)
    return f"line {line}, column {column}"
