"""Starting a flow at a bank."""

from msgspec.structs import replace

from token_broker.api.call import Call
from token_broker.api.idempotency import DAY, Action, Turn
from token_broker.api.service import Route
from token_broker.core.errors import BrokerError, Code
from token_broker.core.identifiers import random_secret
from token_broker.flows import start
from token_broker.flows.records import FlowView
from token_broker.providers.psd2 import orders, ownership, resources
from token_broker.providers.psd2.addresses import Unfollowable
from token_broker.providers.psd2.bank import Bank
from token_broker.providers.psd2.opening import Opened, Opening
from token_broker.providers.psd2.orders import Order, Psd2FlowRequest
from token_broker.providers.psd2.records import LOOK_FOR_THE_PAYMENT, BankFlow
from token_broker.providers.psd2.steps.trip import Way
from token_broker.store.rows import Row
from token_broker.store.tables import Conflict


def start_psd2_flow(call: Call, request: Psd2FlowRequest) -> FlowView:
    """Start the authorization of a consent, a payment or a basket, creating it if `resource` is given."""
    bank = Bank(call.runtime, call.label)
    orders.check(call, bank.settings, request)
    if (key := call.request.idempotency_key()) is None:
        return _begin(call, bank, request, None)
    pays = request.moves_money
    action = Action(
        space=call.caller.app_name,
        key=key,
        request=request.identity(),
        find_out=LOOK_FOR_THE_PAYMENT if pays else "repeat the call",
        moves_money=pays,
        repeatable=not pays or request.resource is None or bank.settings.pre_step == "user",
        life=30 * DAY if pays else DAY,
    )
    return start.once(call, action, BankFlow, lambda turn: _begin(call, bank, request, turn))


def _begin(call: Call, bank: Bank, request: Psd2FlowRequest, turn: Turn | None) -> FlowView:
    order = orders.order_of(call, bank, request)
    start.admit(call)
    way = Way(call.redirect_uri(), random_secret())
    opening = Opening(bank, order, way)
    try:
        opened = opening.open()
        row = _new_flow(call, bank, request, order, way, opened)
        _store(call, bank, row, opened, turn, created=opening.created)
    except BrokerError as error:
        if turn is not None:
            turn.acted = opening.created and not isinstance(error, Unfollowable)
        if opening.may_be_approved and order.service != "AIS":
            raise resources.unknown_outcome(error.cause) from None
        raise
    return start.started(call, row, opened.trip.url)


def _new_flow(
    call: Call, bank: Bank, request: Psd2FlowRequest, order: Order, way: Way, opened: Opened
) -> Row[BankFlow]:
    settings, secrets = bank.settings, opened.trip.secrets
    secrets = replace(secrets, held=secrets.held | order.to_hold())
    scope = settings.scope_for(order.service, opened.resource_id)
    own = {"service": order.service, "payments": order.payments, "consent_until": order.asked_until, **opened.fields()}
    if opened.trip.url is None:
        row = start.new_flow(call, BankFlow, way.state, scope, call.runtime.options.flow_lifetime_seconds, **own)
        return call.runtime.sealer.seal(row, secrets)
    row = start.new_redirect_flow(call, BankFlow, request, way.state, scope, secrets, **own)
    if opened.trip.step == "code" or row.data.redirect is None:
        return row
    return row.changed(redirect=replace(row.data.redirect, carried=("state", settings.confirmation_parameter)))


def _store(call: Call, bank: Bank, row: Row[BankFlow], opened: Opened, turn: Turn | None, *, created: bool) -> None:
    remembered = start.remembered(turn, row, opened.trip.url)
    if opened.resource_id is None:
        call.runtime.store.write(row, *remembered)
        return
    claim = ownership.claim(bank, row, take=created)
    try:
        call.runtime.store.transact(row, claim, *remembered, insist=created)
    except Conflict as conflict:
        if conflict.key == claim.row.key:
            raise BrokerError(Code.resource_not_owned, "this resource is another user's") from None
        raise


ROUTES = (Route("POST /v1/psd2/{name}/flows", start_psd2_flow, body=Psd2FlowRequest, status=201),)
