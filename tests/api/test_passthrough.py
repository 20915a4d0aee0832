import pytest

from tests.support.faults import failing, healthy
from tests.support.harness import BERLIN, answer, lose_reply, problem, say, watch
from token_broker.store.rows import Table
from token_broker_tools.demo.app import expect

KEY = {"Idempotency-Key": "k"}


@pytest.fixture
def orders(broker):
    """A path through a connection at which a POST changes something."""
    broker.configure("psd2.berlin", allow={"AIS": ["POST /v1/orders"]})
    return lambda app=broker.phone: broker.accounts_of(app, BERLIN).replace("accounts", "orders")


def test_ids_that_a_provider_chooses_are_passed_on_encoded(broker):
    accounts, seen = broker.accounts_of(broker.phone), answer(broker.sims.magnet, "/balances", say(200))
    spellings = {"S&L1": "S%26L1", "a%7Cb": "a%7Cb", "a|b": "a%7Cb", "a%257Cb": "a%257Cb", "%C3%A5%201": "%C3%A5%201"}
    for given in spellings:
        expect(broker.raw("GET", f"{accounts}/{given}/balances"), 200)
    assert [request.path.split("/")[3] for request in seen] == list(spellings.values())


def test_separators_and_dot_segments_are_refused_however_encoded(broker):
    accounts, seen = broker.accounts_of(broker.phone), watch(broker.sims.magnet)
    for segment in (
        *("..", "%2e%2E", "%252e%252e", "%EF%BC%8E%EF%BC%8E", "%20..", "%c0%ae%c0%ae", "%u002e%u002e"),
        *("a%2Fb", "a%25252Fb", "a%5Cb", "a%EF%BC%8Fb", "a;b", "a%3Fb", "a%23b", "a%00", "a%0d%0ab", "%" + "25" * 20),
    ):
        problem(broker.raw("GET", f"{accounts}/{segment}/balances"), 400, "invalid_path")
    assert seen == []


def test_a_query_names_no_method_token_or_consent(broker):
    accounts, seen = broker.accounts_of(broker.phone), watch(broker.sims.magnet)
    for name in (
        *("X-HTTP-Method", "X-Method-Override", "_method", "x_http_method_override"),
        *("token", "oauth_token", "refresh_token", "id_token", "Token[]", "consent", "Consent-ID"),
        *("oauth2_access_token", "auth_token", "X-Consent-ID", "X-Access-Token"),
    ):
        problem(broker.raw("GET", f"{accounts}?{name}=x"), 400, "invalid_request")
    assert seen == []
    expect(broker.raw("GET", f"{accounts}?page_token=x&paymentMethod=y"), 200)


def test_a_key_makes_one_call_whose_reply_is_sealed_and_given_again(broker, orders):
    path, seen = orders(), answer(broker.sims.berlin, "/orders", say(201, {"reference": "private"}))
    replies = [broker.phone.post(path, {"amount": 1}, headers=KEY) for _ in range(2)]
    assert [(each.status_code, each.json()) for each in replies] == [(201, {"reference": "private"})] * 2
    assert len(seen) == 1 and "private" not in str(broker.items(Table.FLOWS))
    problem(broker.phone.post(path, {"amount": 2}, headers=KEY), 409, "idempotency_conflict")
    problem(broker.phone.post(f"{path}?all=1", {"amount": 1}, headers=KEY), 409, "idempotency_conflict")


def test_a_key_belongs_to_one_owner(broker, orders):
    other, seen = broker.app("user-2"), answer(broker.sims.berlin, "/orders", say(201))
    for app in (broker.phone, other):
        expect(app.post(orders(app), {}, headers=KEY), 201)
    assert len(seen) == 2


def test_a_repeat_gets_its_result_after_the_connection_has_gone(broker, orders):
    path, seen = orders(), answer(broker.sims.berlin, "/orders", say(201))
    expect(broker.phone.post(path, {}, headers=KEY), 201)
    expect(broker.phone.call("DELETE", f"/v1/connections/{path.split('/')[5]}"), 204)
    broker.clock.advance(29 * 86400)
    expect(broker.phone.post(path, {}, headers=KEY), 201)
    assert len(seen) == 1


@pytest.mark.parametrize(("reply", "first"), [(lose_reply, 502), (say(500), 500), (say(200, bytes(300_000)), 200)])
def test_a_call_that_may_have_acted_is_never_sent_again(broker, orders, reply, first):
    path, seen = orders(), answer(broker.sims.berlin, "/orders", reply)
    assert broker.phone.post(path, {}, headers=KEY).status_code == first
    assert "ask the provider" in problem(broker.phone.post(path, {}, headers=KEY), 502, "outcome_unknown")
    assert len(seen) == 1


def test_a_call_that_surely_did_nothing_leaves_its_key_free(broker, orders):
    path = orders()
    broker.around = failing("provider")
    problem(broker.phone.post(path, {}, headers=KEY), 503, "provider_unavailable")
    broker.around = healthy
    for status in (422, 201):
        answer(broker.sims.berlin, "/orders", say(status))
        expect(broker.phone.post(path, {"attempt": status}, headers=KEY), status)


def test_a_repeat_during_the_call_is_told_to_wait(broker, orders):
    path, during = orders(), []
    repeat = lambda *given: (during.append(broker.phone.post(path, {}, headers=KEY)), say(201)(*given))[1]  # noqa: E731
    seen = answer(broker.sims.berlin, "/orders", repeat)
    expect(broker.phone.post(path, {}, headers=KEY), 201)
    problem(during[0], 409, "in_progress")
    assert len(seen) == 1


def test_a_key_on_a_read_does_no_harm(broker):
    accounts = broker.accounts_of(broker.phone)
    for path in (accounts, f"{accounts}/current/balances"):
        expect(broker.phone.get(path, headers=KEY), 200)


def test_a_form_does_not_override_the_method(broker, orders):
    path, seen = orders(), answer(broker.sims.berlin, "/orders", say(201))
    form = {"Content-Type": "application/x-www-form-urlencoded; charset=utf-8"}
    for headers, body in ((form, b"_method=DELETE"), (form, b"a=1&%5FMethod=put"), ({}, b"_method=DELETE")):
        problem(broker.raw("POST", path, headers, body), 400, "invalid_request")
    assert seen == []
    expect(broker.raw("POST", path, form, b"method=card&payment_method=card&text=_method"), 201)
    expect(broker.phone.post(path, {"url": "/?a&_method=x"}), 201)
