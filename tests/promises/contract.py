"""The public contract as lines of text. Run as a module, it records them in contract.txt unless they break it.

A line that ends in "is demanded" is something that a user must give. Such a line may go, and may come only with
a thing that is new. Every other line is something that a user may rely on, and must stay.
"""

import argparse
import json
import re
from pathlib import Path

import msgspec

from token_broker.core.config import App, Options
from token_broker.core.errors import Code
from token_broker.core.telemetry import Line, Metric
from token_broker.events.changes import TYPES
from token_broker_tools import cli, kinds, template
from token_broker_tools.openapi.document import document, routes
from token_broker_tools.sandbox.controls import Controls

FILE = Path(__file__).with_name("contract.txt")
DEMANDED = " is demanded"
_PROSE = {"title", "description", "examples"}


def shape(subject, schema, definitions, given):
    """`given` is true for what a user sends, and false for what a user gets."""
    if "$ref" in schema:
        schema = definitions[schema["$ref"].rpartition("/")[2]]
    yield subject
    for key, value in schema.items():
        if key == "properties":
            for name, each in value.items():
                yield from shape(f"{subject} .{name}", each, definitions, given)
        elif key == "required":
            yield from (f"{subject} .{name}{DEMANDED if given else ' is always there'}" for name in value)
        elif key == "anyOf":
            for each in value:
                yield from shape(subject, each, definitions, given)
        elif key in ("items", "additionalProperties") and isinstance(value, dict):
            yield from shape(f"{subject} []", value, definitions, given)
        elif key == "enum":
            yield from (f"{subject} may be {each}" for each in value if "Problem" not in subject)
        elif key in ("type", "default"):
            yield f"{subject} has {key} {json.dumps(value)}"
        elif key not in _PROSE and given:
            yield f"{subject} .{key}={json.dumps(value)}{DEMANDED}"


def _api():
    whole = document()
    definitions = whole["components"]["schemas"]
    for name, schema in definitions.items():
        own = {key: _named(value) for key, value in schema.items()}
        yield from shape(f"schema {name}", own, definitions, name.endswith("Request"))
    for route in routes():
        yield f"route {route.key} is for {route.access} callers and answers {route.status}"
    for path, operations in whole["paths"].items():
        for method, operation in operations.items():
            subject = f"operation {method} {path}"
            names = [each["name"] for each in operation["parameters"] if each["in"] != "path"]
            yield from (f"{subject} takes {name}" for name in names)
            uses = json.dumps([operation.get("requestBody"), operation["responses"]]).split("#/components/schemas/")[1:]
            yield f"{subject} is {' '.join([operation['operationId'], *(each.partition(chr(34))[0] for each in uses)])}"
    yield from (f"error {code.name} has status {code.status} and retryable {code.retryable}" for code in Code)
    yield from (f"event {name}" for name in TYPES)
    yield from (f"metric {name}" for name in Metric)
    yield from (f"log field {name}" for name in Line.__struct_fields__)


def _named(value):
    """Refers to another schema by its name, so that each is described once."""
    if isinstance(value, dict):
        return (
            {"type": value["$ref"].rpartition("/")[2]} if "$ref" in value else {k: _named(v) for k, v in value.items()}
        )
    return [_named(each) for each in value] if isinstance(value, list) else value


def _configuration():
    providers = {name: kind.settings for name, kind in kinds.declared().items()}
    for name, settings in {"broker": Options, "apps": App, **providers}.items():
        schema = msgspec.json.schema(settings)
        yield from shape(f"setting {name}", {"$ref": schema["$ref"]}, schema["$defs"], True)
    for kind in kinds.declared().values():
        for name, preset in kind.presets().items():
            subject = f"preset {kind.name} {name}"
            yield from [subject, *(f"{subject} sets {k} to {json.dumps(v)}" for k, v in preset.values.items())]


def _template():
    whole = template.load()
    yield "template"
    for name, parameter in whole["Parameters"].items():
        yield f"template .{name} has type {parameter['Type']} and default {parameter.get('Default')!r}"
        yield from (f"template .{name} may be {each}" for each in parameter.get("AllowedValues", ()))
        if "Default" not in parameter:
            yield f"template .{name}{DEMANDED}"
    yield from (f"template output {name}" for name in whole["Outputs"])
    # A new logical id or key schema would replace the resource, and leave its data behind.
    for name, each in whole["Resources"].items():
        if "DeletionPolicy" in each:
            yield f"template keeps {name} {json.dumps(each['Properties'].get('KeySchema', each['Type']))}"


def _commands(parser, subject="command"):
    yield subject
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for name, child in action.choices.items():
                yield from _commands(child, f"{subject} {name}")
        elif action.dest != "help":
            name = f"{subject} .{(action.option_strings or [action.dest])[0]}"
            yield from [
                f"{name} has default {action.default}",
                *(f"{name} may be {each}" for each in action.choices or ()),
            ]
            if action.required:
                yield name + DEMANDED


def current():
    controls = (f"control {route}" for route in Controls(None)._routes if "_sandbox" in route)
    return {*_api(), *_configuration(), *_template(), *_commands(cli._parser()), *controls}


def released():
    return set(FILE.read_text(encoding="utf-8").splitlines())


def is_within(line, wider):
    """Whether two lines differ only in their first list of alternatives, `(a|b)`, and `wider` has all of them."""
    ours, theirs = (re.fullmatch(r"(.*?)\(([\w|]+)\)(.*)", each) for each in (line, wider))
    same_otherwise = ours and theirs and (ours[1], ours[3]) == (theirs[1], theirs[3])
    return bool(same_otherwise) and set(ours[2].split("|")) <= set(theirs[2].split("|"))


def breaks(before, now):
    gone = {line for line in before - now if not line.endswith(DEMANDED)}
    withdrawn = {line for line in gone if not any(is_within(line, each) for each in now - before)}
    demanded = {line for line in now - before if line.endswith(DEMANDED) and line.rpartition(" .")[0] in before}
    return sorted(withdrawn | demanded)


if __name__ == "__main__":
    if broken := breaks(released(), current()):
        raise SystemExit("These would break the contract:\n" + "\n".join(broken))
    FILE.write_text("".join(f"{line}\n" for line in sorted(current())), encoding="utf-8")
