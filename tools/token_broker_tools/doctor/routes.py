"""Calls the API as a stranger would, with no token."""

import re
from collections.abc import Iterator

import httpx

from token_broker_tools import template
from token_broker_tools.doctor.findings import Finding
from token_broker_tools.stack import Stack

_PUBLIC = "GET /v1/return/{kind}/{name}"  # every stack has it, and it writes nothing


def check_routes(stack: Stack, api_url: str) -> Iterator[Finding]:
    with httpx.Client(base_url=api_url, timeout=15, trust_env=not api_url.startswith("http://127.0.0.1")) as http:
        try:
            yield from _protected(stack, http)
            yield _public(http)
        except httpx.HTTPError as error:
            cure = "Check the custom domain's DNS record, or give --api-url."
            yield Finding("error", api_url, f"cannot be reached ({type(error).__name__})", cure)


def _protected(stack: Stack, http: httpx.Client) -> list[Finding]:
    """Only the gateway's own 401 will do. One from a function means that the authorizer is missing."""
    live = (route for route in template.routes() if stack.sandbox_url or route.function in stack.resources)
    replies = {route.key: _call(http, route.key) for route in live if not route.public}
    from_gateway = {key: reply.status_code for key, reply in replies.items() if "broker-error" not in reply.headers}
    refused = [key for key, status in from_gateway.items() if status == 401]
    # An earlier release has fewer routes. A stack whose issuer was refused has none of the protected ones.
    is_earlier = refused and not stack.sandbox_url and not stack.layer_of("ProviderReturn").has_self_test
    findings = [
        Finding(
            "error",
            key,
            f"was not refused by the gateway without a token (status {reply.status_code})",
            "Deploy again, to restore the route and its authorizer.",
        )
        for key, reply in replies.items()
        if key not in refused and not (is_earlier and from_gateway.get(key) == 404)
    ]
    return findings or [Finding("ok", "routes", f"all {len(refused)} protected ones refuse a call with no token")]


def _public(http: httpx.Client) -> Finding:
    """The gateway's 401 comes before any function runs. This header comes only from one that did."""
    reply = _call(http, _PUBLIC)
    if "broker-request-id" in reply.headers:
        return Finding("ok", "routes", "a public one is answered by its function")
    problem = f"was not answered by its function (status {reply.status_code}, and no Broker-Request-Id)"
    if reply.status_code >= 500:
        return Finding("error", _PUBLIC, problem, "Check that BROKER_ARCH at the build matched Architecture.")
    return Finding("error", _PUBLIC, problem, "Check that the URL leads to this stack, and that a proxy keeps headers.")


def _call(http: httpx.Client, route: str) -> httpx.Response:
    method, _, path = route.partition(" ")
    return http.request(method.replace("ANY", "GET"), re.sub(r"\{.*?\}", "x", path))
