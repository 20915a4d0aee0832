"""OAuth as a pre-step: the user logs in first, and the resource is created with the token of that login."""

import base64
import re

import msgspec

from token_broker.core.secret import Secret
from token_broker.flows.records import FlowSecrets
from token_broker.providers.psd2.bank import Bank
from token_broker.providers.psd2.orders import Order
from token_broker.providers.psd2.steps import code
from token_broker.providers.psd2.steps.trip import Trip, Way
from token_broker.wire import jsontext

_WAITING = ("order", "state")


def begin(bank: Bank, order: Order, way: Way) -> Trip:
    trip = code.at_the_configured_endpoint(bank, order, way, None)
    waiting = {"order": Secret(msgspec.json.encode(order).decode()), "state": Secret(way.state)}
    return Trip("login", trip.url, msgspec.structs.replace(trip.secrets, held=trip.secrets.held | waiting))


def resume(bank: Bank, secrets: FlowSecrets, redirect_uri: str, token: Secret) -> tuple[Order, Way]:
    order = msgspec.json.decode(secrets.held["order"].reveal(), type=Order)
    if bank.settings.psu_id_from_token and (subject := _subject(token)):
        order = msgspec.structs.replace(order, user_headers=order.user_headers | {"PSU-ID": subject})
    return order, Way(redirect_uri, secrets.held["state"].reveal())


def without_the_order(held: dict[str, Secret]) -> dict[str, Secret]:
    return {name: value for name, value in held.items() if name not in _WAITING}


def _subject(token: Secret) -> str | None:
    """It is not verified, since it only goes back to the bank that issued it."""
    try:
        claims = base64.urlsafe_b64decode(token.reveal().split(".")[1] + "==")
    except (IndexError, ValueError):
        return None
    subject = jsontext.object_or_empty(claims).get("sub")
    return subject if isinstance(subject, str) and re.fullmatch(r"[!-~]{1,256}", subject) else None
