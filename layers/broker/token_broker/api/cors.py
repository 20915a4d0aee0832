"""Letting a web app at another origin call the API (the Fetch standard's CORS protocol).

The functions answer for themselves, and the gateway has no CORS settings. So broker.toml is the only list of origins.
"""

from collections.abc import Mapping
from typing import Any

from token_broker.api.caller import Caller
from token_broker.api.replies import Reply
from token_broker.api.request import Request
from token_broker.core.errors import BrokerError, Code
from token_broker.runtime.function import Function
from token_broker.runtime.process import Runtime

_EXPOSED = "Broker-Error, Broker-Next-Page, Broker-Request-Id, Broker-Time, Link, Location, Retry-After, X-Request-ID"
_PREFLIGHT = {
    "Access-Control-Allow-Methods": "GET, HEAD, POST, PUT, PATCH, DELETE",
    "Access-Control-Allow-Headers": "Accept, Authorization, Broker-User-Present, Content-Type, DPoP, Idempotency-Key",
    "Access-Control-Max-Age": "7200",
}


def headers_for(runtime: Runtime, request: Request) -> dict[str, str]:
    """Errors get them too, since a script can read no reply without them."""
    if not runtime.config.origins:
        return {}
    origin = request.headers.get("origin")
    if origin not in runtime.config.origins:
        return {"Vary": "Origin"}
    return {"Vary": "Origin", "Access-Control-Allow-Origin": origin, "Access-Control-Expose-Headers": _EXPOSED}


def require_own_origin(runtime: Runtime, request: Request, caller: Caller) -> None:
    """A preflight has no token, so it passes for any app's origin. The call itself must come from this app's."""
    origin = request.headers.get("origin")
    if origin in runtime.config.origins and origin not in caller.app.origins:
        detail = f"this origin is another app's; add it to apps.{caller.app_name}.origins"
        raise BrokerError(Code.not_permitted, detail)


class Preflight(Function):
    def run(self, runtime: Runtime, event: Mapping[str, Any]) -> dict[str, Any]:
        request, log = Request(event), runtime.log
        headers = headers_for(runtime, request)
        is_allowed = "Access-Control-Allow-Origin" in headers
        log.route, log.status, log.outcome = request.route, 204, "ok" if is_allowed else "unknown_origin"
        return Reply(204, headers=headers | _PREFLIGHT if is_allowed else headers).for_gateway(log.request_id)
