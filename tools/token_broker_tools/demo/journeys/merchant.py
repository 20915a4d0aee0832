"""The demo at the payment providers."""

from typing import Any

from token_broker_tools.demo import orders
from token_broker_tools.demo.app import expect
from token_broker_tools.demo.journeys.play import Demo


def _webhook(demo: Demo, scheme: str, event: str) -> dict[str, Any]:
    """Waits until the operator's endpoint is told of this webhook, and reads it."""

    def told() -> list[str]:
        details = [each["data"] for each in list(demo.providers.backend.events.values())]
        return [each["callback_id"] for each in details if (each["provider"], each["event"]) == wanted]

    wanted = (f"webhook.{scheme}", event)
    demo.step(demo.eventually(told), f"its webhook ({event}) was stored, and your endpoint got a signed event")
    return dict(expect(demo.server.get(f"/v1/webhook/{scheme}/callbacks/{told()[-1]}"), 200))


def paytrail(demo: Demo) -> None:
    """Paytrail (signed requests, verified replies, and an event at your endpoint)"""
    server, simulator, payments = demo.server, demo.providers.paytrail, "/v1/merchant/paytrail/api/payments"
    order, key = orders.paytrail(simulator.account.webhook_url), {"Idempotency-Key": "order-1"}
    first, again = (expect(server.post(payments, order, headers=key), 201) for _ in range(2))
    demo.step(first == again and simulator.ledger["payments"] == 1, "a payment that was asked for twice was made once")
    server.consent(first["href"])
    paid = _webhook(demo, "paytrail", "ok")["query"]["checkout-transaction-id"]
    refund = expect(
        server.post(f"{payments}/{paid}/refund", orders.paytrail_refund(simulator.account.webhook_url)), 201
    )
    demo.step(
        paid == first["transactionId"], f"the webhook named the payment, and a refund of it was {refund['status']}"
    )


def vipps_and_direct(demo: Demo) -> None:
    """Vipps MobilePay (a shared access token) and Worldline Direct (v1HMAC)"""
    server, payments = demo.server, "/v1/merchant/vipps/api/epayment/v1/payments"
    created = expect(server.post(payments, orders.vipps()), 201)
    server.consent(created["redirectUrl"])
    state = expect(server.get(f"{payments}/{created['reference']}"), 200)["state"]
    demo.step(demo.providers.vipps.ledger["tokens"] == 1, f"two calls to Vipps shared a token; the payment is {state}")
    base = "/v1/merchant/direct/api/v2/shop"
    server.consent(expect(server.post(f"{base}/hostedcheckouts", orders.direct()), 200)["redirectUrl"])
    payment = _webhook(demo, "worldline", "payment.pending_capture")["body"]["payment"]
    status = expect(server.post(f"{base}/payments/{payment['id']}/capture", {"amount": 4900}), 201)["status"]
    demo.step(status == "CAPTURED", f"the payment that Worldline's webhook named is now {status}")


JOURNEYS = (paytrail, vipps_and_direct)
