"""Starting a flow at a bank: the resource, and the authorization URL with PKCE."""

from token_broker.api.call import Call
from token_broker.api.idempotency import DAY, Action, Turn
from token_broker.api.service import Route
from token_broker.core.errors import BrokerError, Code
from token_broker.core.identifiers import random_secret
from token_broker.core.secret import Secret
from token_broker.flows import start
from token_broker.flows.records import FlowSecrets, FlowView
from token_broker.oauth import pkce
from token_broker.providers.psd2 import ownership, resources
from token_broker.providers.psd2.bank import Bank
from token_broker.providers.psd2.records import BankFlow
from token_broker.providers.psd2.resources import Psd2FlowRequest
from token_broker.providers.psd2.settings import AuthorizeParameter, Settings
from token_broker.store.tables import Claim, Conflict
from token_broker.wire.messages import with_query


def start_psd2_flow(call: Call, request: Psd2FlowRequest) -> FlowView:
    """Start the authorization of a consent, a payment or a basket, creating it if `resource` is given."""
    bank = Bank(call.runtime, call.label)
    start.check_return_uri(call, request.return_uri)
    if (request.resource is None) == (request.resource_id is None):
        raise BrokerError(Code.invalid_request, "give exactly one of `resource_id` and `resource`")
    if (key := call.request.idempotency_key()) is None:
        return _begin(call, bank, request, None)
    pays = request.service != "AIS"
    action = Action(
        space=call.caller.app_name,
        key=key,
        request=request,
        find_out=resources.NO_ONE_CAN_AUTHORIZE,
        moves_money=pays,
        repeatable=not pays or request.resource is None,
        life=DAY,
    )
    return start.once(call, action, BankFlow, lambda turn: _begin(call, bank, request, turn))


def _begin(call: Call, bank: Bank, request: Psd2FlowRequest, turn: Turn | None) -> FlowView:
    if request.service == "SBS" and request.resource is not None:
        resources.check_basket(call, bank, request.resource)
    start.admit(call)
    endpoint = bank.endpoints().authorization_endpoint
    if request.resource_id is not None:
        return _open_flow(call, bank, request, endpoint, request.resource_id, turn)
    # All that can fail without the bank comes first, so that it leaves no doubt about the resource.
    outgoing = resources.creation_request(call, bank, request)
    call.runtime.sealer.prepare(call.kind)
    resource_id = resources.create(bank, outgoing, request.service)
    if turn is not None:
        turn.acted = True
    return _open_flow(call, bank, request, endpoint, resource_id, turn)


def authorize_parameters(
    settings: Settings, service: str, resource_id: str, redirect_uri: str, state: str, verifier: Secret
) -> dict[str, str]:
    standard: dict[AuthorizeParameter, str] = {
        "response_type": "code",
        "client_id": settings.client_id,
        "scope": settings.scope_for(service, resource_id),
        "state": state,
        "redirect_uri": redirect_uri,
        "code_challenge_method": "S256",
        "code_challenge": pkce.challenge(verifier, settings.challenge_encoding),
    }
    parameters = {settings.parameter_names.get(name, name): value for name, value in standard.items()}
    if settings.id_placement == "parameter":
        parameters |= {name: resource_id for each, name in settings.id_parameters.items() if each == service}
    return parameters | settings.extra_parameters


def _open_flow(
    call: Call, bank: Bank, request: Psd2FlowRequest, endpoint: str, resource_id: str, turn: Turn | None
) -> FlowView:
    settings, service, created = bank.settings, request.service, request.resource is not None
    state, verifier = random_secret(), pkce.new_verifier(settings.verifier_length)
    url = with_query(
        endpoint, authorize_parameters(settings, service, resource_id, call.redirect_uri(), state, verifier)
    )
    scope, secrets = settings.scope_for(service, resource_id), FlowSecrets(verifier)
    row = start.new_redirect_flow(
        call, BankFlow, request, state, scope, secrets, service=service, resource_id=resource_id
    )
    claim = Claim(ownership.row_for(bank, call.caller.owner, service, resource_id), take=created)
    try:
        call.runtime.store.transact(row, claim, *start.remembered(turn, row, url), insist=created)
    except Conflict as conflict:
        if conflict.key == claim.row.key:
            raise BrokerError(Code.resource_not_owned, "this resource is another user's") from None
        raise
    return start.started(call, row, url)


ROUTES = (Route("POST /v1/psd2/{name}/flows", start_psd2_flow, body=Psd2FlowRequest, status=201),)
