"""Starting an identification."""

from typing import Annotated, Literal

from msgspec import Meta

from token_broker.api.call import Call, Word
from token_broker.api.service import Route
from token_broker.core.errors import BrokerError, Code
from token_broker.core.identifiers import random_secret
from token_broker.core.secret import Secret
from token_broker.flows import start
from token_broker.flows.records import Flow, FlowSecrets, FlowView
from token_broker.oauth import request_object
from token_broker.providers.checkout.service import IdentityService
from token_broker.providers.checkout.settings import Language, Purpose, Settings
from token_broker.wire.messages import with_query

_MANDATORY_SCOPES = ("openid", "personal_identity_code")


class CheckoutFlowRequest(start.StartRequest, frozen=True, kw_only=True):
    """Without `idp`, the provider shows its own identification wall."""

    scopes: Annotated[tuple[Word, ...], Meta(max_length=20)] | None = None
    purpose: Purpose | None = None
    idp: Annotated[Word, Meta(description="An `ftn_idp_id` from the identification wall.")] | None = None
    language: Language | None = None
    prompt: Literal["consent"] | None = None


def start_checkout_flow(call: Call, request: CheckoutFlowRequest) -> FlowView:
    """Start a strong identification."""
    broker = IdentityService(call.runtime, call.label)
    settings = broker.settings
    start.check_return_uri(call, request.return_uri)
    scope = _scope(call, settings, request)
    start.admit(call)
    state, nonce = random_secret(), random_secret()
    optional = {
        "ftn_idp_id": request.idp,
        "ftn_spname": _service_name(settings, request.language),
        "ui_locales": request.language,
        "prompt": request.prompt,
        "acr_values": " ".join(settings.required_acr),
    }
    parameters = {
        "client_id": settings.client_id,
        "response_type": "code",
        "redirect_uri": call.redirect_uri(),
        "scope": _as_sent(settings, scope),
        "state": state,
        "nonce": nonce,
    } | {name: value for name, value in optional.items() if value}
    if settings.request_object:
        audience = settings.request_audience or settings.authorize_endpoint
        parameters = request_object.wrap(broker, parameters, audience, settings.outer_parameters)
    row = start.new_redirect_flow(call, Flow, request, state, scope, FlowSecrets(nonce=Secret(nonce)))
    call.runtime.store.put(row)
    return start.started(call, row, with_query(settings.authorize_endpoint, parameters))


def _service_name(settings: Settings, language: Language | None) -> str | None:
    """The provider's pages are in Finnish unless a language is asked for."""
    names = settings.service_names
    return names.get(language or "fi") or settings.service_name or next(iter(names.values()), None)


def _as_sent(settings: Settings, scope: str) -> str:
    spelt = (settings.identity_code_scope if each == "personal_identity_code" else each for each in scope.split())
    return settings.scope_separator.join(dict.fromkeys(spelt))


def _scope(call: Call, settings: Settings, request: CheckoutFlowRequest) -> str:
    asked = settings.scopes if request.scopes is None else request.scopes
    if not set(asked) <= {*settings.scopes, *_MANDATORY_SCOPES}:
        detail = f"`scopes` may hold {', '.join(settings.scopes)}; weak and strong go in `purpose`"
        raise BrokerError(Code.invalid_scope, detail)
    scopes = dict.fromkeys(["openid", *asked, *_MANDATORY_SCOPES])
    if (purpose := request.purpose) is None:
        return " ".join(scopes)
    app = call.caller.app_name
    if app not in settings.purposes.get(purpose, ()):
        detail = f'app "{app}" may not ask for purpose {purpose}; add it to {call.label}.purposes.{purpose}'
        raise BrokerError(Code.not_permitted, detail)
    return " ".join([*scopes, purpose])


ROUTES = (Route("POST /v1/checkout/{name}/flows", start_checkout_flow, body=CheckoutFlowRequest, status=201),)
