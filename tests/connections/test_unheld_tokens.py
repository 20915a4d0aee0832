"""A token that a provider has issued is held by a connection or revoked."""

import pytest

from tests.support.faults import failing, healthy
from tests.support.harness import BERLIN, answer, changed, problem, watch
from tests.support.journeys.oauth import OAUTH
from token_broker.store.rows import Table
from token_broker_tools.demo.app import expect

AIS = {"service": "AIS", "resource_id": "1"}


@pytest.fixture
def parked(broker):
    """A flow whose code is spent and whose connection could not be written."""
    flow = broker.phone.start(BERLIN, **AIS)
    ticket = broker.phone.ticket(flow)
    broker.around = failing("dynamodb", "TransactWriteItems")
    problem(broker.phone.complete(BERLIN, flow, ticket), 503, "service_unavailable")
    broker.around = healthy
    return flow, ticket


def revocations_after(broker, seconds):
    broker.clock.advance(seconds)
    broker.tick()
    return broker.sims.berlin.ledger["revocations"]


def test_an_odd_life_costs_no_token_at_the_exchange_or_a_refresh(broker):
    answer(broker.sims.berlin, "/token", changed(expires_in="3600s"))
    accounts = broker.accounts_of(broker.phone, BERLIN)
    for _ in range(2):
        broker.clock.advance(3600)
        expect(broker.phone.get(accounts), 200)
    assert broker.sims.berlin.ledger["refreshes"] == 2


@pytest.mark.parametrize("fields", [{"token_type": "mac"}, {"access_token": None}, {"access_token": "å"}])
def test_the_tokens_of_a_reply_that_gives_no_access_are_revoked(broker, fields):
    answer(broker.sims.berlin, "/token", changed(**fields))
    flow = broker.phone.start(BERLIN, **AIS)
    problem(broker.phone.complete(BERLIN, flow, broker.phone.ticket(flow)), 502, "provider_reply_invalid")
    assert revocations_after(broker, 0) == 1


def test_a_rotated_refresh_token_is_kept_from_a_reply_that_gives_no_access(broker):
    accounts = broker.accounts_of(broker.phone, BERLIN)
    broker.clock.advance(3600)
    answer(broker.sims.berlin, "/token", changed(access_token=None), times=1)
    problem(broker.phone.get(accounts), 503, "provider_unavailable")
    expect(broker.phone.get(accounts), 200)


def test_an_abandoned_reply_is_revoked_when_its_flow_has_ended(broker, parked):
    assert [revocations_after(broker, seconds) for seconds in (1100, 200)] == [0, 1]
    assert broker.items(Table.CONNECTIONS, "connection") == broker.events("connection.revoked") == []


def test_an_erased_reply_is_revoked_at_once(broker, parked):
    expect(broker.phone.call("DELETE", "/v1/connections"), 204)
    assert revocations_after(broker, 0) == 1


def test_a_reply_that_became_a_connection_is_not_revoked(broker, parked):
    expect(broker.phone.complete(BERLIN, *parked), 200)
    assert revocations_after(broker, 1300) == 0 and len(broker.items(Table.CONNECTIONS, "connection")) == 1


@pytest.mark.parametrize(("later", "revoked"), [("1", 0), ("another", 1)])
def test_a_reply_that_a_live_grant_has_superseded_is_not_revoked(broker, parked, later, revoked):
    broker.phone.connect(BERLIN, service="AIS", resource_id=later)
    assert revocations_after(broker, 1300) == revoked


def test_a_grant_from_before_the_revocation_endpoint_was_set_is_revoked(broker):
    broker.configure("psd2.berlin", revocation_endpoint=None)
    connection = broker.phone.connect(BERLIN, **AIS)["connection"]
    broker.configure("psd2.berlin", revocation_endpoint="/token/revoke")
    expect(broker.phone.call("DELETE", f"/v1/connections/{connection['id']}"), 204)
    assert revocations_after(broker, 0) == 1


def disconnect(broker, connection):
    expect(broker.phone.call("DELETE", f"/v1/connections/{connection['id']}"), 204)


@pytest.mark.parametrize("first", ["the job", "a call", "a disconnection"])
def test_a_refresh_token_that_outlives_the_operators_limit_is_revoked(broker, first):
    broker.configure("oauth.main", grant_lifetime_days=1)
    connection = broker.phone.connect(OAUTH)["connection"]
    broker.clock.advance(86401)
    if first == "a call":
        problem(broker.phone.get(f"{OAUTH}/connections/{connection['id']}/api/notes"), 409, "reauthorization_required")
    elif first == "a disconnection":
        disconnect(broker, connection)
    for _ in range(2):
        broker.tick()
    assert [grant.revoked for grant in broker.sims.oauth.refresh_tokens.values()] == [True]
    assert len(broker.events("connection.reauthorization_required")) == (first != "a disconnection")


@pytest.mark.parametrize(
    ("person", "scopes", "revoked"),
    [(None, ["notes"], False), ("another", ["notes"], True), (None, [], True)],
    ids=["the same", "another person", "fewer scopes"],
)
def test_a_disconnection_does_not_end_the_same_persons_later_grant(broker, person, scopes, revoked):
    provider = broker.sims.oauth
    disconnect(broker, broker.phone.connect(OAUTH, scopes=["offline_access", "notes"])["connection"])
    provider.user = provider.user | ({"sub": person} if person else {})
    later = broker.phone.connect(OAUTH, scopes=["offline_access", *scopes])["connection"]
    broker.tick()
    assert provider.ledger["revocations"] == revoked and len(broker.items(Table.CONNECTIONS, "connection")) == 1
    disconnect(broker, later)
    broker.tick()
    assert provider.ledger["revocations"] == revoked + 1


def test_a_disconnection_revokes_though_a_later_connection_was_there_already(broker):
    first, _ = (broker.phone.connect(OAUTH)["connection"] for _ in range(2))
    disconnect(broker, first)
    broker.tick()
    assert broker.sims.oauth.ledger["revocations"] == 1


def test_another_persons_later_grant_supersedes_nothing(broker):
    provider, first = broker.sims.oauth, broker.phone.connect(OAUTH)["connection"]
    provider.user = provider.user | {"sub": "another"}
    broker.phone.connect(OAUTH)
    broker.clock.advance(3600)
    answer(provider, "/token", lambda request, proceed: (disconnect(broker, first), proceed(request))[1])
    problem(broker.phone.get(f"{OAUTH}/connections/{first['id']}/api/notes"), 404, "not_found")
    seen = watch(provider, "/revoke")
    broker.tick()
    assert [*provider.refresh_tokens][-1] in [request.form["token"] for request in seen]


def test_tokens_that_are_refreshed_during_a_renewal_are_revoked(broker):
    first = broker.phone.connect(BERLIN, **AIS)["connection"]["id"]
    broker.clock.advance(3600)
    flow = broker.phone.start(BERLIN, service="AIS", resource_id="2", connection_id=first)
    ticket = broker.phone.ticket(flow)

    def renew_meanwhile(request, proceed):
        expect(broker.phone.complete(BERLIN, flow, ticket), 200)
        return proceed(request)

    answer(broker.sims.berlin, "/token", renew_meanwhile, times=1)
    broker.phone.get(f"{BERLIN}/connections/{first}/api/v1/accounts")
    seen = watch(broker.sims.berlin, "/revoke")
    broker.tick()
    assert [*broker.sims.berlin.grants][-1] in [request.form["token"] for request in seen]
    expect(broker.phone.get(f"{BERLIN}/connections/{first}/api/v1/accounts"), 200)
