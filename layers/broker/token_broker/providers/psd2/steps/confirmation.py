"""The confirmation: the bank acts on an approval only once the broker has shown the token or the code for it."""

import msgspec

from token_broker.core.secret import Secret
from token_broker.oauth.authorization import Answer
from token_broker.providers.psd2 import addresses, standing
from token_broker.providers.psd2.addresses import Unfollowable
from token_broker.providers.psd2.bank import Bank, refuses_the_broker
from token_broker.providers.psd2.orders import Order
from token_broker.providers.psd2.resources import Offer, require_success
from token_broker.wire import jsontext
from token_broker.wire.messages import Outgoing


def url_in(bank: Bank, order: Order, offer: Offer) -> str | None:
    settings = bank.settings
    if link := offer.links.get("confirmation"):
        return addresses.for_the_broker(settings, addresses.absolute(settings, link, offer.asked), "confirmation")
    if not settings.always_confirm:
        return None if offer.asked else order.confirmation
    if (url := authorisation_url(bank, order, offer) or order.confirmation) is None:
        raise Unfollowable("the bank's reply has no authorisationId to confirm; the operator must check always_confirm")
    return url


def authorisation_url(bank: Bank, order: Order, offer: Offer) -> str | None:
    path = f"{order.path(offer.resource_id)}/authorisations/{offer.authorisation_id}"
    return addresses.url_for(bank.settings, path) if offer.authorisation_id else None


def code_in(bank: Bank, answer: Answer) -> str | None:
    return answer.others.get(bank.settings.confirmation_parameter) or answer.code


def confirm(bank: Bank, url: str, token: Secret | None, code: str | None) -> bool | None:
    """True if the bank has taken it, False if it has refused it, and None if its reply says neither."""
    headers = bank.plain_headers() | {"Content-Type": "application/json"}
    body = msgspec.json.encode({"confirmationCode": code}) if code else b""
    incoming = bank.call(
        Outgoing("PUT", addresses.for_the_broker(bank.settings, url, "confirmation"), headers, body), token
    )
    if incoming.outage or refuses_the_broker(incoming):
        require_success(incoming, "the confirmation")
    status = str(jsontext.object_or_empty(incoming.body).get("scaStatus")).lower()
    if not incoming.ok or status == "failed":
        return False
    return True if status in standing.SCA_PASSED else None
