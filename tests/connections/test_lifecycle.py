import pytest

from tests.support.harness import MAGNET, answer, problem, say
from token_broker.store.rows import Table
from token_broker_tools.demo.app import expect


@pytest.fixture
def disconnected(broker):
    accounts = broker.accounts_of(broker.phone)
    expect(broker.phone.call("DELETE", f"/v1/connections/{accounts.split('/')[5]}"), 204)
    return accounts


def test_connections_are_listed_in_pages(broker):
    made = {broker.phone.connect(MAGNET, service="AIS", resource_id=str(n))["connection"]["id"] for n in range(6)}
    broker.accounts_of(broker.app("user-2"))
    broker.phone.call("DELETE", f"/v1/connections/{made.pop()}")
    pages = [expect(broker.phone.get("/v1/connections?limit=2"), 200)]
    while pages[-1]["next"]:
        pages.append(expect(broker.phone.get(f"/v1/connections?limit=2&cursor={pages[-1]['next']}"), 200))
    assert [len(page["connections"]) for page in pages] == [2, 2, 1]
    assert {each["id"] for page in pages for each in page["connections"]} == made


@pytest.mark.parametrize("query", ["limit=0", "limit=101", "limit=x", "cursor=x", "limit=1&limit=2"])
def test_bad_paging_is_refused(broker, query):
    problem(broker.phone.get(f"/v1/connections?{query}"), 400, "invalid_request")


def test_a_disconnected_connection_is_unusable_at_once(broker, disconnected):
    problem(broker.phone.get(disconnected), 404, "not_found")
    assert not broker.sims.magnet.ledger["revocations"]


def test_revocation_is_retried_until_it_succeeds_and_then_the_token_is_erased(broker, disconnected):
    seen = answer(broker.sims.magnet, "/revoke", say(503), times=2)
    for wait, attempts, stored in ((0, 1, 1), (1, 1, 1), (31, 2, 1), (61, 3, 0)):
        broker.clock.advance(wait)
        broker.tick()
        assert (len(seen), len(broker.items(Table.CONNECTIONS, "connection"))) == (attempts, stored)
    assert broker.sims.magnet.ledger["revocations"] == 1


def test_revocation_stops_when_the_grant_has_expired(broker, disconnected):
    seen = answer(broker.sims.magnet, "/revoke", say(503))
    broker.tick()
    broker.clock.advance(3601)
    broker.tick()
    assert len(seen) == 1 and broker.items(Table.CONNECTIONS, "connection") == []
