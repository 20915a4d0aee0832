"""What an app asks for when it starts a flow, checked before the bank hears of it."""

from typing import Annotated, Any, Literal

import msgspec
from msgspec import UNSET, Meta, Struct

from token_broker.api.call import Body, Call, Word
from token_broker.core.errors import BrokerError, Code
from token_broker.core.secret import Secret
from token_broker.flows import polling, start
from token_broker.flows.start import StartRequest
from token_broker.providers.psd2 import ownership, presence
from token_broker.providers.psd2.bank import NAMING_THE_USER, Bank, user_headers
from token_broker.providers.psd2.ownership import Resource
from token_broker.providers.psd2.records import resource_path
from token_broker.providers.psd2.settings import Service, Settings
from token_broker.providers.psd2.standing import end_of_consent
from token_broker.wire import jsontext

ResourceId = Annotated[str, Meta(pattern=r"^[A-Za-z0-9_~=@+-][A-Za-z0-9_~=@+.-]{0,511}\Z")]
ReturnUri = Annotated[str, Meta(max_length=2048, description="One of the app's registered return URIs.")]
UserId = Annotated[str, Meta(pattern=r"^[!-~]([ -~]{0,254}[!-~])?\Z")]

_IN_EVERY_FINGERPRINT = {
    *("return_uri", "return_mode", "language"),
    *("service", "resource_id", "resource", "payment_service", "payment_product"),
}


class Psd2FlowRequest(StartRequest, frozen=True, kw_only=True):
    """Give exactly one of `resource_id` and `resource`, or neither for accounts at a bank that has no consents."""

    return_uri: ReturnUri | None = None  # type: ignore[assignment]  # a decoupled flow has no browser
    service: Service
    resource_id: ResourceId | None = None
    resource: Annotated[
        dict[str, Any] | str | None,
        Meta(description="A Berlin Group consent, payment or basket. For a pain.001 product, the XML as text."),
    ] = None
    payment_service: Literal["payments", "bulk-payments", "periodic-payments"] = "payments"
    payment_product: Word = "sepa-credit-transfers"
    psu_id: Annotated[UserId, Meta(description="The user's login name at the bank.")] | None = None
    psu_corporate_id: UserId | None = None
    decoupled: Annotated[bool, Meta(description="The user approves in the bank's own app.")] = False
    for_basket: Annotated[bool, Meta(description="Only create it: a basket will authorize it.")] = False

    @property
    def moves_money(self) -> bool:
        return self.service != "AIS"

    def identity(self) -> dict[str, Any]:
        """What makes a repeat the same. A field that is not used is left out, so that adding one changes no key."""
        fields = msgspec.structs.asdict(self).items()
        return {
            name: value for name, value in fields if name in _IN_EVERY_FINGERPRINT or value not in (None, False, UNSET)
        }


class Order(Struct, frozen=True, kw_only=True):
    """All that is needed to create a resource and begin its authorisation. During a login it waits, sealed."""

    service: Service
    payments: str
    resource_id: str | None
    confirmation: str | None  # of a resource that the broker created earlier
    body: bytes
    content_type: str
    user_headers: dict[str, str]
    decoupled: bool
    may_be_decoupled: bool  # if the bank chooses so
    for_basket: bool
    asked_until: float | None

    def __repr__(self) -> str:
        return "Order(...)"

    def to_hold(self) -> dict[str, Secret]:
        return {name: Secret(value) for name, value in self.user_headers.items() if name in NAMING_THE_USER}

    def path(self, resource_id: str | None = None) -> str:
        return resource_path(self.service, self.payments, resource_id)


class _Basket(Body, frozen=True, rename="camel"):
    payment_ids: Annotated[tuple[ResourceId, ...], Meta(max_length=50)] = ()
    consent_ids: Annotated[tuple[ResourceId, ...], Meta(max_length=50)] = ()


def is_decoupled(settings: Settings, request: Psd2FlowRequest) -> bool:
    return request.decoupled or settings.always_decoupled


def check(call: Call, settings: Settings, request: Psd2FlowRequest) -> None:
    """The checks that need no table."""
    approach, decoupled = settings.approach_for(request.service), is_decoupled(settings, request)
    presence.user_address(call)  # so that a repeat is held to the same rules as the first call
    if request.return_uri is not None:
        start.check_return_uri(call, request.return_uri)
    if decoupled and settings.pre_step != "user":
        polling.require_permission(call, settings.decoupled_apps, "decoupled_apps")
        _demand(approach == "links", 'a decoupled flow needs a bank with approach = "links"')
        _demand(request.psu_id, "a decoupled flow needs `psu_id`, so that the bank knows whom to ask")
    else:
        _demand(request.return_uri, "`return_uri` is missing; only a flow with no browser does without")
    if approach == "token":
        _demand(request.resource is None, "this bank has no consents; leave `resource` out")
    else:
        one = (request.resource is None) != (request.resource_id is None)
        _demand(one, "give exactly one of `resource_id` and `resource`")
    if isinstance(request.resource, str):
        is_xml = request.service == "PIS" and request.payment_product.startswith("pain.")
        _demand(is_xml, "`resource` must be an object, unless it is the XML of a payment whose product is pain.001-…")
    if request.for_basket:
        _demand(request.resource and request.service != "SBS", "`for_basket` needs a payment or consent as `resource`")


def order_of(call: Call, bank: Bank, request: Psd2FlowRequest) -> Order:
    """Also checks that the resources which it names are the owner's."""
    resource, settings = request.resource, bank.settings
    if request.service == "SBS" and resource is not None:
        _check_basket(call, bank, resource)
    known = _known(call, bank, request.service, request.resource_id) if request.resource_id else Resource()
    address = presence.user_address(call) or call.request.source_ip  # required on every creation
    return Order(
        service=request.service,
        payments=known.payments or f"{request.payment_service}/{request.payment_product}",
        resource_id=request.resource_id,
        confirmation=known.confirmation,
        body=resource.encode() if isinstance(resource, str) else msgspec.json.encode(resource),
        content_type="application/xml" if isinstance(resource, str) else "application/json",
        user_headers={"PSU-IP-Address": address} | user_headers(settings, request.psu_id, request.psu_corporate_id),
        decoupled=is_decoupled(settings, request),
        may_be_decoupled=call.caller.app.trusted or call.caller.app_name in settings.decoupled_apps,
        for_basket=request.for_basket,
        asked_until=end_of_consent(resource) if isinstance(resource, dict) else None,
    )


def _known(call: Call, bank: Bank, service: str, resource_id: str) -> Resource:
    """Without a code that proves the user's approval, a resource's id is all that the bank asks for."""
    if bank.settings.approach_for(service) != "oauth":
        return ownership.require_own(bank, call.caller.owner, service, resource_id, "`resource_id` may name")
    row = ownership.find(bank, service, resource_id) if service != "AIS" else None
    return row.data if row and row.owner == call.caller.owner else Resource()


def _check_basket(call: Call, bank: Bank, resource: object) -> None:
    try:
        basket = jsontext.convert(resource, _Basket)
    except jsontext.InvalidJson as error:
        raise BrokerError(Code.invalid_request, f"`resource` is not a signing basket: {error}") from None
    _demand(basket.payment_ids or basket.consent_ids, "a signing basket needs `paymentIds` or `consentIds`")
    for service, members in (("PIS", basket.payment_ids), ("AIS", basket.consent_ids)):
        for member in members:
            ownership.require_own(bank, call.caller.owner, service, member, "a basket may hold")


def _demand(condition: object, detail: str) -> None:
    if not condition:
        raise BrokerError(Code.invalid_request, detail)
