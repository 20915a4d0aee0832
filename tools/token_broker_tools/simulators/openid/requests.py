"""The ways in which an authorization request arrives: pushed (RFC 9126), signed (RFC 9101), both, or neither."""

import json
from collections.abc import Callable
from typing import Any

from token_broker_tools.simulators import jose
from token_broker_tools.simulators.base import require
from token_broker_tools.simulators.openid.server import Server
from token_broker_tools.web import Request, Response, json_response

Pushed = dict[str, tuple[dict[str, str], float]]
"""By `request_uri`: the parameters, and when they expire."""

_PUSHED_LIFE = 90
_LONGEST_OBJECT = 3600


def push(pushed: Pushed, check: Callable[[Server, dict[str, str]], None], server: Server, request: Request) -> Response:
    server.authenticate(request)
    asked, request_uri = unwrapped(server, request.form), server.issue("urn:ietf:params:oauth:request_uri:pushed")
    check(server, asked)
    pushed[request_uri] = (asked, server.now() + _PUSHED_LIFE)
    return json_response({"request_uri": request_uri, "expires_in": _PUSHED_LIFE}, 201)


def from_browser(pushed: Pushed, server: Server, query: dict[str, str]) -> dict[str, str]:
    if "request_uri" not in query:
        require(not server.client.par, "this client must push its requests")
        return unwrapped(server, query)
    require(query.keys() == {"client_id", "request_uri"}, "only client_id goes with request_uri")
    asked, expires_at = pushed.pop(query["request_uri"], ({}, 0))
    require(server.now() < expires_at, "the request_uri is unknown, used or expired", "invalid_request_uri")
    return asked


def unwrapped(server: Server, given: dict[str, str]) -> dict[str, str]:
    """Of a signed request, only what is inside counts."""
    if "request" not in given:
        require(not server.client.signs_requests, "this client must sign its requests")
        return given
    claims = server.opened(given["request"])
    return {name: value if isinstance(value, str) else json.dumps(value) for name, value in claims.items()}


def opened(server: Server, request_object: str) -> dict[str, Any]:
    header, claims = jose.verify(request_object, server.client.keys, jose.ALGORITHMS)
    _need(header.get("typ") == "oauth-authz-req+jwt", "no registered key signed it, or its typ is wrong")
    _need((claims.get("iss"), claims.get("aud")) == (server.client.id, server.issuer), "iss or aud is wrong")
    _need(claims.get("jti") and "sub" not in claims, "it needs a jti, and may have no sub")
    begins, ends = claims.get("nbf", 0), claims.get("exp", 0)
    _need(begins <= server.now() < ends <= begins + _LONGEST_OBJECT, "nbf or exp is wrong")
    _need(not any(isinstance(claims.get(name), str) for name in ("max_age", "authorization_details")), "JSON is text")
    return claims


def _need(condition: object, description: str) -> None:
    require(condition, description, "invalid_request_object")
