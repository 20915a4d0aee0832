"""The plain redirect: the user approves on the bank's own page, and the browser comes back with no code.

Only a secret in the URI that it comes back to ties the approver to the flow. The app must never learn that secret,
or it could forward the link to a victim, wait for the approval, and make the return itself.
"""

import base64
import hmac
import re
from typing import Literal
from urllib.parse import unquote

from token_broker.core.errors import Code
from token_broker.core.identifiers import random_secret
from token_broker.core.secret import Secret
from token_broker.flows.records import FlowSecrets
from token_broker.oauth.authorization import Answer
from token_broker.providers.psd2 import addresses
from token_broker.providers.psd2.addresses import Unfollowable
from token_broker.providers.psd2.bank import Bank
from token_broker.providers.psd2.settings import UNBOUND_RISK, Settings
from token_broker.providers.psd2.steps import login_page
from token_broker.providers.psd2.steps.trip import Trip, Way
from token_broker.wire.messages import with_query

_BASE64 = re.compile(r"[A-Za-z0-9+/_-]{40,}")


def new_states(way: Way) -> dict[str, Secret]:
    return {name: Secret(f"{way.state}.{random_secret()}") for name in ("success", "failure")}


def headers(settings: Settings, way: Way, states: dict[str, Secret]) -> dict[str, str]:
    """A bank that takes the state from its link would send two if the URI had one as well."""
    uris = {name: with_query(way.redirect_uri, {"state": state.reveal()}) for name, state in states.items()}
    if settings.state_in_link:
        return {"TPP-Redirect-URI": way.redirect_uri}
    return {"TPP-Redirect-URI": uris["success"], "TPP-Nok-Redirect-URI": uris["failure"]}


def refuse_if_known_to_be_unbound(bank: Bank) -> None:
    if bank.settings.unbound_redirect:
        _refuse_unless_accepted(bank, "this bank lets others come back by the success URI")


def begin(bank: Bank, states: dict[str, Secret], link: str, *, confirmed: bool) -> Trip:
    """A flow that is `confirmed` is bound by its confirmation code, whoever knows the URIs."""
    settings = bank.settings
    url = addresses.for_the_browser(settings, link, "scaRedirect")
    if settings.state_in_link:
        url = login_page.completed(url, {"state": states["success"].reveal()})
    if not confirmed and _gives_away(url, states["success"].reveal().rpartition(".")[2]):
        _refuse_unless_accepted(bank, "the bank's link shows the success URI")
    return Trip("redirect", url, FlowSecrets(held=states))


def came_by(answer: Answer, held: dict[str, Secret]) -> Literal["success", "failure"] | None:
    """None for a return by neither URI, such as that of an earlier login."""
    state = answer.others.get("state", "").encode()
    matched = {name for name, secret in held.items() if hmac.compare_digest(secret.reveal().encode(), state)}
    if "success" in matched and answer.error is None:
        return "success"
    return "failure" if matched & {"success", "failure"} else None


def _gives_away(link: str, secret: str) -> bool:
    """Also under layers of percent-encoding, and inside base64, as in a JWT."""
    while (decoded := unquote(link)) != link:
        link = decoded
    runs = [run[shift:].replace("+", "-").replace("/", "_") for run in _BASE64.findall(link) for shift in range(4)]
    hidden = (base64.urlsafe_b64decode(run + "A" * (-len(run) % 4)) for run in runs)
    return secret in link or any(secret.encode() in each for each in hidden)


def _refuse_unless_accepted(bank: Bank, cause: str) -> None:
    if not bank.settings.accept_unbound_redirect:
        cure = f"the operator can take that risk with {bank.label}.accept_unbound_redirect = true"
        raise Unfollowable(f"{cause}, so {UNBOUND_RISK}; {cure}", Code.not_configured)
