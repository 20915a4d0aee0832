"""The explicit start: the bank begins an authorisation only when it is asked to."""

from collections.abc import Mapping

import msgspec

from token_broker.core.secret import Secret
from token_broker.providers.psd2 import addresses, resources
from token_broker.providers.psd2.addresses import Unfollowable
from token_broker.providers.psd2.bank import Bank
from token_broker.providers.psd2.orders import Order
from token_broker.providers.psd2.resources import Offer
from token_broker.wire import jsontext
from token_broker.wire.messages import Outgoing

_STARTS = ("startAuthorisation", "startAuthorisationWithPsuIdentification")


def is_needed(bank: Bank, order: Order, offer: Offer) -> bool:
    if bank.settings.explicit_start:
        return True
    offered = bool(offer.links.keys() & _STARTS) and not offer.links.keys() & {"scaRedirect", "scaOAuth"}
    if bank.settings.approach_for(order.service) == "oauth":
        return offered and order.service == "SBS"  # only a basket is created with the wish for an explicit start
    return offered or order.resource_id is not None


def start(bank: Bank, order: Order, offer: Offer, headers: Mapping[str, str], token: Secret | None) -> Offer:
    settings = bank.settings
    url = addresses.url_for(settings, f"{order.path(offer.resource_id)}/authorisations")
    if name := next((name for name in _STARTS if name in offer.links), None):
        url = addresses.for_the_broker(settings, addresses.absolute(settings, offer.links[name], offer.asked), name)
    incoming = bank.call(Outgoing("POST", url, {**headers, "Content-Type": "application/json"}, b"{}"), token)
    resources.require_success(incoming, "to start the authorisation")
    if jsontext.object_or_empty(incoming.body).get("scaStatus") == "failed":
        raise Unfollowable("the bank failed the authorisation as it began; check `psu_id`")
    started = resources.offer_in(incoming, url, order.service, offer.resource_id)
    kept = {name: link for name, link in offer.links.items() if name == "confirmation"}
    return msgspec.structs.replace(
        started, status=offer.status, links=kept | started.links, message=started.message or offer.message
    )
