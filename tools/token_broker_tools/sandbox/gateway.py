"""API Gateway's part: template.yaml's routes, the JWT authorizer, and events of payload 2.0."""

import base64
import json
import re
import secrets
import time
from collections.abc import Mapping
from contextlib import suppress
from difflib import SequenceMatcher
from typing import Any
from urllib.parse import unquote

import jwt

from token_broker_tools import template
from token_broker_tools.sandbox.provisioning import ISSUER
from token_broker_tools.sandbox.workers import Invoke
from token_broker_tools.web import Request, Response, json_response

_PARAMETER = re.compile(r"\{(\w+)(\+?)\}")


class Gateway:
    def __init__(self, invoke: Invoke) -> None:
        self._invoke = invoke
        self._key = secrets.token_bytes(32)
        self._routes = [
            (route, re.compile(_PARAMETER.sub(lambda m: f"(?P<{m[1]}>{'.+' if m[2] else '[^/]+'})", route.path)))
            # As in API Gateway, a named method comes before ANY, and a longer path before a shorter one.
            for route in sorted(template.routes(), key=lambda each: (-each.path.count("/"), each.method == "ANY"))
        ]

    def token(self, sub: str, client_id: str | None = None, claims: Mapping[str, Any] | None = None) -> str:
        """A login token such as the operator's issuer would give. `claims` adds to the usual ones, or replaces them."""
        payload: dict[str, Any] = {"iss": ISSUER, "sub": sub, "exp": int(time.time()) + 86400}
        if client_id is not None:
            payload["client_id"] = client_id
        # Signed as plain bytes, because PyJWT refuses to write some of the odd claims that a test may want.
        return jwt.PyJWS().encode(json.dumps(payload | dict(claims or {})).encode(), self._key)

    def __call__(self, request: Request) -> Response:
        found = self.event_for(request)
        if isinstance(found, Response):
            return found
        result = self._invoke(*found).result
        if result is None or any(re.search(r"[^\t -~]", value) for value in result["headers"].values()):
            return json_response({"message": "Internal Server Error"}, 500)
        body = base64.b64decode(result["body"]) if result.get("isBase64Encoded") else result["body"].encode()
        return Response(result["statusCode"], body, result["headers"])

    def event_for(self, request: Request) -> tuple[str, dict[str, Any]] | Response:
        """The function and its event, or the gateway's own refusal."""
        for route, pattern in self._routes:
            if route.method in ("ANY", request.method) and (match := pattern.fullmatch(request.path)):
                event = _event(request, route.key, match.groupdict())
                if not route.public:
                    if (claims := self._claims(request)) is None:
                        return json_response({"message": "Unauthorized"}, 401, {"WWW-Authenticate": "Bearer"})
                    event["requestContext"]["authorizer"] = {"jwt": {"claims": claims, "scopes": None}}
                return route.function, event
        return json_response({"message": "Not Found"} | self._hint(request), 404)

    def _hint(self, request: Request) -> dict[str, str]:
        """API Gateway gives none. The sandbox names the route that is nearest to what was called."""
        called = request.path.rstrip("/").split("/")

        def likeness(route: template.GatewayRoute) -> float:
            known = route.path.split("/")
            offset = 0 if "v1" in called else 1
            filled = [
                called[n - offset] if "{" in part and n - offset < len(called) else part for n, part in enumerate(known)
            ]
            ratio = SequenceMatcher(None, "/".join(called), "/".join(filled)).ratio()
            return ratio + 0.01 * (route.method in ("ANY", request.method)) - 0.001 * route.path.count("{")

        nearest = max((route for route, _ in self._routes if route.method != "OPTIONS"), key=likeness)
        return {"hint": f"no route matches; did you mean {nearest.key}?"}

    def _claims(self, request: Request) -> dict[str, str] | None:
        token = re.sub(r"(?i)^bearer ", "", request.headers.get("authorization", ""))
        try:
            # Any audience passes: the sandbox has no list of them, and the functions refuse an unknown app.
            claims = jwt.decode(token, self._key, ["HS256"], issuer=ISSUER, options={"verify_aud": False})
        except (jwt.PyJWTError, TypeError):  # the second is PyJWT's answer to a time that is no number
            return None
        return {name: _as_text(value) for name, value in claims.items()}


def _as_text(claim: object) -> str:
    """API Gateway hands every claim over as a string, written the way that Go prints values."""
    match claim:
        case list():
            return f"[{' '.join(map(_as_text, claim))}]"
        case dict():
            return f"map[{' '.join(f'{name}:{_as_text(value)}' for name, value in sorted(claim.items()))}]"
        case bool():
            return str(claim).lower()
        case None:
            return "<nil>"
    return str(claim)


def _event(request: Request, route_key: str, parameters: dict[str, str]) -> dict[str, Any]:
    event: dict[str, Any] = {
        "version": "2.0",
        "routeKey": route_key,
        "rawPath": request.path,
        "rawQueryString": request.raw_query,
        "headers": request.headers,
        "requestContext": {
            "domainName": request.headers.get("host", ""),
            "http": {"method": request.method, "path": request.path, "protocol": "HTTP/1.1", "sourceIp": "127.0.0.1"},
            "requestId": secrets.token_hex(8),
            "routeKey": route_key,
            "stage": "$default",
        },
        "isBase64Encoded": False,
    }
    if parameters:
        event["pathParameters"] = {name: unquote(value) for name, value in parameters.items()}
    if request.body:
        event |= {"body": base64.b64encode(request.body).decode(), "isBase64Encoded": True}
        if request.headers.get("content-type", "").startswith(("application/json", "text/")):
            with suppress(UnicodeDecodeError):
                event |= {"body": request.body.decode(), "isBase64Encoded": False}
    return event
