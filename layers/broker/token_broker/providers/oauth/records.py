"""A flow at a standard provider, as it is stored."""

from typing import Any

from token_broker.flows.records import Flow

GRANTED_DETAILS = "authorization_details"  # their name among a connection's secrets


class OauthFlow(Flow, frozen=True, kw_only=True):
    interval: int = 0  # the seconds between polls, in a flow with no browser
    has_details: bool = False  # the token reply had `authorization_details`

    def shown(self) -> dict[str, Any]:
        """The details are sealed with the connection, so the route that shows the flow fills the list."""
        return {"authorization_details": []} if self.has_details and self.status == "completed" else {}
