"""A login that the user approves on another device (CIBA, poll mode). A consent page stands for that device."""

import secrets
from dataclasses import dataclass
from functools import partial
from typing import Any

from token_broker_tools.simulators.base import oauth_error, require
from token_broker_tools.simulators.openid import requests, tokens
from token_broker_tools.simulators.openid.server import Grant, Server
from token_broker_tools.web import Request, Response, json_response

_LIFE = 600


@dataclass
class _Waiting:
    grant: Grant
    expires_at: float
    interval: int
    polled_at: float
    approved: bool | None = None


def install(server: Server) -> None:
    waiting: dict[str, _Waiting] = {}
    server.endpoint("backchannel_authentication_endpoint", "POST", "/backchannel", partial(_start, waiting))
    server.grant_types["urn:openid:params:grant-type:ciba"] = partial(_poll, waiting, server)
    server.metadata["backchannel_token_delivery_modes_supported"] = ["poll"]


def _start(waiting: dict[str, _Waiting], server: Server, request: Request) -> Response:
    server.authenticate(request)
    asked = server.last_request = requests.unwrapped(server, request.form)
    scopes, now = server.scopes_in(asked), server.now()
    require("openid" in scopes and set(scopes) <= server.scopes, "a scope is missing or unknown", "invalid_scope")
    require(asked.get("login_hint") == server.user["email"], "no such user", "unknown_user_id")
    grant = Grant(scopes, server.user["sub"], acr=next(iter(asked.get("acr_values", "").split()), None))
    request_id, page = server.issue("login"), secrets.token_urlsafe(12)
    login = waiting[request_id] = _Waiting(grant, now + _LIFE, server.poll_interval, now)

    def decided(approved: bool) -> Response:
        login.approved, grant.authenticated_at = approved, int(server.now())
        return Response(200, b"Thank you. Go back to the other device.", {"Content-Type": "text/plain"})

    server.ask(f"Log in on another device? {asked.get('binding_message', '')}", decided, page)
    server.prompts.append(f"{server.browser_url}/consent/{page}")
    return json_response({"auth_req_id": request_id, "expires_in": _LIFE, "interval": login.interval})


def _poll(waiting: dict[str, _Waiting], server: Server, request: Request) -> dict[str, Any]:
    request_id, now = request.form.get("auth_req_id", ""), server.now()
    server.ledger["polls"] += 1
    require(request_id in waiting, "the request is unknown or used", "invalid_grant")
    login = waiting[request_id]
    require(now < login.expires_at, "the request has expired", "expired_token")
    is_early, login.polled_at = now < login.polled_at + login.interval, now
    if is_early:
        login.interval += 5
        server.ledger["early polls"] += 1
        raise oauth_error("slow_down", "keep to the interval")
    require(login.approved is not None, "the user has not answered", "authorization_pending")
    del waiting[request_id]
    require(login.approved, "the user said no", "access_denied")
    server.ledger["exchanges"] += 1
    return tokens.issue(server, login.grant)
