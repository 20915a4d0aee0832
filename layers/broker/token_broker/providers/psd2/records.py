"""A flow at a bank, as it is stored."""

from typing import Any, Literal

from msgspec import Struct

from token_broker.connections.records import instant
from token_broker.core.errors import Code
from token_broker.flows.records import Failure, Flow, PaymentView
from token_broker.providers.psd2.settings import Service

Step = Literal[
    "login",  # an OAuth code that comes before the resource
    "code",  # an OAuth code that gives the token for it
    "redirect",  # a return from the bank's own page
    "poll",  # an approval on another device
    "basket",  # the approval of a basket that holds it
]
"""What a pending flow waits for."""

DEFAULT_PAYMENTS = "payments/sepa-credit-transfers"
LOOK_FOR_THE_PAYMENT = (
    "the payment may exist at the bank. Unless you know that its user was never asked to approve it, "
    "look for it in the account's transactions before paying in any other way"
)


class Payment(Struct, frozen=True):
    status: str
    checked_at: float


class Authorisation(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """What the bank said when it made the resource or began its authorisation."""

    first_status: str | None = None
    sca_status: str | None = None  # the URL of this one authorisation's status
    confirmation: str | None = None  # the URL that must have a PUT before the bank acts
    repeated: bool = False  # the resource is older, so its status may come of another authorisation


class BankFlow(Flow, frozen=True, kw_only=True):
    service: Service
    step: Step = "code"
    payments: str = DEFAULT_PAYMENTS  # a payment's service and product
    authorisation: Authorisation = Authorisation()
    consent_until: float | None = None  # as the app asked for it, until the bank has said
    ordered: bool = False  # after the login, a request to create the resource may have reached the bank
    payment: Payment | None = None

    @property
    def moves_money(self) -> bool:
        return self.service != "AIS" and (self.step != "login" or self.ordered)

    @property
    def path(self) -> str:
        return resource_path(self.service, self.payments, self.resource_id)

    def unknown_outcome(self, cause: str) -> Failure:
        if self.resource_id is None:  # so there is nothing to follow
            return Failure(Code.outcome_unknown.name, f"{cause}; {LOOK_FOR_THE_PAYMENT}")
        return super().unknown_outcome(cause)

    def shown(self) -> dict[str, Any]:
        if not self.moves_money:
            return {}
        seen = self.payment
        return {"payment": PaymentView(seen.status, instant(seen.checked_at)) if seen else PaymentView("unknown", None)}


def resource_path(service: str, payments: str, resource_id: str | None = None) -> str:
    """With no id, the path at which such a resource is created."""
    collection = {"AIS": "consents", "PIS": payments, "SBS": "signing-baskets"}[service]
    return f"/v1/{collection}/{resource_id}" if resource_id else f"/v1/{collection}"
