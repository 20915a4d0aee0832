"""A flow whose `authorization_details` make a payment once the user approves."""

import pytest

from tests.providers.oauth.steps import OAUTH, attempt
from tests.support.harness import RETURN, answer, lose_reply, problem, say
from tests.support.journeys import advice
from token_broker.store.rows import Table
from token_broker_tools.demo.app import expect

PAYMENT = {"authorization_details": [{"type": "account_information"}, {"type": "payment_initiation"}]}
DECOUPLED = {"decoupled": True, "login_hint": "maija@example.com"}


def assert_unknown(error):
    assert error["code"] == "outcome_unknown" and "ask the provider" in error["detail"]
    assert not advice.is_to_start_over(error["detail"])


@pytest.mark.parametrize("reply", [say(400, {"error": "invalid_grant"}), say(200, {"access_token": "no ID token"})])
def test_a_failure_after_the_approval_never_advises_a_new_flow(broker, provider, reply):
    answer(provider, "/token", reply)
    assert_unknown(expect(attempt(broker.phone, **PAYMENT), 502))
    assert [each["detail"]["error"] for each in broker.events("flow.failed")] == ["outcome_unknown"]


@pytest.mark.parametrize("start", [RETURN, DECOUPLED])
def test_running_out_of_time_is_an_unknown_outcome_and_is_announced(broker, start):
    flow = expect(broker.server.post(f"{OAUTH}/flows", start | PAYMENT), 201)
    broker.clock.advance(602)
    for _ in range(3):
        assert_unknown(expect(broker.server.get(f"{OAUTH}/flows/{flow['id']}"), 200)["error"])
        broker.tick()
    assert [each["detail"]["error"] for each in broker.events("flow.failed")] == ["outcome_unknown"]
    assert [each.keys() & {"sealed", "due"} for each in broker.items(Table.FLOWS, "flow")] == [set()]


def test_a_completed_one_outlives_its_identity_and_its_connection_is_not_renewed(broker):
    flow = broker.phone.connect(OAUTH, **PAYMENT)
    broker.tick()
    assert "identity" in expect(broker.phone.get(f"{OAUTH}/flows/{flow['id']}"), 200)
    broker.clock.advance(7 * 86400)
    broker.tick()
    assert ["sealed" in each for each in broker.items(Table.FLOWS, "flow")] == [False]
    assert expect(broker.phone.get(f"{OAUTH}/flows/{flow['id']}"), 200)["status"] == "completed"
    renewal = RETURN | {"connection_id": flow["connection"]["id"]}
    assert "payment" in problem(broker.phone.post(f"{OAUTH}/flows", renewal), 400, "invalid_request")


def test_it_renews_no_connection(broker):
    renewal = RETURN | PAYMENT | {"connection_id": broker.phone.connect(OAUTH)["connection"]["id"]}
    assert "payment" in problem(broker.phone.post(f"{OAUTH}/flows", renewal), 400, "invalid_request")


def test_its_key_finds_the_same_flow_for_weeks(broker):
    def start():
        return expect(broker.phone.post(f"{OAUTH}/flows", RETURN | PAYMENT, headers={"Idempotency-Key": "k"}), 201)

    first = start()
    broker.clock.advance(20 * 86400)
    assert start()["id"] == first["id"]


@pytest.mark.parametrize("reply", [lose_reply, say(503)])
def test_a_prompt_that_may_have_gone_out_is_an_unknown_outcome_with_no_key_too(broker, provider, reply):
    answer(provider, "/backchannel", reply)
    assert_unknown(expect(broker.server.post(f"{OAUTH}/flows", DECOUPLED | PAYMENT), 502))


def test_the_section_says_which_types_pay(broker, provider):
    broker.configure("oauth.main", payment_types=["transfer"])
    answer(provider, "/token", say(400, {"error": "invalid_grant"}))
    problem(attempt(broker.phone, **PAYMENT), 502, "code_rejected")
    assert_unknown(expect(attempt(broker.phone, authorization_details=[{"type": "transfer"}]), 502))
