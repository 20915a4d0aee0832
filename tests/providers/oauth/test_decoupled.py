"""Logins with no browser (CIBA)."""

import pytest

from tests.providers.oauth.steps import OAUTH, replace_id_token
from tests.support.faults import failing
from tests.support.harness import RETURN, answer, changed, lose_reply, problem, say
from token_broker.store.rows import Table
from token_broker_tools.demo.app import expect

START = {"decoupled": True, "login_hint": "maija@example.com"}


def start(broker, **fields):
    return expect(broker.server.post(f"{OAUTH}/flows", START | fields), 201)


def read(broker, flow, after=5):
    """By a new process each time, so that only what is stored can keep the pace."""
    broker.clock.advance(after)
    broker.go_cold()
    return expect(broker.server.get(f"{OAUTH}/flows/{flow['id']}"), 200)


def approved(broker, **fields):
    flow = start(broker, **fields)
    broker.phone.consent(broker.sims.oauth.prompts.pop())
    return flow


def test_an_approval_connects_and_its_identity_is_taken_out_in_time(broker, provider):
    flow = approved(broker, binding_message="W4SCT", reference="order-7")
    assert "authorize_url" not in flow and provider.last_request["binding_message"] == "W4SCT"
    done = read(broker, flow)
    assert (done["identity"]["sub"], done["reference"]) == (provider.user["sub"], "order-7")
    assert read(broker, flow) == done and provider.ledger["polls"] == 1
    broker.clock.advance(601)
    broker.tick()
    assert ["sealed" in each for each in broker.items(Table.FLOWS, "flow")] == [False]
    expect(broker.server.get(f"{OAUTH}/connections/{done['connection']['id']}/api/notes"), 200)


def test_it_renews_a_connection_in_place(broker):
    connection = broker.phone.connect(OAUTH)["connection"]["id"]
    assert read(broker, approved(broker, connection_id=connection))["connection"]["id"] == connection


def test_a_refusal_is_a_denial(broker, provider):
    flow = start(broker)
    broker.phone.consent(provider.prompts.pop(), "cancel")
    assert read(broker, flow)["status"] == "denied"


def test_the_interval_is_kept_across_processes(broker, provider):
    provider.poll_interval = 100
    flow = start(broker)
    for after, polls in ((0, 0), (50, 0), (50, 1), (0, 1), (50, 1), (50, 2)):
        assert (read(broker, flow, after)["status"], provider.ledger["polls"]) == ("pending", polls)
    assert provider.ledger["early polls"] == 0


@pytest.mark.parametrize("status", [400, 429])
def test_slow_down_adds_five_seconds_for_good(broker, provider, status):
    flow = start(broker)
    seen = answer(provider, "/token", say(status, {"error": "slow_down"}), times=1)
    for after, polls in ((5, 1), (5, 1), (5, 2), (5, 2), (5, 3)):
        assert (read(broker, flow, after)["status"], len(seen)) == ("pending", polls)


def test_an_outage_leaves_it_pending_for_as_long_as_the_provider_asks(broker, provider):
    flow = approved(broker)
    answer(provider, "/token", say(503, Retry_After="100"), times=1)
    assert [read(broker, flow, after)["status"] for after in (5, 50, 50)] == ["pending", "pending", "completed"]


@pytest.mark.parametrize("reply", [say(200, b"<html>Back soon"), say(404, b"\n<html>"), say(404, b"")])
def test_a_maintenance_page_leaves_it_pending(broker, provider, reply):
    flow = approved(broker)
    answer(provider, "/token", reply, times=1)
    assert [read(broker, flow)["status"] for _ in range(2)] == ["pending", "completed"]


def test_a_key_set_that_is_down_loses_no_tokens(broker, provider):
    flow = approved(broker)
    answer(provider, "/jwks", say(503), times=1)
    assert [read(broker, flow)["status"] for _ in range(2)] == ["pending", "completed"]
    assert provider.ledger["polls"] == 1


@pytest.mark.parametrize("is_read", [True, False], ids=["the provider says so", "no one reads it"])
def test_it_expires_and_keeps_no_secret(broker, provider, is_read):
    flow = start(broker)
    answer(provider, "/token", say(400, {"error": "expired_token"}))
    if is_read:
        assert read(broker, flow)["status"] == "expired"
    else:
        broker.clock.advance(602)
    broker.tick()
    assert ["sealed" in each for each in broker.items(Table.FLOWS, "flow")] == [False]
    assert read(broker, flow)["status"] == "expired"


@pytest.mark.parametrize(("claim", "value"), [("aud", "another"), ("acr", "low"), ("iat", -200)])
def test_its_id_token_is_verified(broker, provider, claim, value):
    broker.configure("oauth.main", required_acr=["high"])
    flow = approved(broker)
    replace_id_token(provider, lambda c: provider.signed(c | {claim: c[claim] + value if claim == "iat" else value}))
    done = read(broker, flow)
    assert (done["status"], done["error"]["code"]) == ("failed", "verification_failed")
    assert f"`{claim}`" in done["error"]["detail"] and "connection" not in done


def test_only_a_trusted_or_named_app_may_prompt_someone(broker, provider):
    assert "decoupled_apps" in problem(broker.phone.post(f"{OAUTH}/flows", START), 403, "trusted_only")
    assert provider.prompts == []
    broker.configure("oauth.main", decoupled_apps=["mobile"])
    expect(broker.phone.post(f"{OAUTH}/flows", START), 201)


def test_a_repeat_with_its_key_prompts_once(broker, provider):
    flows = [broker.server.post(f"{OAUTH}/flows", START, headers={"Idempotency-Key": "k"}).json() for _ in range(2)]
    assert flows[0] == flows[1] and len(provider.prompts) == 1


@pytest.mark.parametrize("reply", [lose_reply, changed(auth_req_id=None), say(504), say(200, b"<html>")])
def test_a_key_whose_prompt_may_have_gone_out_never_prompts_again(broker, provider, reply):
    seen = answer(provider, "/backchannel", reply, times=1)
    for _ in range(2):
        started = broker.server.post(f"{OAUTH}/flows", START, headers={"Idempotency-Key": "k"})
        assert "new key" in problem(started, 502, "outcome_unknown")
    assert len(seen) == 1


@pytest.mark.parametrize(
    ("path", "reply"), [("/backchannel", say(503)), ("/backchannel", say(429)), ("/openid-configuration", lose_reply)]
)
def test_a_key_that_prompted_no_one_can_be_used_again(broker, provider, path, reply):
    answer(provider, path, reply, times=1)
    replies = [broker.server.post(f"{OAUTH}/flows", START, headers={"Idempotency-Key": "k"}) for _ in range(2)]
    assert [each.status_code for each in replies] == [503, 201] and len(provider.prompts) == 1


def test_a_prompt_whose_flow_cannot_be_stored_is_not_sent_again(broker, provider):
    broker.around = failing("dynamodb", "TransactWriteItems")
    for _ in range(2):
        problem(broker.server.post(f"{OAUTH}/flows", START, headers={"Idempotency-Key": "k"}), 502, "outcome_unknown")
    assert len(provider.prompts) == 1


def test_a_start_that_cannot_work_names_the_cause(broker, provider):
    def refusal(body, status=400, code="invalid_request"):
        return problem(broker.server.post(f"{OAUTH}/flows", body), status, code)

    assert "login_hint" in refusal({"decoupled": True})
    assert "return_uri" in refusal({})
    assert "binding_message" in refusal(RETURN | {"binding_message": "W4SCT"})
    assert "unknown_user_id" in refusal(START | {"login_hint": "nobody"}, 422, "provider_rejected_request")
    answer(provider, "/backchannel", changed(auth_req_id=None))
    assert "auth_req_id" in refusal(START, 502, "provider_reply_invalid")
    broker.configure("oauth.main", preset="oauth2")
    assert "OpenID Connect" in refusal(START)
    assert broker.items(Table.FLOWS, "flow") == []
