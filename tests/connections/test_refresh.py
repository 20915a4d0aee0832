import time

import pytest

from tests.support.faults import healthy
from tests.support.harness import BERLIN, answer, at_once, changed, problem, say, watch
from token_broker.store.rows import Table
from token_broker_tools.demo.app import expect


@pytest.fixture
def expired(broker):
    accounts = broker.accounts_of(broker.phone, BERLIN)
    broker.clock.advance(3600)
    return accounts


def test_fifty_concurrent_calls_on_an_expired_token_make_one_refresh(live):
    accounts = live.accounts_of(live.phone, BERLIN)
    live.clock.advance(3600)
    seen = answer(live.sims.berlin, "/token", lambda request, proceed: (time.sleep(2), proceed(request))[1])
    assert {reply.status_code for reply in at_once(50, lambda _: live.phone.get(accounts))} == {200}
    assert len(seen) == 1 and len(live.sandbox.workers.pools["Psd2Proxy"].workers) > 3


def test_a_rotated_refresh_token_is_the_one_used_next(broker, expired):
    for _ in range(3):
        expect(broker.phone.get(expired), 200)
        broker.clock.advance(3600)
    assert broker.sims.berlin.ledger["refreshes"] == 3


def test_a_reply_without_a_refresh_token_keeps_the_old_one(broker, expired):
    seen = answer(broker.sims.berlin, "/token", changed(refresh_token=None))
    expect(broker.phone.get(expired), 200)
    broker.clock.advance(3600)
    broker.phone.get(expired)
    assert seen[0].form["refresh_token"] == seen[1].form["refresh_token"]


def test_a_token_that_the_bank_refuses_early_is_refreshed(broker):
    accounts = broker.accounts_of(broker.phone, BERLIN)
    for grant in broker.sims.berlin.grants.values():
        grant.expires_at = 0
    expect(broker.phone.get(accounts), 200)
    assert broker.sims.berlin.ledger["refreshes"] == 1


@pytest.mark.parametrize(
    "reply",
    [
        say(503, b"<html>"),
        say(429, b"slow down"),
        say(400, {"error": "invalid_request"}),
        say(401, {"error": "invalid_client"}),
        say(200, b"<html>"),
    ],
)
def test_an_outage_leaves_the_grant_alone(broker, expired, reply):
    answer(broker.sims.berlin, "/token", reply, times=1)
    assert broker.phone.get(expired).status_code in (502, 503)
    expect(broker.phone.get(expired), 200)


def test_invalid_grant_ends_it(broker, expired):
    seen = answer(broker.sims.berlin, "/token", say(400, {"error": "invalid_grant"}))
    for _ in range(2):
        problem(broker.phone.get(expired), 409, "reauthorization_required")
    assert len(seen) == len(broker.events("connection.reauthorization_required")) == 1


def test_a_refresh_in_flight_cannot_bring_a_connection_back(broker, expired):
    def disconnect_meanwhile(request, proceed):
        expect(broker.phone.call("DELETE", f"/v1/connections/{expired.split('/')[5]}"), 204)
        return proceed(request)

    answer(broker.sims.berlin, "/token", disconnect_meanwhile)
    problem(broker.phone.get(expired), 404, "not_found")
    revoked = watch(broker.sims.berlin, "/revoke")
    broker.tick()
    assert {request.form["token"] for request in revoked} == broker.sims.berlin.grants.keys()
    assert broker.items(Table.CONNECTIONS, "connection") == []


def test_a_waiter_takes_a_refresh_that_gave_the_same_token(broker, expired):
    token = next(iter(broker.sims.berlin.grants))
    seen = answer(broker.sims.berlin, "", say(200, {"access_token": token, "expires_in": 3600}))

    def another_refreshes_first(_service, operation, proceed):
        if operation == "PutItem":
            broker.around = healthy
            expect(broker.phone.get(expired), 200)
        return proceed()

    broker.around = another_refreshes_first
    expect(broker.phone.get(expired), 200)
    assert [request.path for request in seen] == ["/token", "/v1/accounts", "/v1/accounts"]


def test_a_refusal_of_a_token_that_was_replaced_meanwhile_ends_nothing(broker):
    accounts = broker.accounts_of(broker.phone, BERLIN)

    def replace_it_first(request, proceed):
        intercept, broker.sims.berlin.intercept = broker.sims.berlin.intercept, None
        for grant in broker.sims.berlin.grants.values():
            grant.expires_at = 0
        expect(broker.phone.get(accounts), 200)
        broker.sims.berlin.intercept = intercept
        return proceed(request)

    answer(broker.sims.berlin, "/accounts", replace_it_first, times=2)
    problem(broker.phone.get(accounts), 409, "in_progress")
    expect(broker.phone.get(accounts), 200)


def tpp(code):
    return {"tppMessages": [{"category": "ERROR", "code": code}]}


@pytest.mark.parametrize(
    "reply",
    [
        say(401, tpp("CONSENT_EXPIRED")),
        say(400, tpp("TOKEN_UNKNOWN")),
        say(200, {"error": "bad_refresh_token"}),
        say(401, {"error": "INVALID_GRANT"}),
        say(400, {"error": "invalid_request", "error_description": "Refresh token has expired"}),
    ],
)
def test_a_clear_word_ends_the_grant_at_once(broker, expired, reply):
    answer(broker.sims.berlin, "/token", reply)
    problem(broker.phone.get(expired), 409, "reauthorization_required")


def statuses_by_day(broker, accounts, replies):
    found = []
    for reply in replies:
        answer(broker.sims.berlin, "/token", reply)
        found.append(broker.phone.get(accounts).status_code)
        broker.clock.advance(86400)
    return found


REFUSAL = say(400, {"error": "invalid_request"})


def test_a_week_of_nothing_but_refusals_ends_it_and_each_is_counted(broker, expired):
    assert statuses_by_day(broker, expired, [REFUSAL] * 8) == [503] * 7 + [409]
    assert broker.metric("RefusedRefreshes") == 8


@pytest.mark.parametrize(
    "reply",
    [
        say(503),
        say(200, b"<html>Maintenance</html>"),
        say(400, {"error": "invalid_client"}),
        say(401, tpp("CERTIFICATE_EXPIRED")),
        say(400, b"<html>No required SSL certificate was sent</html>"),
    ],
)
def test_no_outage_and_no_fault_of_the_brokers_ends_it(broker, expired, reply):
    assert 409 not in statuses_by_day(broker, expired, [REFUSAL, *[reply] * 8, REFUSAL])
    assert statuses_by_day(broker, expired, [lambda request, proceed: proceed(request)]) == [200]


@pytest.mark.parametrize(("refusals", "status"), [(1, 200), (2, 401)])
def test_a_token_with_no_stated_life_gets_one_refresh_for_any_401(broker, refusals, status):
    answer(broker.sims.berlin, "/token", changed(expires_in=None))
    accounts = broker.accounts_of(broker.phone, BERLIN)
    answer(broker.sims.berlin, "/accounts", say(401, {"message": "Session over"}), times=refusals)
    assert (broker.phone.get(accounts).status_code, broker.sims.berlin.ledger["refreshes"]) == (status, 1)
    expect(broker.phone.get(accounts), 200)
