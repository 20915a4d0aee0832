"""Starting a flow, and publishing the broker's keys."""

from typing import Annotated

from msgspec import Meta

from token_broker.api.call import Call, PublicCall
from token_broker.api.idempotency import DAY, Action, Turn
from token_broker.api.service import Route
from token_broker.core.errors import BrokerError, Code
from token_broker.core.identifiers import random_secret
from token_broker.core.secret import Secret
from token_broker.flows import start
from token_broker.flows.records import Flow, FlowSecrets, FlowView
from token_broker.oauth import own_keys, pkce
from token_broker.oauth.own_keys import KeySet
from token_broker.providers.oauth.server import Server
from token_broker.providers.oauth.settings import Scope, Settings
from token_broker.wire.messages import with_query

_VERIFIER_LENGTH = 64


class OauthFlowRequest(start.StartRequest, frozen=True, kw_only=True):
    """Without `scopes`, it asks for all that the provider's settings list."""

    scopes: Annotated[tuple[Scope, ...], Meta(max_length=50)] | None = None
    login_hint: Annotated[str, Meta(min_length=1, max_length=255)] | None = None


def start_oauth_flow(call: Call, request: OauthFlowRequest) -> FlowView:
    """Start a login or an authorization at a standard provider."""
    server = Server(call.runtime, call.label)
    start.check_return_uri(call, request.return_uri)
    scopes = _scopes(server.settings, request)
    if (key := call.request.idempotency_key()) is None:
        return _begin(call, server, request, scopes, None)
    action = Action(space=call.caller.app_name, key=key, request=request, moves_money=False, repeatable=True, life=DAY)
    return start.once(call, action, Flow, lambda turn: _begin(call, server, request, scopes, turn))


def read_oauth_jwks(call: PublicCall) -> KeySet:
    """The broker's signing and encryption keys, for the provider to read."""
    server = Server(call.runtime, call.label)
    return own_keys.key_set(server, server.settings.decryption_keys, None)


def _begin(call: Call, server: Server, request: OauthFlowRequest, scopes: list[str], turn: Turn | None) -> FlowView:
    settings, endpoint = server.settings, server.endpoints().authorization_endpoint
    start.admit(call)
    state, verifier, scope = random_secret(), pkce.new_verifier(_VERIFIER_LENGTH), " ".join(scopes)
    nonce = random_secret() if settings.protocol == "oidc" else None
    max_age = settings.max_authentication_age_seconds
    parameters = {
        "response_type": "code",
        "client_id": settings.client_id,
        "redirect_uri": call.redirect_uri(),
        "scope": scope,
        "state": state,
        "nonce": nonce,
        "code_challenge": pkce.challenge(verifier),
        "code_challenge_method": "S256",
        "response_mode": None if settings.response_mode == "query" else settings.response_mode,
        "ui_locales": request.language if nonce else None,
        # OpenID Connect Core, section 11: without this, a provider ignores offline_access.
        "prompt": "consent" if nonce and "offline_access" in scopes else None,
        "acr_values": " ".join(settings.required_acr),
        "max_age": None if max_age is None else str(max_age),
        **settings.extra_parameters,
        **({"login_hint": request.login_hint} if request.login_hint else {}),
    }
    url = with_query(endpoint, {name: value for name, value in parameters.items() if value})
    secrets = FlowSecrets(verifier, Secret(nonce) if nonce else None)
    row = start.new_redirect_flow(call, Flow, request, state, scope, secrets)
    call.runtime.store.write(row, *start.remembered(turn, row, url))
    return start.started(call, row, url)


def _scopes(settings: Settings, request: OauthFlowRequest) -> list[str]:
    mandatory = ["openid"] if settings.protocol == "oidc" else []
    asked = settings.scopes if request.scopes is None else request.scopes
    if not set(asked) <= {*settings.scopes, *mandatory}:
        raise BrokerError(Code.invalid_scope, f"`scopes` may hold {', '.join(settings.scopes) or 'nothing'}")
    return list(dict.fromkeys([*mandatory, *asked]))


ROUTES = (
    Route("POST /v1/oauth/{name}/flows", start_oauth_flow, body=OauthFlowRequest, status=201),
    Route("GET /v1/oauth/{name}/jwks", read_oauth_jwks, "public", headers=own_keys.CACHEABLE),
)
