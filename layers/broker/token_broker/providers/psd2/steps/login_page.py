"""The URL of the bank's OAuth page. Most banks take it from the broker; a few must be asked for it first."""

from collections.abc import Mapping
from urllib.parse import parse_qsl, urlsplit

from token_broker.core.secret import Secret
from token_broker.providers.psd2 import addresses
from token_broker.providers.psd2.addresses import Unfollowable
from token_broker.providers.psd2.bank import Bank
from token_broker.providers.psd2.orders import Order
from token_broker.wire import jsontext
from token_broker.wire.messages import Incoming, Outgoing, with_query

_JSON = {"Accept": "application/json"}


def url(bank: Bank, order: Order, parameters: Mapping[str, str]) -> str:
    endpoint = bank.endpoints().authorization_endpoint
    match bank.settings.authorize_by:
        case "browser":
            return with_query(endpoint, parameters)
        case "redirect":  # the endpoint wants the TLS certificate, and redirects to the page
            incoming = bank.send(Outgoing("GET", with_query(endpoint, parameters), bank.headers(), takes_redirect=True))
            return _checked(bank, incoming, incoming.headers.get("location"))
        case "lookup":  # the endpoint is part of the API, and answers with the page's address
            names = ("scope", "redirect_uri", *bank.settings.extra_parameters)
            query = {name: value for name, value in parameters.items() if name in names}
            incoming = bank.call(Outgoing("GET", with_query(endpoint, query), _JSON))
            return completed(
                _checked(bank, incoming, jsontext.object_or_empty(incoming.body).get("location")), parameters
            )
        case "refusal":  # the API names the page when it refuses a consent for want of a login
            headers = {**_JSON, **order.user_headers, "Content-Type": "application/json"}
            headers["TPP-Redirect-URI"] = parameters.get("redirect_uri", "")
            body = order.body if order.service == "AIS" else b"{}"
            outgoing = Outgoing("POST", addresses.url_for(bank.settings, "/v1/consents"), headers, body)
            incoming = bank.call(outgoing, Secret("none"))
            result = jsontext.object_or_empty(incoming.body).get("result")
            return completed(
                _checked(bank, incoming, result.get("url") if isinstance(result, dict) else None), parameters
            )


def completed(link: str, parameters: Mapping[str, str]) -> str:
    """Adds the parameters that a link of the bank's lacks."""
    present = dict(parse_qsl(urlsplit(link).query))
    if present.keys() & {"state", "code_challenge"}:
        raise Unfollowable("the bank's link has a state or a challenge of its own; report it to the operator")
    base, mark, fragment = link.partition("#")
    return (
        with_query(base, {name: value for name, value in parameters.items() if name not in present}) + mark + fragment
    )


def _checked(bank: Bank, incoming: Incoming, link: object) -> str:
    incoming.raise_for_outage()
    if not isinstance(link, str):
        cause = f"the bank answered {incoming.status} and named no login page"
        raise Unfollowable(f"{cause}; the operator must check {bank.label}.authorize_endpoint and the credentials")
    return addresses.for_the_browser(bank.settings, link, "login")
