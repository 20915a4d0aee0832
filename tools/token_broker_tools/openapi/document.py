"""Builds the document from the functions' own routes."""

import inspect
import json
import re
from importlib.metadata import version
from typing import Any, get_type_hints

import msgspec

from token_broker.api.replies import Problem, Reply
from token_broker.api.service import Route, Service
from token_broker.core.errors import Code
from token_broker_tools import kinds, project, template
from token_broker_tools.openapi import annotations

_ANY = ("get", "head", "post", "put", "patch", "delete")
_ANYTHING: dict[str, Any] = {"*/*": {}}
_PATH_EXAMPLES = {"kind": "psd2", "profile": "transfer", "path": "v1/accounts"}
_PATH_MEANINGS = {
    "name": "The provider's name in broker.toml.",
    "path": "The provider's own path. Its slashes must not be percent-encoded.",
}


def routes() -> list[Route]:
    handlers = (project.handler_in(function.folder) for function in template.functions().values())
    return [route for handler in handlers if isinstance(handler, Service) for route in handler.routes.values()]


def document() -> dict[str, Any]:
    replies = {route.key: get_type_hints(route.action)["return"] for route in routes()}
    types = [Problem, *(route.body for route in routes() if route.body), *replies.values()]
    types = list(dict.fromkeys(each for each in types if each not in (Reply, type(None))))
    references, components = msgspec.json.schema_components(types, ref_template="#/components/schemas/{name}")
    schemas = dict(zip(types, references, strict=True))
    for name, examples in annotations.SCHEMA_EXAMPLES.items():
        components[name]["examples"] = examples
    components["Problem"]["properties"]["code"] = {
        "enum": [code.name for code in Code],
        "description": "\n".join(f"- `{code.name}` ({code.status}): {code.advice}" for code in Code),
    }
    paths: dict[str, dict[str, Any]] = {}
    for route in routes():
        method, path = route.key.split(" ")
        for each in _ANY if method == "ANY" else (method.lower(),):
            paths.setdefault(path.replace("+", ""), {})[each] = _operation(route, each, replies[route.key], schemas)
    whole = {
        "openapi": "3.1.0",
        "info": {
            "title": "token-broker",
            "version": version("token-broker"),
            "license": {"name": "MIT", "identifier": "MIT"},
        },
        "servers": [{"url": "http://127.0.0.1:8400", "description": "The sandbox"}],
        "security": [{"jwt": []}],
        "paths": paths,
        "components": {
            "securitySchemes": {"jwt": {"type": "http", "scheme": "bearer", "bearerFormat": "JWT"}},
            "responses": {"Error": _error_reply(schemas[Problem])},
            "schemas": dict(sorted(components.items())),
        },
    }
    # Python ends a pattern with \Z, because its $ lets a newline follow. JSON Schema's $ does not.
    return dict(json.loads(json.dumps(whole).replace(r"\\Z", "$")))


def _operation(route: Route, method: str, reply: Any, schemas: dict[Any, Any]) -> dict[str, Any]:
    name, passes_on = route.action.__name__, route.key.startswith("ANY")
    area = route.key.split("/")[2]
    parameters = [_path_parameter(each, area) for each in re.findall(r"\{(\w+)", route.key)]
    parameters += [annotations.IDEMPOTENCY] if passes_on or route.key.endswith("-requests") else []
    parameters += annotations.PARAMETERS.get(name, [])
    parameters += [] if route.access == "public" else [annotations.SUBJECT, annotations.PROOF]
    suffix = (
        f"_{method}" if passes_on else "_by_ref" if "{ref}" in route.key else f"_{area}" if name == "read_flow" else ""
    )
    operation: dict[str, Any] = {
        "operationId": name + suffix,
        "summary": inspect.getdoc(route.action),
        "tags": [area],
        "parameters": parameters,
    }
    if route.access == "public":
        operation["security"] = []
    elif route.access == "trusted":
        operation["description"] = "For trusted apps only."
    if route.body is not None:
        operation["requestBody"] = {"required": True, "content": {"application/json": {"schema": schemas[route.body]}}}
    elif method in ("post", "put", "patch"):
        operation["requestBody"] = {"content": {"application/json": {"schema": {}}}}
    errors = {status: {"$ref": "#/components/responses/Error"} for status in ("4XX", "5XX")}
    if name in annotations.RAW_REPLIES:
        operation["responses"] = errors | annotations.RAW_REPLIES[name]
    elif reply is Reply:
        passed = "The provider's reply, whatever its status. The broker's own errors have a `Broker-Error` header."
        problem = {"application/problem+json": {"schema": schemas[Problem]}}
        operation["responses"] = {
            "2XX": {"description": "The provider's reply.", "content": _ANYTHING},
            "default": {"description": passed, "content": problem | _ANYTHING},
        }
    else:
        content = {} if reply is type(None) else {"content": {"application/json": {"schema": schemas[reply]}}}
        operation["responses"] = {str(route.status): {"description": "Done.", **content}} | errors
    return operation


def _path_parameter(name: str, area: str) -> dict[str, Any]:
    kind = kinds.declared().get(area) or kinds.declared()[_PATH_EXAMPLES["kind"]]
    example = kind.example if name == "name" else _PATH_EXAMPLES.get(name, "0" * 32)
    described = annotations.parameter(name, "path", _PATH_MEANINGS.get(name, f"The {name}."), minLength=1)
    return described | {"required": True, "example": example}


def _error_reply(problem: dict[str, Any]) -> dict[str, Any]:
    message = {"type": "object", "properties": {"message": {"type": "string"}}, "required": ["message"]}
    return {
        "description": "A problem document, or API Gateway's own message for a missing token or a throttle.",
        "headers": {
            "Broker-Error": {"description": "The problem's `code`.", "schema": {"type": "string"}},
            "Retry-After": {"description": "Seconds, where `retryable` is true.", "schema": {"type": "integer"}},
        },
        "content": {"application/problem+json": {"schema": problem}, "application/json": {"schema": message}},
    }
