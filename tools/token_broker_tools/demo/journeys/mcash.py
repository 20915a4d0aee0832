"""The demo at mCASH."""

from token_broker_tools.demo import samples
from token_broker_tools.demo.app import expect
from token_broker_tools.demo.journeys.play import Demo


def permission(demo: Demo) -> None:
    """mCASH (signed requests and signed callbacks)"""
    mcash, server, simulator = "/v1/mcash/main", demo.server, demo.providers.mcash
    request = {"customer": samples.MCASH_CUSTOMER, "scopes": ["openid", "phone"]}
    flow = expect(server.post(f"{mcash}/permission-requests", request), 201)
    server.consent(f"{simulator.browser_url}/consent/{flow['resource_id']}")
    fetched = simulator.ledger["outcomes read"]
    flow = expect(server.get(f"{mcash}/flows/{flow['id']}"), 200)
    by_callback = flow["status"] == "completed" and simulator.ledger["outcomes read"] == fetched
    demo.step(by_callback, "the customer gave a permission, and mCASH's callback completed the flow")
    path = f"{mcash}/connections/{flow['connection']['id']}/payment-requests"
    payment = expect(server.post(path, samples.MCASH_PAYMENT, headers={"Idempotency-Key": "order-1"}), 201)
    outcome = expect(server.get(f"{mcash}/merchant/payment_request/{payment['id']}/outcome/"), 200)
    demo.step(outcome["status"] == "auth", f"a payment of {outcome['amount']} {outcome['currency']} was authorized")
    url, headers, body = simulator.callback(f"{demo.api_url}{mcash}/callback", "payment_captured", {"amount": "1"})
    refused = expect(demo.http.post(url, headers=headers, content=body.replace(b'"1"', b'"1000"')), 401)
    demo.step(refused["code"] == "invalid_signature", f"REFUSED: a forged callback got 401 {refused['code']}")


JOURNEYS = (permission,)
