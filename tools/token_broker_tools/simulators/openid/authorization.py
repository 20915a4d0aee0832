"""The authorization code flow: the request, the user's answer, the way back, and redeeming the code."""

import base64
import hashlib
import json
import re
from dataclasses import dataclass
from functools import partial
from html import escape
from typing import Any
from urllib.parse import parse_qsl, urlencode

from token_broker_tools.simulators.base import require
from token_broker_tools.simulators.openid import requests, tokens
from token_broker_tools.simulators.openid.server import Grant, Server
from token_broker_tools.web import Request, Response

_CODE_LIFE = 600
_FORM_POST = """<!doctype html><html lang="en"><meta charset="utf-8"><title>Returning</title>
<body onload="document.forms[0].submit()"><form method="post" action="{action}">{inputs}
<noscript><button>Continue</button></noscript></form></body></html>"""


@dataclass
class _Code:
    grant: Grant
    asked: dict[str, str]
    expires_at: float


def install(server: Server) -> None:
    codes: dict[str, _Code] = {}
    pushed: requests.Pushed = {}
    authorize = partial(_authorize, codes, pushed)
    server.endpoint("authorization_endpoint", "GET", "/authorize", authorize, browser=True)
    server.endpoint("pushed_authorization_request_endpoint", "POST", "/par", partial(requests.push, pushed, _check))
    server.grant_types["authorization_code"] = partial(_redeem, codes, server)
    server.metadata |= {
        "response_types_supported": ["code"],
        "response_modes_supported": ["query", "form_post", "jwt"],
        "code_challenge_methods_supported": ["S256"],
        "authorization_response_iss_parameter_supported": True,
    }


def _authorize(codes: dict[str, _Code], pushed: requests.Pushed, server: Server, request: Request) -> Response:
    require(len(parse_qsl(request.raw_query, keep_blank_values=True)) == len(request.query), "a parameter is repeated")
    asked = server.last_request = requests.from_browser(pushed, server, request.query)
    _check(server, asked)

    def decided(approved: bool) -> Response:
        if not approved:
            return _send_back(server, asked, {"error": server.cancelled})
        code = server.issue("code")
        codes[code] = _Code(_grant(server, asked), asked, server.now() + _CODE_LIFE)
        return _send_back(server, asked, {"code": code} | server.further_answer)

    return server.ask(f"An app asks you to log in, and for: {', '.join(server.scopes_in(asked))}.", decided)


def _check(server: Server, asked: dict[str, str]) -> None:
    """A real provider sends most of these errors back to the client. Here they stop the browser, to be seen."""
    require(asked.get("client_id") == server.client.id, "unknown client_id")
    require(asked.get("redirect_uri") == server.client.redirect_uri, "redirect_uri is not the registered one")
    require(asked.get("response_type") == "code", "response_type must be code", "unsupported_response_type")
    require(asked.get("response_mode", "query") in server.metadata["response_modes_supported"], "unknown response_mode")
    require(asked.get("state"), "state is needed")
    if server.wants_pkce:
        require(asked.get("code_challenge_method") == "S256", "code_challenge_method must be S256")
        require(re.fullmatch(r"[A-Za-z0-9_-]{43}", asked.get("code_challenge", "")), "code_challenge is malformed")
    scopes, known = set(server.scopes_in(asked)), server.scopes
    require(scopes <= known and bool(scopes) == bool(known), "a scope is missing or unknown", "invalid_scope")
    require("openid" not in scopes or asked.get("nonce") or not server.wants_nonce, "nonce is needed with openid")
    server.check_further(asked)


def _grant(server: Server, asked: dict[str, str]) -> Grant:
    scopes = server.scopes_in(asked)
    # OpenID Connect Core, section 11: without prompt=consent, a request for offline access is ignored.
    if "openid" in scopes and "consent" not in asked.get("prompt", "").split():
        scopes = [scope for scope in scopes if scope != "offline_access"]
    acr = next(iter(asked.get("acr_values", "").split()), None)
    return Grant(
        scopes,
        server.user["sub"],
        int(server.now()),
        acr,
        details=json.loads(asked.get("authorization_details", "null")),
    )


def _send_back(server: Server, asked: dict[str, str], answer: dict[str, str]) -> Response:
    answer = answer | {"state": asked["state"]}
    if asked.get("response_mode") == "jwt":
        answer = {"response": server.signed(answer | {"exp": int(server.now()) + _CODE_LIFE})}
    elif server.metadata.get("authorization_response_iss_parameter_supported"):
        answer["iss"] = server.issuer
    if asked.get("response_mode") != "form_post":
        return Response(303, headers={"Location": f"{asked['redirect_uri']}?{urlencode(answer)}"})
    inputs = "".join(f'<input type="hidden" name="{name}" value="{escape(value)}">' for name, value in answer.items())
    page = _FORM_POST.format(action=escape(asked["redirect_uri"]), inputs=inputs)
    return Response(200, page.encode(), {"Content-Type": "text/html; charset=utf-8", "Cache-Control": "no-store"})


def _redeem(codes: dict[str, _Code], server: Server, request: Request) -> dict[str, Any]:
    form = request.form
    server.ledger["codes presented"] += 1
    require(form.get("code") in codes, "the code is unknown or used", "invalid_grant")
    code, verifier = codes.pop(form["code"]), form.get("code_verifier", "")
    require(server.now() < code.expires_at, "the code has expired", "invalid_grant")
    require(form.get("redirect_uri") == code.asked["redirect_uri"], "redirect_uri differs", "invalid_grant")
    if server.wants_pkce:
        require(re.fullmatch(r"[A-Za-z0-9._~-]{43,128}", verifier), "code_verifier is malformed", "invalid_grant")
        server.confidential.add(verifier)
        challenge = base64.urlsafe_b64encode(hashlib.sha256(verifier.encode()).digest()).decode().rstrip("=")
        require(challenge == code.asked["code_challenge"], "code_verifier is not the challenge's", "invalid_grant")
    require(code.asked.get("dpop_jkt") in (None, server.proven_key), "the DPoP key is another", "invalid_grant")
    server.ledger["exchanges"] += 1
    return tokens.issue(server, code.grant, code.asked.get("nonce"))
