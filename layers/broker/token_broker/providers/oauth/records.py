"""A flow at a standard provider, as it is stored."""

from typing import Any

from token_broker.core.errors import Code
from token_broker.flows.records import Failure, Flow

GRANTED_DETAILS = "authorization_details"  # their name among a connection's secrets
ASK_ABOUT_THE_PAYMENT = "the payment may have been made, so ask the provider about it, and do not start it again"


class OauthFlow(Flow, frozen=True, kw_only=True):
    interval: int = 0  # the seconds between polls, in a flow with no browser
    has_details: bool = False  # the token reply had `authorization_details`
    pays: bool = False  # it asks for one of the section's `payment_types`

    @property
    def moves_money(self) -> bool:
        return self.pays

    def unknown_outcome(self, cause: str) -> Failure:
        """No standard says where a payment's status is, so the broker cannot follow it."""
        return Failure(Code.outcome_unknown.name, f"{cause}; {ASK_ABOUT_THE_PAYMENT}")

    def shown(self) -> dict[str, Any]:
        """The details are sealed with the connection, so the route that shows the flow fills the list."""
        return {"authorization_details": []} if self.has_details and self.status == "completed" else {}
