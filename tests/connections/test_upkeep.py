"""What time alone does to a connection."""

from tests.support.harness import BERLIN, CHECKOUT, MAGNET, MCASH, answer, say
from token_broker_tools.demo.app import expect

OAUTH, DAY = "/v1/oauth/main", 86400
AIS = {"service": "AIS", "resource_id": "1"}


def events_after(broker, seconds, name):
    broker.clock.advance(seconds)
    broker.tick()
    return [each["detail"] for each in broker.events(f"connection.{name}")]


def test_an_expiry_sends_its_event_when_it_happens_and_once(broker):
    broker.configure("oauth.main", refresh=False)
    starts = ((MAGNET, AIS), (CHECKOUT, {}), (OAUTH, {}), (MCASH, {"scopes": []}))
    made = [broker.phone.connect(base, **fields)["connection"]["id"] for base, fields in starts]
    counts = [len(events_after(broker, wait, "reauthorization_required")) for wait in (200, 3500, DAY, DAY)]
    assert counts == [0, 3, 4, 4] and broker.events("connection.expiring") == []
    assert broker.phone.get(f"{MAGNET}/connections/{made[0]}/api/v1/accounts").status_code == 409
    assert sorted(each["connection_id"] for each in events_after(broker, 0, "reauthorization_required")) == sorted(made)


def test_a_longer_grant_is_announced_a_week_before_its_end(broker):
    broker.configure("psd2.berlin", grant_lifetime_days=30)
    connection = broker.phone.connect(BERLIN, **AIS)["connection"]
    assert events_after(broker, 23 * DAY - 60, "expiring") == []
    (event,) = events_after(broker, 120, "expiring")
    assert (event["connection_id"], event["expires_at"]) == (connection["id"], connection["expires_at"])
    expect(broker.phone.get(f"{BERLIN}/connections/{connection['id']}/api/v1/accounts"), 200)
    assert (
        len(events_after(broker, 6 * DAY, "expiring")) == 1
        and broker.events("connection.reauthorization_required") == []
    )
    assert len(events_after(broker, DAY, "reauthorization_required")) == 1


def test_a_setting_keeps_an_unused_grant_alive(broker):
    broker.phone.connect(OAUTH)
    broker.configure("oauth.main", keep_alive_days=5)
    broker.configure("psd2.berlin", keep_alive_days=5)
    broker.phone.connect(OAUTH), broker.phone.connect(BERLIN, **AIS)
    counts = []
    for days in (4, 1.1, 1, 4.1):
        events_after(broker, days * DAY, "expiring")
        counts.append((broker.sims.oauth.ledger["refreshes"], broker.sims.berlin.ledger["refreshes"]))
    assert counts == [(0, 0), (1, 1), (1, 1), (2, 2)]


def test_keeping_alive_outlasts_an_outage_and_stops_at_a_dead_grant(broker):
    broker.configure("oauth.main", keep_alive_days=1)
    broker.phone.connect(OAUTH)
    answer(broker.sims.oauth, "/token", say(503))
    assert events_after(broker, DAY + 5, "reauthorization_required") == []
    seen = answer(broker.sims.oauth, "/token", say(400, {"error": "invalid_grant"}))
    assert [len(events_after(broker, wait, "reauthorization_required")) for wait in (60, 2 * DAY)] == [1, 1]
    assert len(seen) == 1


def test_a_job_does_not_cost_a_refresh_under_way_its_token(broker):
    broker.configure("psd2.berlin", keep_alive_days=1)
    accounts = broker.accounts_of(broker.phone, BERLIN)
    broker.clock.advance(DAY + 5)

    def tick_meanwhile(service, operation, proceed):
        if operation.endswith("/token"):
            broker.around = lambda _service, _operation, go_on: go_on()
            broker.tick()
        return proceed()

    broker.around = tick_meanwhile
    expect(broker.phone.get(accounts), 200)
    assert broker.sims.berlin.ledger["refreshes"] == 1
