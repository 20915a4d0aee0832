"""What the payment providers' simulators share: payments, the payer's page, and sending webhooks."""

import uuid
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from token_broker_tools.simulators.base import Simulator, World, require
from token_broker_tools.simulators.webhooks import Webhook
from token_broker_tools.web import Request, Response


class Account(NamedTuple):
    """What the operator has agreed with the provider."""

    client_id: str
    secret: str
    webhook_url: str
    webhook_secret: str


@dataclass
class Payment:
    id: str
    request: dict[str, Any]
    amount: int
    approved: bool | None = None
    captured: int = 0
    refunded: int = 0


class PaymentProvider(Simulator):
    def __init__(
        self, world: World, url: str, browser_url: str, account: Account, deliver: Callable[[Webhook], object]
    ) -> None:
        super().__init__(world, url, browser_url)
        self.account, self.deliver = account, deliver
        self.payments: dict[str, Payment] = {}
        self.confidential |= {account.secret, account.webhook_secret}
        self.add_routes()

    def add_routes(self) -> None:
        raise NotImplementedError

    def create(
        self, request: Request, amount: object, currency: object, decided: Callable[[Payment], str], name: str = ""
    ) -> tuple[Payment, str]:
        """The payment and its page. `decided` sends the webhook, and gives the URL to which the payer returns."""
        require(request.headers.get("content-type", "").startswith("application/json"), "send JSON", status=415)
        require(isinstance(currency, str), "the currency is missing")
        payment = Payment(name or str(uuid.uuid4()), request.json(), self.amount(amount, 10**8))
        self.payments[payment.id] = payment
        self.ledger["payments"] += 1

        def answered(approved: bool) -> Response:
            payment.approved = approved
            return Response(303, headers={"Location": decided(payment)})

        self.ask(f"Pay {payment.amount / 100:.2f} {currency}?", answered, payment.id)
        return payment, f"{self.browser_url}/consent/{payment.id}"

    def find(self, payment_id: str) -> Payment:
        require(payment_id in self.payments, "no such payment", "not_found", 404)
        return self.payments[payment_id]

    def amount(self, value: object, most: int) -> int:
        require(type(value) is int and 0 < value <= most, f"the amount must be 1 to {most} minor units")
        return int(str(value))

    def capture(self, payment: Payment, amount: object) -> int:
        taken = self.amount(amount, payment.amount - payment.captured if payment.approved else 0)
        payment.captured += taken
        self.ledger["captures"] += 1
        return taken

    def refund(self, payment: Payment, amount: object) -> int:
        given = self.amount(amount, payment.captured - payment.refunded)
        payment.refunded += given
        self.ledger["refunds"] += 1
        return given

    def notify(self, sign: Callable[[str], Webhook]) -> None:
        webhook = sign("not the secret" if self.switches.forged_callback else self.account.webhook_secret)
        self.afterwards(lambda: self.deliver(webhook))


def field(document: object, *names: str) -> Any:
    for name in names:
        document = document.get(name) if isinstance(document, dict) else None
    return document
