import json
import re

import httpx
import pytest

from tests.support.harness import MCASH, SETTLE, Death, answer, lose_reply, problem, say, watch
from token_broker.store.rows import Table
from token_broker_tools.demo import samples
from token_broker_tools.demo.app import expect


def read(broker, flow, mcash=MCASH):
    return expect(broker.server.get(f"{mcash}/flows/{flow['id']}"), 200)


def ask(broker, mcash=MCASH, app=None, **fields):
    return (app or broker.server).post(
        f"{mcash}/permission-requests", {"customer": samples.MCASH_CUSTOMER, "scopes": [], **fields}
    )


def callback_for(broker, flow, event, content, uri=None):
    mcash = broker.sims.mcash
    return mcash.callback(mcash.requests[flow["resource_id"]]["callback_uri"], event, content, uri)


@pytest.mark.parametrize(("mcash", "name"), [(MCASH, "mcash"), (SETTLE, "settle")])
def test_a_callback_completes_the_flow(broker, mcash, name):
    simulator, flow = getattr(broker.sims, name), broker.ask_permission(mcash)
    broker.answer_permission(flow, simulator=simulator)
    done = read(broker, flow, mcash)
    assert (done["status"], done["connection"]["scope"]) == ("completed", "openid phone")
    assert done["identity"]["aud"] == "merchant" and not simulator.ledger["outcomes read"]
    assert ("pos_tid" in simulator.requests[flow["resource_id"]]) == (name == "mcash")


@pytest.mark.parametrize(("given", "asked"), [("a.b=&c", "a.b%3D%26c"), (7, "7"), ("../a", None), ("a%2Fb", None)])
def test_a_requests_id_may_be_any_one_segment(broker, given, asked):
    answer(broker.sims.mcash, "/permission_request/", say(201, {"id": given}))
    flow = broker.ask_permission()
    seen = answer(broker.sims.mcash, "/outcome/", say(200, {"status": "fail"}))
    broker.clock.advance(5)
    assert read(broker, flow)["status"] == ("denied" if asked else "pending")
    assert [each.target.split("/")[-3] for each in seen] == [asked] * bool(asked)


def test_answered_also_means_declined(broker):
    flow = broker.ask_permission()
    broker.answer_permission(flow, "cancel")
    assert read(broker, flow)["status"] == "denied"


def test_a_callback_before_the_creating_call_has_returned(broker):
    def answered_at_once(request, proceed):
        reply = proceed(request)
        broker.answer_permission({"resource_id": json.loads(reply.body)["id"]})
        return reply

    answer(broker.sims.mcash, "/permission_request/", answered_at_once)
    assert broker.ask_permission()["status"] == "completed"


@pytest.mark.parametrize("order", [(0, 0, 1, 2), (1, 0), (2, 0)], ids=["ok first", "expired first", "pending first"])
def test_a_late_or_repeated_event_never_undoes_a_final_state(broker, order):
    held, flow = broker.hold_callbacks(), broker.ask_permission()
    broker.answer_permission(flow)
    held.append(callback_for(broker, flow, "permission_request_expired", {"status": "fail"}))
    held.append(callback_for(broker, flow, "permission_request_answered", {"status": "pending"}))
    for index in order:
        expect(broker.deliver(held[index]), 200)
    expired = order[0] == 1
    assert read(broker, flow)["status"] == ("expired" if expired else "completed")
    assert len(broker.items(Table.CONNECTIONS)) == (0 if expired else 1)


@pytest.mark.parametrize("by", ["reading", "schedule"])
def test_with_only_meta_the_outcome_is_fetched_from_the_configured_host(broker, by):
    broker.hold_callbacks()
    flow, decoy = broker.ask_permission(), watch(broker.sims.settle)
    read(broker, flow)
    broker.answer_permission(flow)
    uri = f"{broker.sims.settle.url}/merchant/v1/permission_request/other/outcome/"
    expect(broker.deliver(callback_for(broker, flow, "permission_request_answered", None, uri)), 200)
    if by == "schedule":
        broker.tick()
        assert len(broker.events("flow.completed")) == 1
    assert read(broker, flow)["status"] == "completed" and decoy == []


def test_with_no_callback_reading_fetches_the_outcome_at_a_bounded_rate(broker):
    broker.configure("mcash.main", poll_interval_seconds=60)
    broker.hold_callbacks()
    flow = broker.ask_permission()
    assert {read(broker, flow)["status"] for _ in range(5)} == {"pending"}
    assert broker.sims.mcash.ledger["outcomes read"] == 1
    broker.answer_permission(flow)
    broker.clock.advance(60)
    assert read(broker, flow)["status"] == "completed"


@pytest.mark.parametrize(("answered", "status"), [(True, "completed"), (False, "expired")])
def test_the_flow_lives_as_long_as_the_request_and_asks_once_more_at_the_end(broker, answered, status):
    broker.hold_callbacks()
    flow = broker.ask_permission(expires_in=7200, scopes=[])
    broker.clock.advance(7000)
    assert read(broker, flow)["status"] == "pending"
    if answered:
        broker.answer_permission(flow)
    broker.clock.advance(202)
    broker.tick()
    assert json.loads(broker.items(Table.FLOWS, "flow")[0]["data"]["S"])["status"] == status


def test_a_genuine_callback_for_another_request_does_nothing(broker):
    flow, mcash = broker.ask_permission(), broker.sims.mcash
    outcome = {"status": "ok", "access_token": "theirs"}
    by_flow_id = mcash.callback(f"{broker.url}{MCASH}/callback/{flow['id']}", "permission_request_answered", outcome)
    for callback in (by_flow_id, callback_for(broker, flow, "permission_request_answered", outcome | {"rid": "other"})):
        expect(broker.deliver(callback), 200)
    assert read(broker, flow)["status"] == "pending"


def test_a_phone_may_ask_only_where_configured(broker):
    assert "permission_apps" in problem(ask(broker, app=broker.phone), 403, "trusted_only")
    broker.configure("mcash.main", permission_apps=["mobile"])
    expect(ask(broker, app=broker.phone), 201)


def test_a_refused_request_leaves_no_flow(broker):
    problem(ask(broker, customer="nobody"), 422, "provider_rejected_request")
    assert broker.items(Table.FLOWS, "flow") == []


def test_a_repeat_gets_the_same_flow(broker):
    answer(broker.sims.mcash, "/permission_request/", lose_reply, times=3)
    problem(ask(broker, pos_tid="t"), 503, "provider_unavailable")
    assert expect(ask(broker, pos_tid="t"), 201) == expect(ask(broker, pos_tid="t"), 201)
    problem(ask(broker, pos_tid="t", text="other"), 409, "idempotency_conflict")
    assert broker.sims.mcash.ledger["permissions"] == 1


def test_settles_request_is_not_sent_twice_and_its_callback_still_counts(broker):
    settle = broker.sims.settle
    answer(settle, "/permission_request/", lose_reply)
    for _ in range(2):
        problem(ask(broker, SETTLE, pos_tid="t"), 502, "outcome_unknown")
    (rid,) = settle.requests
    broker.answer_permission({"resource_id": rid}, simulator=settle)
    assert expect(ask(broker, SETTLE, pos_tid="t"), 201)["status"] == "completed"


def test_an_id_token_that_fails_fails_the_flow(broker):
    broker.sims.mcash.claim_changes = {"aud": "another-merchant"}
    flow = broker.ask_permission()
    broker.answer_permission(flow)
    assert read(broker, flow)["error"]["code"] == "verification_failed" and broker.items(Table.CONNECTIONS) == []


def test_a_late_outcome_keeps_the_permission_and_shows_no_stale_identity(broker):
    held, flow = broker.hold_callbacks(), broker.ask_permission()
    broker.answer_permission(flow)
    broker.clock.advance(4000)
    broker.deliver(held[0])
    assert read(broker, flow).keys() & {"connection", "identity"} == {"connection"}


def test_a_request_that_may_exist_keeps_its_flow_whatever_the_repeat_gets(broker):
    replies = [say(429), lose_reply]
    answer(broker.sims.mcash, "/permission_request/", lambda *given: replies.pop()(*given))
    problem(ask(broker), 503, "provider_unavailable")
    broker.answer_permission({"resource_id": next(iter(broker.sims.mcash.requests))})
    assert len(broker.items(Table.CONNECTIONS)) == 1


@pytest.mark.parametrize("expires_in", [120, 2592000])
def test_the_identity_leaves_the_flow_and_the_flow_stays(broker, expires_in):
    flow = broker.ask_permission(expires_in=expires_in)
    broker.answer_permission(flow)
    broker.clock.advance(700)
    broker.tick()
    assert read(broker, flow)["status"] == "completed" and "sealed" not in broker.items(Table.FLOWS, "flow")[0]


def test_a_flow_that_was_stored_and_never_sent_is_not_reported_as_pending(broker):
    def die_before_sending(service, operation, proceed):
        if service == "provider":
            raise Death
        return proceed()

    broker.around = die_before_sending
    assert ask(broker, SETTLE, pos_tid="t").status_code == 500
    problem(ask(broker, SETTLE, pos_tid="t"), 409, "in_progress")
    broker.clock.advance(30)
    problem(ask(broker, SETTLE, pos_tid="t"), 502, "outcome_unknown")


def test_an_unknown_outcome_names_the_flow_that_will_tell(broker):
    answer(broker.sims.settle, "/permission_request/", lose_reply)
    flow = {"id": re.search(r"flow (\w{32})", problem(ask(broker, SETTLE), 502, "outcome_unknown"))[1]}
    assert read(broker, flow, SETTLE)["status"] == "pending"
    broker.answer_permission({"resource_id": next(iter(broker.sims.settle.requests))}, simulator=broker.sims.settle)
    assert read(broker, flow, SETTLE)["status"] == "completed"


def test_a_refused_repeat_does_not_deny_the_first_request(broker):
    answer(broker.sims.mcash, "/permission_request/", lose_reply)
    problem(ask(broker, pos_tid="t"), 503, "provider_unavailable")
    answer(broker.sims.mcash, "/permission_request/", say(400))
    problem(ask(broker, pos_tid="t"), 502, "outcome_unknown")


def test_two_users_with_one_key_get_a_flow_each(broker):
    flows = [expect(ask(broker, app=broker.app("server", "backend", user), pos_tid="t"), 201) for user in "ab"]
    assert flows[0]["id"] != flows[1]["id"] and broker.sims.mcash.ledger["permissions"] == 2


@pytest.mark.parametrize(("mcash", "name"), [(MCASH, "mcash"), (SETTLE, "settle")])
@pytest.mark.parametrize("forgotten_by", ["erasure", "time"])
def test_a_forgotten_key_asks_the_customer_again_and_gives_another_event(broker, mcash, name, forgotten_by):
    simulator = getattr(broker.sims, name)
    for asked in (1, 2):
        flow = broker.ask_permission(mcash, {"Idempotency-Key": "k"})
        assert (read(broker, flow, mcash)["status"], simulator.ledger["permissions"]) == ("pending", asked)
        broker.answer_permission(flow, simulator=simulator)
        if forgotten_by == "erasure":
            expect(broker.phone.call("DELETE", "/v1/connections"), 204)
        broker.clock.advance(3600 if forgotten_by == "erasure" else 2 * 86400)
    assert len({each["detail"]["id"] for each in broker.events("flow.completed")}) == 2


def test_an_answer_that_comes_after_erasure_leaves_nothing_of_the_customer(broker):
    flow = broker.ask_permission()
    broker.phone.call("DELETE", "/v1/connections")
    broker.answer_permission(flow)
    (event,) = broker.events()
    assert expect(broker.server.get(f"{MCASH}/callbacks/{event['detail']['callback_id']}"), 200)["object"] is None
    assert broker.items(Table.CONNECTIONS) == []


def test_settles_earlier_approval_completes_the_flow_with_no_identity(broker):
    settle = broker.sims.settle
    settle.reuses_approvals, settle.claim_changes = True, {"exp": int(broker.clock.now()) + 2 * 86400}
    broker.answer_permission(broker.ask_permission(SETTLE), simulator=settle)
    broker.clock.advance(80000)
    done = read(broker, broker.ask_permission(SETTLE), SETTLE)
    assert (done["status"], "identity" in done, settle.ledger["permissions"]) == ("completed", False, 1)


def test_a_callback_counts_only_at_its_own_provider(broker):
    flow, settle = broker.ask_permission(scopes=[]), broker.sims.settle
    url = broker.sims.mcash.requests[flow["resource_id"]]["callback_uri"].replace(MCASH, SETTLE)
    expect(broker.deliver(settle.callback(url, "permission_request_answered", {"access_token": "t"})), 200)
    assert read(broker, flow)["status"] == "pending" and broker.items(Table.CONNECTIONS) == []


def test_a_callback_does_not_finish_a_login_whose_state_the_app_knows(broker):
    flow = broker.phone.start(MCASH, scopes=[])
    url = f"{broker.url}{MCASH}/callback/{httpx.URL(flow['authorize_url']).params['state']}"
    expect(broker.deliver(broker.sims.mcash.callback(url, "permission_request_answered", {"access_token": "t"})), 200)
    assert read(broker, flow)["status"] == "pending" and broker.items(Table.CONNECTIONS) == []


def test_an_answer_from_before_a_move_waits_until_the_move_is_declared(broker):
    held, flow = broker.hold_callbacks(), broker.ask_permission()
    broker.answer_permission(flow)
    broker.configure("mcash.main", base_url="http://127.0.0.1:1")
    problem(broker.deliver(held[0]), 503, "not_configured")
    broker.configure("mcash.main", moved_from=[broker.sims.mcash.url])
    expect(broker.deliver(held[0]), 200)
    assert read(broker, flow)["status"] == "completed"
