"""Starting a flow, and publishing the broker's keys."""

import msgspec

from token_broker.api.call import Call, PublicCall
from token_broker.api.idempotency import DAY, Action, Turn
from token_broker.api.service import Route
from token_broker.connections import renewal
from token_broker.core.errors import BrokerError, Code
from token_broker.core.identifiers import random_secret
from token_broker.core.secret import Secret
from token_broker.flows import start
from token_broker.flows.records import FlowSecrets, FlowView
from token_broker.oauth import dpop, own_keys, par, pkce, request_object
from token_broker.oauth.own_keys import KeySet
from token_broker.providers.oauth import decoupled, parameters
from token_broker.providers.oauth.parameters import OauthFlowRequest
from token_broker.providers.oauth.records import ASK_ABOUT_THE_PAYMENT, OauthFlow
from token_broker.providers.oauth.server import Server
from token_broker.wire.messages import with_query

_VERIFIER_LENGTH = 64


def start_oauth_flow(call: Call, request: OauthFlowRequest) -> FlowView:
    """Start a login or an authorization at a standard provider."""
    server = Server(call.runtime, call.label)
    check, begin = (decoupled.check, decoupled.begin) if request.decoupled else (_check, _begin)
    check(call, server, request)
    scopes = parameters.scopes_for(server.settings, request)
    parameters.check_details(server.settings, request)
    pays = parameters.pays(server.settings, request)
    if pays and isinstance(request.connection_id, str):
        renewal.check(call, request.connection_id, moves_money=True)
    if (key := call.request.idempotency_key()) is None:
        return begin(call, server, request, scopes, None)
    action = Action(
        space=call.caller.app_name,
        key=key,
        request=request,
        find_out=ASK_ABOUT_THE_PAYMENT if pays else decoupled.PROMPT_ANEW if request.decoupled else "repeat the call",
        moves_money=pays,
        repeatable=not request.decoupled,  # a link that no one got does nothing, but a prompt reaches the user
        life=30 * DAY if pays else DAY,
    )
    return start.once(call, action, OauthFlow, lambda turn: begin(call, server, request, scopes, turn))


def read_oauth_jwks(call: PublicCall) -> KeySet:
    """The broker's signing and encryption keys, for the provider to read."""
    server = Server(call.runtime, call.label)
    return own_keys.key_set(server, server.settings.decryption_keys, None)


def _check(call: Call, server: Server, request: OauthFlowRequest) -> None:
    if not request.return_uri:
        raise BrokerError(Code.invalid_request, "`return_uri` is missing; send it, or `decoupled: true`")
    start.check_return_uri(call, request.return_uri)
    if request.binding_message is not None:
        raise BrokerError(Code.invalid_request, "`binding_message` is for a flow with `decoupled: true`; remove it")


def _begin(call: Call, server: Server, request: OauthFlowRequest, scopes: list[str], turn: Turn | None) -> FlowView:
    settings, endpoint = server.settings, server.endpoints().authorization_endpoint
    start.admit(call)
    state, held = random_secret(), server.new_grant_secrets()
    verifier = pkce.new_verifier(_VERIFIER_LENGTH) if settings.pkce else None
    nonce = random_secret() if settings.protocol == "oidc" else None
    own = {
        "response_type": "code",
        "client_id": settings.client_id,
        "redirect_uri": call.redirect_uri(),
        "state": state,
        "nonce": nonce,
        "code_challenge": pkce.challenge(verifier) if verifier else None,
        "code_challenge_method": "S256" if verifier else None,
        "dpop_jkt": dpop.thumbprint(held[dpop.HELD_AS]) if settings.dpop else None,
        "response_mode": None if settings.response_mode == "query" else settings.response_mode,
        "ui_locales": request.language if nonce else None,
        # OpenID Connect Core, section 11: without this, a provider ignores offline_access.
        "prompt": "consent" if nonce and "offline_access" in scopes else None,
    }
    url = with_query(endpoint, _for_the_browser(server, parameters.for_provider(settings, request, scopes, own)))
    secrets = FlowSecrets(verifier, Secret(nonce) if nonce else None, held=held)
    pays = parameters.pays(settings, request)
    row = start.new_redirect_flow(call, OauthFlow, request, state, " ".join(scopes), secrets, pays=pays)
    if row.data.redirect is not None:
        row = row.changed(redirect=msgspec.structs.replace(row.data.redirect, carried=settings.carried))
    call.runtime.store.write(row, *start.remembered(turn, row, url))
    return start.started(call, row, url)


def _for_the_browser(server: Server, asked: dict[str, str]) -> dict[str, str]:
    settings, endpoints = server.settings, server.endpoints()
    # Details may name accounts and amounts, so they stay out of the browser wherever the provider lets them.
    may_push_details = "authorization_details" in asked and endpoints.pushed_authorization_request_endpoint
    is_pushed = settings.par or endpoints.requires_par or may_push_details
    if settings.request_object:
        outer = ("client_id",) if is_pushed else settings.outer_parameters
        asked = request_object.wrap(server, asked, server.request_audience(), outer)
    return par.push(server, asked) if is_pushed else asked


ROUTES = (
    Route("POST /v1/oauth/{name}/flows", start_oauth_flow, body=OauthFlowRequest, status=201),
    Route("GET /v1/oauth/{name}/jwks", read_oauth_jwks, "public", headers=own_keys.CACHEABLE),
)
