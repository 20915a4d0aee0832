"""OAuth's authorization code: for one resource, for a login that comes before it, or at a bank that has none."""

import re
from urllib.parse import parse_qsl, urlsplit

from msgspec.structs import replace

from token_broker.core.errors import BrokerError, Code
from token_broker.core.secret import Secret
from token_broker.flows.records import FlowSecrets
from token_broker.oauth import discovery, pkce
from token_broker.providers.psd2 import addresses
from token_broker.providers.psd2.addresses import Unfollowable
from token_broker.providers.psd2.bank import Bank, to_hold
from token_broker.providers.psd2.orders import Order
from token_broker.providers.psd2.resources import require_success
from token_broker.providers.psd2.settings import AuthorizeParameter, Settings
from token_broker.providers.psd2.steps import login_page
from token_broker.providers.psd2.steps.trip import Trip, Way
from token_broker.wire import jsontext
from token_broker.wire.messages import Outgoing

_SERVICE_SCOPE = re.compile(r"(?<![^\s,])(AIS|PIS|SBS|PIIS):\s*([^\s,]+)", re.IGNORECASE)
_AUTHORIZE_PATH = re.compile(r"/(authori[sz]e|auth)(/(?!.*\.well-known)|\.|\Z)")


def at_the_configured_endpoint(bank: Bank, order: Order, way: Way, resource_id: str | None) -> Trip:
    verifier, parameters = _request(bank, order, way, resource_id)
    return Trip(
        "code", login_page.url(bank, order, parameters), FlowSecrets(verifier, held=_to_repeat(bank, parameters))
    )


def by_link(bank: Bank, order: Order, way: Way, resource_id: str, link: str) -> Trip:
    """`scaOAuth` should lead to metadata. Some banks give the authorization endpoint there instead."""
    if is_authorization_request(link) or _AUTHORIZE_PATH.search(urlsplit(link).path):
        endpoint, learnt = addresses.for_the_browser(bank.settings, link, "scaOAuth"), {}
    else:
        endpoints = _metadata(bank, link)
        endpoint, learnt = endpoints.authorization_endpoint, to_hold(endpoints)
    if named := dict(parse_qsl(urlsplit(endpoint).query)).get("redirect_uri"):
        learnt["sent_redirect_uri"] = Secret(named)
        # The bank has copied the URI for a plain redirect. Its state must not meet a different one on the return.
        if (state := dict(parse_qsl(urlsplit(named).query)).get("state", "")).startswith(way.state):
            way = Way(way.redirect_uri, state)
    verifier, parameters = _request(bank, order, way, resource_id)
    held = learnt | _to_repeat(bank, parameters)
    return Trip("code", login_page.completed(endpoint, parameters), FlowSecrets(verifier, held=held))


def is_authorization_request(link: str) -> bool:
    return ("response_type", "code") in parse_qsl(urlsplit(link).query)


def names_another_resource(granted: str, service: str, resource_id: str) -> bool:
    """Few banks echo the scope that was asked for, so nothing else about it proves anything."""
    named = _SERVICE_SCOPE.findall(granted)
    return any(each.upper() != service or its_id.lower() != resource_id.lower() for each, its_id in named)


def authorize_parameters(
    settings: Settings, service: str, resource_id: str | None, redirect_uri: str, state: str, verifier: Secret | None
) -> dict[str, str]:
    standard: dict[AuthorizeParameter, str] = {
        "response_type": settings.response_type,
        "client_id": settings.client_id,
        "scope": settings.scope_for(service, resource_id),
        "state": state,
        "redirect_uri": redirect_uri,
    }
    if verifier is not None:
        standard["code_challenge_method"] = settings.challenge_method
        standard["code_challenge"] = pkce.challenge(verifier, settings.challenge_encoding)
    parameters = {settings.parameter_names.get(name, name): value for name, value in standard.items()}
    if settings.id_placement == "parameter" and resource_id is not None:
        parameters |= {name: resource_id for each, name in settings.id_parameters.items() if each == service}
    return parameters | settings.extra_parameters


def _request(bank: Bank, order: Order, way: Way, resource_id: str | None) -> tuple[Secret | None, dict[str, str]]:
    settings = bank.settings
    verifier = pkce.new_verifier(settings.verifier_length) if settings.pkce else None
    parameters = authorize_parameters(settings, order.service, resource_id, way.redirect_uri, way.state, verifier)
    return verifier, parameters | {settings.parameter_names.get("client_id", "client_id"): bank.client_id()}


def _to_repeat(bank: Bank, parameters: dict[str, str]) -> dict[str, Secret]:
    """The parameters that this bank wants again at its token endpoint."""
    settings = bank.settings
    wanted: dict[AuthorizeParameter, bool] = {
        "scope": settings.scope_in_exchange,
        "redirect_uri": settings.redirect_uri_in_refresh,
    }
    return {name: Secret(parameters[settings.parameter_names.get(name, name)]) for name in wanted if wanted[name]}


def _metadata(bank: Bank, link: str) -> discovery.Endpoints:
    """It can differ for each resource, so it is never cached."""
    settings = bank.settings
    url = addresses.for_the_broker(settings, link, "scaOAuth")
    incoming = bank.send(Outgoing("GET", url, {**bank.headers(), "Accept": "application/json"}))
    try:
        require_success(incoming, "its metadata")
        document = jsontext.object_or_empty(incoming.body)
        # The browser's endpoint is held to the rule for any other link that is handed out.
        found = discovery.endpoints_in(document | {"authorization_endpoint": url}, url, mutual_tls=True)
    except BrokerError as error:
        if error.code in (Code.not_configured, Code.provider_rejected_request):
            raise Unfollowable(f"{error.cause}; the bank's scaOAuth link cannot be used") from None
        raise
    if settings.issuer not in (None, found.issuer):
        raise Unfollowable(f"the bank's metadata names another issuer; the operator must check {bank.label}.issuer")
    addresses.for_the_broker(settings, found.token_endpoint, "token_endpoint")
    if found.revocation_endpoint is not None and settings.revocation_endpoint is None:
        addresses.for_the_broker(settings, found.revocation_endpoint, "revocation_endpoint")
    page = addresses.for_the_browser(settings, str(document.get("authorization_endpoint")), "authorization_endpoint")
    return replace(found, authorization_endpoint=page)
