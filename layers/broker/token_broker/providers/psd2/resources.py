"""Creating a consent, a payment or a signing basket by the Berlin Group API."""

import re
from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta

from token_broker.api.call import Body, Call, Word
from token_broker.core.errors import BrokerError, Code, NoReply
from token_broker.flows.start import StartRequest
from token_broker.providers.psd2 import ownership, presence
from token_broker.providers.psd2.bank import Bank, message_codes
from token_broker.providers.psd2.settings import Service
from token_broker.wire import jsontext
from token_broker.wire.messages import Outgoing

ResourceId = Annotated[str, Meta(pattern=r"^[A-Za-z0-9_~=@+-][A-Za-z0-9_~=@+.-]{0,511}\Z")]

NO_ONE_CAN_AUTHORIZE = (
    "the resource may exist, but no one can authorize it. Start again, with any Idempotency-Key changed"
)

_ID_FIELD = {"AIS": "consentId", "PIS": "paymentId", "SBS": "basketId"}
_MESSAGE_CODE = re.compile(r"[A-Z_]{3,40}")


class Psd2FlowRequest(StartRequest, frozen=True, kw_only=True):
    """Give exactly one of `resource_id` and `resource`."""

    service: Service
    resource_id: ResourceId | None = None
    resource: Annotated[dict[str, Any], Meta(description="A Berlin Group consent, payment or basket.")] | None = None
    payment_service: Literal["payments", "bulk-payments", "periodic-payments"] = "payments"
    payment_product: Word = "sepa-credit-transfers"


class _Basket(Body, frozen=True, rename="camel"):
    payment_ids: Annotated[tuple[ResourceId, ...], Meta(max_length=50)] = ()
    consent_ids: Annotated[tuple[ResourceId, ...], Meta(max_length=50)] = ()


def check_basket(call: Call, bank: Bank, resource: dict[str, Any]) -> None:
    try:
        basket = jsontext.convert(resource, _Basket)
    except jsontext.InvalidJson as error:
        raise BrokerError(Code.invalid_request, f"`resource` is not a signing basket: {error}") from None
    if not basket.payment_ids and not basket.consent_ids:
        raise BrokerError(Code.invalid_request, "a signing basket needs `paymentIds` or `consentIds`")
    ownership.require_own(call, bank, "PIS", basket.payment_ids)
    ownership.require_own(call, bank, "AIS", basket.consent_ids)


def creation_request(call: Call, bank: Bank, request: Psd2FlowRequest) -> Outgoing:
    path = {
        "AIS": "/v1/consents",
        "PIS": f"/v1/{request.payment_service}/{request.payment_product}",
        "SBS": "/v1/signing-baskets",
    }[request.service]
    headers = bank.headers() | {
        "Accept": "application/json",
        "Content-Type": "application/json",
        "PSU-IP-Address": presence.user_address(call) or call.request.source_ip,  # required on every creation
        "TPP-Redirect-Preferred": "true",
        "TPP-Redirect-URI": call.redirect_uri(),
    }
    if request.service == "SBS":
        headers["TPP-Explicit-Authorisation-Preferred"] = "true"
    return bank.signed(Outgoing("POST", bank.api_url + path, headers, msgspec.json.encode(request.resource)))


def create(bank: Bank, outgoing: Outgoing, service: str) -> str:
    """Raises `outcome_unknown` whenever the bank may have created it; any other error means that it has not."""
    try:
        incoming = bank.send(outgoing)
    except NoReply as error:
        raise unknown_outcome(error.detail) from None
    if incoming.status == 429:
        incoming.raise_for_outage()
    if 400 <= incoming.status < 500 and incoming.status != 408:
        codes = sorted(filter(_MESSAGE_CODE.fullmatch, message_codes(incoming)))[:5]
        said = ", ".join([f"status {incoming.status}", *codes])
        if any(code.startswith(("CERTIFICATE_", "SIGNATURE_")) for code in codes):
            raise BrokerError(
                Code.client_rejected, f"the bank refused the broker's credentials ({said})", retry_after=30
            )
        raise BrokerError(Code.provider_rejected_request, f"the bank refused `resource` ({said})")
    if not incoming.ok:
        raise unknown_outcome(f"the bank answered {incoming.status}")
    try:
        return jsontext.convert(jsontext.object_or_empty(incoming.body).get(_ID_FIELD[service]), ResourceId)
    except jsontext.InvalidJson:
        raise unknown_outcome(f"the bank's reply has no usable {_ID_FIELD[service]}") from None


def unknown_outcome(cause: str) -> BrokerError:
    return BrokerError(Code.outcome_unknown, f"{cause}; {NO_ONE_CAN_AUTHORIZE}")
