"""The token endpoint, with refresh and client credentials, and revocation (RFC 7009)."""

import base64
import hashlib
from functools import partial
from typing import Any

from token_broker_tools.simulators.base import oauth_error, require
from token_broker_tools.simulators.openid import dpop
from token_broker_tools.simulators.openid.authentication import METHODS
from token_broker_tools.simulators.openid.server import AccessToken, Grant, Server
from token_broker_tools.web import Request, Response, json_response

_ID_TOKEN_LIFE = 600


def install(server: Server) -> None:
    server.endpoint("token_endpoint", "POST", "/token", _token)
    server.endpoint("revocation_endpoint", "POST", "/revoke", _revoke)
    server.grant_types["refresh_token"] = partial(_refresh, server)
    server.grant_types["client_credentials"] = partial(_client_credentials, server)
    server.metadata["token_endpoint_auth_methods_supported"] = METHODS


def issue(server: Server, grant: Grant, nonce: str | None = None) -> dict[str, Any]:
    """A token reply."""
    access_token = server.issue("access")
    server.access_tokens[access_token] = AccessToken(grant, server.now() + server.token_life, server.proven_key)
    reply: dict[str, Any] = {
        "access_token": access_token,
        "token_type": "DPoP" if server.proven_key else "Bearer",
        "expires_in": server.token_life,
        "scope": server.scope_separator.join(grant.scopes),
    }
    if grant.details:
        reply["authorization_details"] = grant.details
    lasts = "offline_access" in grant.scopes or (server.refreshes_unasked and grant.subject is not None)
    if lasts and (grant.refresh_token is None or server.rotates_refresh_tokens):
        reply["refresh_token"] = grant.refresh_token = server.issue("refresh")
        server.refresh_tokens[grant.refresh_token] = grant
    if "openid" in grant.scopes:
        reply["id_token"] = _id_token(server, grant, access_token, nonce)
    return reply


def _id_token(server: Server, grant: Grant, access_token: str, nonce: str | None) -> str:
    now, digest = int(server.now()), hashlib.sha256(access_token.encode()).digest()
    claims = server.claims_for(grant) | {
        "iat": now,
        "exp": now + _ID_TOKEN_LIFE,
        "auth_time": grant.authenticated_at,
        "at_hash": base64.urlsafe_b64encode(digest[:16]).decode().rstrip("="),
        "nonce": nonce,
        "acr": grant.acr,
    }
    token = server.signed({name: value for name, value in claims.items() if value is not None}, encrypted=True)
    server.confidential.add(token)
    return token


def _token(server: Server, request: Request) -> Response:
    require(request.form and not request.raw_query, "the parameters must be a form in the body")
    server.authenticate(request)
    server.proven_key = dpop.proven_key(server, request, None) if server.client.dpop else None
    grant_type = request.form.get("grant_type", "")
    require(grant_type in server.grant_types, "unknown grant_type", "unsupported_grant_type")
    return json_response(server.grant_types[grant_type](request), headers={"Cache-Control": "no-store"})


def _refresh(server: Server, request: Request) -> dict[str, Any]:
    token = request.form.get("refresh_token", "")
    grant = server.refresh_tokens.get(token)
    if grant is None or grant.revoked:
        raise oauth_error("invalid_grant", "the refresh token is unknown or revoked")
    if token != grant.refresh_token:
        grant.revoked = (
            True  # RFC 9700, section 4.14.2: a thief or the client has the newer one, and none can tell which
        )
        server.ledger["refresh tokens reused"] += 1
        raise oauth_error("invalid_grant", "the refresh token was used before, so the grant has ended")
    require(set(request.form.get("scope", "").split()) <= set(grant.scopes), "a scope is new", "invalid_scope")
    server.ledger["refreshes"] += 1
    return issue(server, grant)


def _client_credentials(server: Server, request: Request) -> dict[str, Any]:
    require(server.client.method != "none", "a public client has no credentials", "unauthorized_client")
    scopes = request.form.get("scope", "").split()
    require(set(scopes) <= server.client_scopes, "a scope is not for a client itself", "invalid_scope")
    server.ledger["client tokens"] += 1
    return issue(server, Grant(scopes))


def _revoke(server: Server, request: Request) -> Response:
    """A refresh token ends its grant. An access token ends only itself, unless the grant has nothing else."""
    server.authenticate(request)
    token = request.form.get("token", "")
    require(token, "no token is given")
    grant = server.refresh_tokens.get(token)
    if (access := server.access_tokens.pop(token, None)) and access.grant.refresh_token is None:
        grant = access.grant
    if grant is not None and not grant.revoked:
        grant.revoked = True
        server.ledger["revocations"] += 1
    return Response()
