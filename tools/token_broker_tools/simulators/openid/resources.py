"""What an access token opens: userinfo, a user's notes, and a report for the client itself."""

from functools import partial

from token_broker_tools.simulators.base import Refusal, bearer, require
from token_broker_tools.simulators.openid import dpop
from token_broker_tools.simulators.openid.server import Grant, Server
from token_broker_tools.web import Request, Response, json_response


def install(server: Server) -> None:
    notes = [{"id": 1, "text": "Buy milk"}]
    server.endpoint("userinfo_endpoint", "GET", "/userinfo", _userinfo)
    server.route("GET", "/api/notes", partial(_read_notes, server, notes))
    server.route("POST", "/api/notes", partial(_add_note, server, notes))
    server.route("GET", "/api/reports/logins", partial(_report, server))


def grant_of(server: Server, request: Request, *scopes: str) -> Grant:
    """Any one of `scopes` is enough, and with none any token is. The refusals are those of RFC 6750, section 3."""
    scheme, _, text = request.headers.get("authorization", "").partition(" ")
    key = dpop.proven_key(server, request, text) if scheme == "DPoP" else None
    token = server.access_tokens.get(text if key else bearer(request))
    if token is None or token.grant.revoked or token.expires_at <= server.now() or server.switches.expired_token:
        raise _challenge(401, "invalid_token")
    if token.key != key:
        raise _challenge(401, "invalid_token")
    if scopes and set(scopes).isdisjoint(token.grant.scopes):
        raise _challenge(403, "insufficient_scope")
    return token.grant


def _challenge(status: int, error: str) -> Refusal:
    return Refusal(json_response({"error": error}, status, {"WWW-Authenticate": f'Bearer error="{error}"'}))


def _userinfo(server: Server, request: Request) -> Response:
    return userinfo_for(server, grant_of(server, request, "openid", "profile"))


def userinfo_for(server: Server, grant: Grant) -> Response:
    claims = server.claims_for(grant)
    server.ledger["userinfo"] += 1
    if server.client.userinfo == "json":
        return json_response(claims)
    token = server.signed(claims, encrypted=server.client.userinfo == "encrypted")
    return Response(200, token.encode(), {"Content-Type": "application/jwt"})


def _read_notes(server: Server, notes: list[dict[str, object]], request: Request) -> Response:
    grant_of(server, request, "notes")
    return json_response({"notes": notes})


def _add_note(server: Server, notes: list[dict[str, object]], request: Request) -> Response:
    grant_of(server, request, "notes")
    text = request.json().get("text")
    require(isinstance(text, str), "a note has a text")
    server.ledger["notes added"] += 1
    notes.append({"id": len(notes) + 1, "text": text})
    return json_response(notes[-1], 201)


def _report(server: Server, request: Request) -> Response:
    grant_of(server, request, "reports")
    return json_response({"logins": server.ledger["exchanges"]})
