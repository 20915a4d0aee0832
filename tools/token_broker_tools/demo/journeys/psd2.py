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


def plain_redirect(demo: Demo) -> None:
    """A bank with a plain redirect and no token"""
    bank, phone = "/v1/psd2/redirect", demo.phone
    connection = phone.connect(bank, service="AIS", resource=samples.CONSENT)["connection"]
    found = expect(phone.get(f"{bank}/connections/{connection['id']}/api/v1/accounts"), 200)["accounts"]
    demo.step(
        found, f"the user came back, the bank said that the consent is valid, and it showed {len(found)} accounts"
    )
    flow = phone.connect(bank, service="PIS", resource=samples.PAYMENT)
    first = flow["payment"]["status"]
    demo.step(first == "ACSP", f"the user approved a payment, which the bank has accepted but not settled: {first}")
    last = expect(phone.get(f"{bank}/flows/{flow['id']}"), 200)["payment"]["status"]
    demo.step(last == "ACSC", f"the broker followed it to its final status: {last}")
    ledger = demo.providers.redirect.ledger
    deleted = ledger["AIS deleted"]
    expect(phone.call("DELETE", f"/v1/connections/{connection['id']}"), 204)
    demo.step(demo.eventually(lambda: ledger["AIS deleted"] > deleted), "disconnecting deleted the consent at the bank")


def decoupled(demo: Demo) -> None:
    """A bank that asks in its own app, with no browser"""
    bank, server = "/v1/psd2/decoupled", demo.server
    body = {"service": "AIS", "resource": samples.CONSENT, "decoupled": True, "psu_id": "anna"}
    flow = expect(server.post(f"{bank}/flows", body), 201)
    demo.step("authorize_url" not in flow, f"the bank's message for the user: {flow['message']}")
    server.consent(f"{demo.providers.decoupled.browser_url}/consent/{flow['resource_id']}")
    status = expect(server.get(f"{bank}/flows/{flow['id']}"), 200)["status"]
    demo.step(status == "completed", f"the user approved there, and reading the flow found it {status}")


JOURNEYS = (accounts, payment, plain_redirect, decoupled)
