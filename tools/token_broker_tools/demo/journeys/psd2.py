"""The demo at a bank."""

import httpx

from token_broker_tools.demo import samples
from token_broker_tools.demo.app import expect
from token_broker_tools.demo.journeys.play import Demo, masked


def accounts(demo: Demo) -> None:
    """Bank accounts (MagNet: PSD2, PKCE, mutual TLS, signed requests)"""
    bank, phone = "/v1/psd2/magnet", demo.phone
    flow = phone.start(bank, service="AIS", resource=samples.CONSENT)
    method = httpx.URL(flow["authorize_url"]).params["code_challenge_method"]
    demo.step(method == "S256", f"the broker created consent {flow['resource_id'][:8]} and a PKCE {method} redirect")
    ticket = phone.ticket(flow)
    demo.step(ticket, f"the user approved, and the app was opened with a ticket {masked(ticket)}")
    refused = expect(demo.stranger.complete(bank, flow, ticket), 404)
    demo.step(
        refused["code"] == "not_found", f"REFUSED: another user completing with that ticket got 404 {refused['code']}"
    )
    connection = expect(phone.complete(bank, flow, ticket), 200)["connection"]
    demo.step(connection["status"] == "active", "its owner completed it: the token is sealed in DynamoDB")
    api = f"{bank}/connections/{connection['id']}/api/v1/accounts"
    names = [account["name"] for account in expect(phone.get(api), 200)["accounts"]]
    demo.step(names, f"accounts: {', '.join(names)}")
    pages = [phone.get(f"{api}/current/transactions?bookingStatus=booked")]
    while "next" in pages[-1].links:
        pages.append(phone.get(pages[-1].links["next"]["url"].removeprefix(demo.api_url)))
    count = sum(len(expect(page, 200)["transactions"]["booked"]) for page in pages)
    demo.step(len(pages) > 1, f"{count} transactions on {len(pages)} pages")
    ledger, path = demo.providers.magnet.ledger, f"/v1/connections/{connection['id']}"
    revocations = ledger["revocations"]
    expect(phone.call("DELETE", path), 204)
    expect(phone.get(path), 404)
    revoked = demo.eventually(lambda: ledger["revocations"] > revocations)
    demo.step(revoked, "the user disconnected, and the bank revoked the token")


def payment(demo: Demo) -> None:
    """A bank payment"""
    bank, phone = "/v1/psd2/magnet", demo.phone
    body = {"return_uri": "com.example.app:/return", "service": "PIS", "resource": samples.PAYMENT}
    flow, again = (expect(phone.post(f"{bank}/flows", body, headers={"Idempotency-Key": "order-1"}), 201) for _ in "12")
    demo.step(flow == again, f"sent twice with one Idempotency-Key, it made one payment, {flow['resource_id'][:8]}")
    connection = expect(phone.complete(bank, flow, phone.ticket(flow)), 200)["connection"]
    path = f"{bank}/connections/{connection['id']}/api/v1/payments/sepa-credit-transfers/{flow['resource_id']}/status"
    status = expect(phone.get(path), 200)["transactionStatus"]
    demo.step(status == "ACSC", f"the user approved, and the bank says {status}")


JOURNEYS = (accounts, payment)
