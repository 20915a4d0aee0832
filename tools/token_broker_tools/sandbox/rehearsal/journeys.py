"""What an app can do at a provider, as data. The playground plays it.

In a step's text, `{name}` stands for that field of an earlier reply. `{connection}` is the connection's id, and
`{unique}` is new each time.
"""

import re
from typing import Any

from msgspec import Struct


class Flow(Struct, frozen=True, tag="flow", tag_field="step"):
    """From its start to its end. `prompt` is the page that stands for the provider's own app."""

    path: str
    body: dict[str, Any]
    prompt: str = ""


class Call(Struct, frozen=True, tag="call", tag_field="step"):
    method: str
    path: str
    body: dict[str, Any] | None = None


class Page(Struct, frozen=True, tag="page", tag_field="step"):
    """A page of the simulator's. Unless it is the last step, it comes back to the playground."""

    url: str


Step = Flow | Call | Page


class Journey(Struct, frozen=True):
    title: str
    app: str | None  # None where no app has a part in it
    steps: list[Step]


def example_of(rule: str, values: dict[str, str] | None = None) -> tuple[str, str]:
    """A method and a path that a rule such as "GET /accounts/{id}" allows."""
    method, _, path = rule.partition(" ")
    return method, re.sub(r"\{(\w+)\}", lambda found: (values or {}).get(found[1], "1"), path)


def pattern_of(rule: str) -> str:
    return "[^/]+".join(map(re.escape, re.split(r"\{\w+\}", rule.partition(" ")[2])))


def allows(rules: tuple[str, ...], method: str, path: str) -> bool:
    return any(rule.startswith(f"{method} ") and re.fullmatch(pattern_of(rule), path) for rule in rules)
