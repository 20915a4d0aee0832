"""Nothing tells an app that a payment which may have been made has failed, and the broker finds out what it can."""

import re

import pytest

from tests.support.harness import BERLIN, MAGNET, RETURN, answer, changed, lose_reply, problem, say, watch
from token_broker_tools import web
from token_broker_tools.demo import samples
from token_broker_tools.demo.app import expect

PAY = {"service": "PIS", "resource": samples.PAYMENT}
KEY = {"Idempotency-Key": "k"}
DAY = 86400


def in_doubt(reply):
    detail = problem(reply, 502, "outcome_unknown")
    assert not re.search(r"(?i)again|new (one|flow)", detail)


def read(broker, flow, bank=MAGNET):
    return expect(broker.app("user-1").get(f"{bank}/flows/{flow['id']}"), 200)


def after(broker, seconds):
    broker.clock.advance(seconds)
    broker.tick()


def details(broker, name):
    return [each["detail"] for each in broker.events(name)]


def show_status(simulator, status):
    """The bank then shows a payment's status to the TLS certificate alone."""
    return answer(simulator, "/status", say(200, {"transactionStatus": status}))


def test_a_lost_token_reply_leaves_the_outcome_unknown_until_the_bank_shows_it(broker):
    flow = broker.phone.start(MAGNET, **PAY)
    ticket = broker.phone.ticket(flow)
    answer(broker.sims.magnet, "/token", lose_reply, times=1)
    problem(broker.phone.complete(MAGNET, flow, ticket), 503, "provider_unavailable")
    in_doubt(broker.phone.complete(MAGNET, flow, ticket))
    assert read(broker, flow)["payment"] == {"status": "unknown", "checked_at": None}
    assert [each["error"] for each in details(broker, "flow.failed")] == ["outcome_unknown"]
    show_status(broker.sims.magnet, "ACSC")
    after(broker, 60)
    assert [(each["flow_id"], each["status"]) for each in details(broker, "payment.updated")] == [(flow["id"], "ACSC")]
    assert read(broker, flow)["payment"]["checked_at"]


def test_a_late_completion_is_in_doubt_and_the_flow_is_there_for_months(broker):
    body = RETURN | PAY
    flow = expect(broker.phone.post(f"{MAGNET}/flows", body, headers=KEY), 201)
    ticket = broker.phone.ticket(flow)
    broker.clock.advance(601)
    in_doubt(broker.phone.complete(MAGNET, flow, ticket))
    broker.clock.advance(29 * DAY)
    assert expect(broker.app("user-1").post(f"{MAGNET}/flows", body, headers=KEY), 201)["id"] == flow["id"]
    broker.clock.advance(60 * DAY)
    assert read(broker, flow)["error"]["code"] == "outcome_unknown" and broker.sims.magnet.ledger["PIS created"] == 1


def test_a_flow_that_runs_out_of_time_is_announced_even_while_the_bank_is_down(broker):
    flow = broker.phone.start(MAGNET, **PAY)
    after(broker, 590)
    assert details(broker, "flow.failed") == []
    broker.switches.provider_down = True
    after(broker, 12)
    assert [(each["flow_id"], each["error"]) for each in details(broker, "flow.failed")] == [
        (flow["id"], "outcome_unknown")
    ]


def test_where_the_bank_shows_nothing_a_flow_for_the_same_payment_finds_out(broker):
    flow = broker.phone.start(MAGNET, **PAY, payment_product="instant-sepa-credit-transfers")
    broker.phone.ticket(flow)
    after(broker, DAY + 1)
    seen = watch(broker.sims.magnet, "/status")
    after(broker, DAY)
    assert seen == [] and read(broker, flow)["payment"]["status"] == "unknown"
    again = broker.app("user-1").connect(MAGNET, service="PIS", resource_id=flow["resource_id"])
    assert again["payment"]["status"] == "ACSC" and "/instant-" in seen[-1].path
    assert broker.sims.magnet.ledger["payments"] == 1


def test_an_erased_payments_key_does_not_advise_another(broker):
    broker.phone.ticket(expect(broker.phone.post(f"{MAGNET}/flows", RETURN | PAY, headers=KEY), 201))
    expect(broker.phone.call("DELETE", "/v1/connections"), 204)
    in_doubt(broker.phone.post(f"{MAGNET}/flows", RETURN | PAY, headers=KEY))
    assert broker.sims.magnet.ledger["PIS created"] == 1


def test_a_payments_expired_connection_points_to_its_flow(broker):
    flow = broker.phone.connect(MAGNET, **PAY)
    broker.clock.advance(3601)
    path = f"{MAGNET}/connections/{flow['connection']['id']}/api/v1/payments/x/{flow['resource_id']}/status"
    assert "read its flow" in problem(broker.phone.get(path), 409, "reauthorization_required")
    assert read(broker, flow)["payment"]["status"] == "ACSC"


@pytest.mark.parametrize("service", ["PIS", "SBS"])
def test_each_change_is_an_event_of_its_own_until_the_status_is_final(broker, service):
    member = broker.phone.start(MAGNET, **PAY)["resource_id"] if service == "SBS" else None
    flow = broker.phone.start(MAGNET, service=service, resource={"paymentIds": [member]} if member else samples.PAYMENT)
    broker.sims.magnet.resources[flow["resource_id"]].on_the_way = ["ACTC", "PDNG", "PDNG", "ACTC"]
    done = expect(broker.phone.complete(MAGNET, flow, broker.phone.ticket(flow)), 200)
    assert done["payment"]["status"] == "ACTC"
    seen = watch(broker.sims.magnet, "/status")
    for _ in range(6):
        after(broker, 60)
    events = details(broker, "payment.updated")
    assert [each["status"] for each in events] == ["ACTC", "PDNG", "ACTC", "ACSC"]
    assert len({each["id"] for each in events}) == len(seen) == 4


def test_a_payment_is_followed_past_its_tokens_life_and_through_an_outage(broker):
    flow = broker.phone.start(BERLIN, **PAY)
    broker.sims.berlin.resources[flow["resource_id"]].on_the_way = ["ACSP"]
    expect(broker.phone.complete(BERLIN, flow, broker.phone.ticket(flow)), 200)
    broker.switches.provider_down = True
    after(broker, 3 * DAY)
    broker.switches.provider_down = False
    after(broker, 3600)
    assert details(broker, "payment.updated")[-1]["status"] == "ACSC" and broker.sims.berlin.ledger["refreshes"] == 1


@pytest.mark.parametrize("headers", [{}, KEY])
@pytest.mark.parametrize("outage", [lose_reply, lambda *_: web.Response(503)])
def test_an_outage_while_a_consent_is_created_is_retryable(broker, headers, outage):
    answer(broker.sims.magnet, "/consents", outage, times=1)
    body = RETURN | {"service": "AIS", "resource": samples.CONSENT}
    problem(broker.phone.post(f"{MAGNET}/flows", body, headers=headers), 503, "provider_unavailable")
    expect(broker.phone.post(f"{MAGNET}/flows", body, headers=headers), 201)


def test_a_key_is_honoured_with_a_resource_id(broker):
    def start(resource_id):
        return broker.phone.post(
            f"{MAGNET}/flows", RETURN | {"service": "PIS", "resource_id": resource_id}, headers=KEY
        )

    assert expect(start("1"), 201) == expect(start("1"), 201)
    problem(start("2"), 409, "idempotency_conflict")


def test_a_payment_that_is_rejected_as_it_is_created_is_no_flow(broker):
    answer(broker.sims.magnet, "transfers", changed(transactionStatus="RJCT"))
    assert "RJCT" in problem(
        broker.phone.post(f"{MAGNET}/flows", RETURN | PAY, headers=KEY), 422, "provider_rejected_request"
    )


def test_a_refusal_names_the_field_and_never_the_banks_text(broker):
    said = [
        {"code": "FORMAT_ERROR", "path": "creditorAccount.iban", "text": "Anna has no such account"},
        {"code": "FORMAT_ERROR", "path": "HU00000000000000000000000009"},
    ]
    answer(broker.sims.magnet, "transfers", say(400, {"tppMessages": said}))
    detail = problem(broker.phone.post(f"{MAGNET}/flows", RETURN | PAY), 422, "provider_rejected_request")
    assert detail.endswith("(status 400, FORMAT_ERROR, at `creditorAccount.iban`)")


def test_a_payment_can_be_xml(broker):
    seen, xml = watch(broker.sims.magnet), "<Document>Blåbär</Document>"
    problem(broker.phone.post(f"{MAGNET}/flows", RETURN | PAY | {"resource": xml}), 400, "invalid_request")
    flow = broker.phone.connect(MAGNET, service="PIS", resource=xml, payment_product="pain.001-sepa-credit-transfers")
    assert (seen[0].body, flow["payment"]["status"]) == (xml.encode(), "ACSC")


@pytest.mark.parametrize(
    ("status", "denied"), [("ACSC", False), ("PDNG", False), ("RCVD", True), ("RJCT", True), (None, True)]
)
def test_a_cancelled_login_is_no_denial_of_a_payment_that_the_bank_shows_as_approved(broker, status, denied):
    flow = broker.phone.start(MAGNET, **PAY)
    ticket = broker.phone.ticket(flow, "cancel")  # the user can still open the link again, and approve
    show_status(broker.sims.magnet, status)
    reply = broker.phone.complete(MAGNET, flow, ticket)
    if denied:
        assert expect(reply, 200)["status"] == "denied"
    else:
        assert "payment.status" in problem(reply, 502, "outcome_unknown") and details(broker, "flow.denied") == []


def test_whoever_only_named_a_payment_is_not_told_of_it_once_it_is_anothers(broker):
    made = broker.phone.start(MAGNET, **PAY)["resource_id"]
    broker.sims.magnet.resources["outside"] = broker.sims.magnet.resources[made]
    named, other = {"service": "PIS", "resource_id": "outside"}, broker.app("user-2")
    theirs = other.start(MAGNET, **named)
    ticket = other.ticket(theirs, "cancel")
    broker.sims.magnet.resources["outside"].ended = None
    broker.phone.connect(MAGNET, **named)
    show_status(broker.sims.magnet, "ACSC")
    assert expect(other.complete(MAGNET, theirs, ticket), 200)["payment"]["status"] == "unknown"
    after(broker, 60)
    assert expect(other.get(f"{MAGNET}/flows/{theirs['id']}"), 200)["payment"]["status"] == "unknown"


def test_one_odd_reply_does_not_end_the_following_of_a_payment_that_takes_days(broker):
    flow = broker.phone.start(MAGNET, **PAY)
    show_status(broker.sims.magnet, "ACSP")
    expect(broker.phone.complete(MAGNET, flow, broker.phone.ticket(flow)), 200)
    after(broker, 10 * DAY)
    answer(broker.sims.magnet, "/status", say(200, b"<p>Closed for maintenance</p>"))
    after(broker, DAY + 1)
    show_status(broker.sims.magnet, "ACSC")
    after(broker, DAY + 1)
    assert details(broker, "payment.updated")[-1]["status"] == "ACSC"
