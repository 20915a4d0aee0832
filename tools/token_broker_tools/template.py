"""Reads template.yaml, the one description of routes, functions, tables, queues and keys."""

import json
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from token_broker_tools import project


class GatewayRoute(NamedTuple):
    method: str
    path: str
    function: str
    public: bool

    @property
    def key(self) -> str:
        return f"{self.method} {self.path}"


class FunctionSpec(NamedTuple):
    folder: Path
    timeout: int
    environment: dict[str, Any]
    scheduled: bool


class QueueSource(NamedTuple):
    queue: str  # its logical id
    function: str
    concurrency: int


class _Loader(yaml.SafeLoader):
    pass


def _intrinsic(loader: yaml.SafeLoader, tag: str, node: yaml.Node) -> dict[str, Any]:
    value: Any = loader.construct_sequence(node, deep=True) if isinstance(node, yaml.SequenceNode) else node.value
    if tag == "GetAtt":
        value = value.split(".", 1)
    return {tag if tag in ("Ref", "Condition") else f"Fn::{tag}": value}


_Loader.add_multi_constructor("!", _intrinsic)


def parse(text: str) -> dict[str, Any]:
    """The template with every alias written out as a copy of its own, as `sam build` leaves it."""
    return dict(json.loads(json.dumps(yaml.load(text, _Loader))))  # noqa: S506 - a SafeLoader


@cache
def load() -> dict[str, Any]:
    return parse((project.ROOT / "template.yaml").read_text(encoding="utf-8"))


def resources(kind: str) -> dict[str, Any]:
    return {name: each for name, each in load()["Resources"].items() if each["Type"] == kind}


@cache
def functions() -> dict[str, FunctionSpec]:
    shared, found = load()["Globals"]["Function"], {}
    for name, function in resources("AWS::Serverless::Function").items():
        own = function["Properties"]
        found[name] = FunctionSpec(
            project.ROOT / own["CodeUri"],
            own.get("Timeout", shared["Timeout"]),
            shared["Environment"]["Variables"] | own.get("Environment", {}).get("Variables", {}),
            any(event["Type"] == "Schedule" for event in own.get("Events", {}).values()),
        )
    return found


@cache
def routes() -> list[GatewayRoute]:
    return [
        GatewayRoute(route["Method"], route["Path"], function, route.get("Auth", {}).get("Authorizer") == "NONE")
        for function, route in _events("HttpApi")
    ]


def queue_sources() -> list[QueueSource]:
    return [
        QueueSource(source["Queue"]["Fn::GetAtt"][0], function, source["ScalingConfig"]["MaximumConcurrency"])
        for function, source in _events("SQS")
    ]


def _events(kind: str) -> list[tuple[str, dict[str, Any]]]:
    """The function and the properties of each event of this type."""
    return [
        (name, event["Properties"])
        for name, function in resources("AWS::Serverless::Function").items()
        for event in function["Properties"].get("Events", {}).values()
        if event["Type"] == kind
    ]
