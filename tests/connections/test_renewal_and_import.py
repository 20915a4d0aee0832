import pytest

from tests.support.harness import BERLIN, CHECKOUT, MAGNET, MCASH, RETURN, problem
from token_broker.store.rows import Table
from token_broker_tools.demo import samples
from token_broker_tools.demo.app import expect

OAUTH = "/v1/oauth/main"


def consent(resource_id):
    return {"service": "AIS", "resource_id": resource_id}


def listed(app):
    return [(each["id"], each["status"]) for each in expect(app.get("/v1/connections"), 200)["connections"]]


def test_a_reference_comes_back_in_the_flow_and_its_events(broker):
    reference = 'order "7" <ö>'
    assert broker.phone.connect(CHECKOUT, reference=reference)["reference"] == reference
    flow = broker.ask_permission(reference=reference)
    broker.answer_permission(flow, "cancel")
    events = [each for each in broker.events() if each["event"] != "callback.received"]
    assert flow["reference"] == reference and [each["detail"]["reference"] for each in events] == [reference] * 3
    assert "128" in problem(
        broker.phone.post(f"{CHECKOUT}/flows", RETURN | {"reference": "x" * 129}), 400, "invalid_request"
    )


def test_a_connection_says_where_to_call_through_it(broker):
    connection = broker.phone.connect(MAGNET, **consent("1"))["connection"]
    assert expect(broker.http.get(f"{connection['api_url']}/v1/accounts", headers=broker.phone.headers), 200)[
        "accounts"
    ]
    assert expect(broker.phone.get("/v1/connections"), 200)["connections"] == [connection]


def test_a_renewed_connection_keeps_its_id_and_can_expire_again(broker):
    first = broker.phone.connect(MAGNET, **consent("1"))["connection"]["id"]
    for resource_id in "23":
        broker.clock.advance(3700)
        broker.tick()
        renewed = broker.phone.connect(MAGNET, **consent(resource_id), connection_id=first)["connection"]
        assert (renewed["id"], renewed["resource_id"], listed(broker.phone)) == (
            first,
            resource_id,
            [(first, "active")],
        )
        expect(broker.phone.get(f"{MAGNET}/connections/{first}/api/v1/accounts"), 200)
    assert len({each["detail"]["id"] for each in broker.events("connection.reauthorization_required")}) == 2


@pytest.mark.parametrize(("resource_id", "revocations"), [("1", 0), ("2", 1)])
def test_the_old_tokens_are_revoked_unless_that_could_end_the_new_grant(broker, resource_id, revocations):
    first = broker.phone.connect(BERLIN, **consent("1"))["connection"]["id"]
    broker.phone.connect(BERLIN, **consent(resource_id), connection_id=first)
    broker.tick()
    assert broker.sims.berlin.ledger["revocations"] == revocations and broker.events("connection.revoked") == []
    expect(broker.phone.get(f"{BERLIN}/connections/{first}/api/v1/accounts"), 200)


def test_a_login_renews_only_the_same_persons_connection(broker):
    phone = broker.phone
    first = phone.connect(CHECKOUT)["connection"]["id"]
    assert phone.connect(CHECKOUT, connection_id=first)["connection"]["id"] == first  # though its `sub` is new
    before = broker.items(Table.CONNECTIONS)
    broker.sims.checkout.identity["personal_identity_code"] = "020270Y999A"
    flow = phone.start(CHECKOUT, connection_id=first)
    assert "another person" in problem(phone.complete(CHECKOUT, flow, phone.ticket(flow)), 502, "verification_failed")
    assert broker.items(Table.CONNECTIONS) == before


def test_an_openid_login_is_the_same_person_by_its_subject(broker):
    own = broker.phone.connect(OAUTH)["connection"]["id"]
    assert broker.phone.connect(OAUTH, connection_id=own)["connection"]["id"] == own
    other = expect(broker.server.post(f"{OAUTH}/connections", {"access_token": "t", "subject": "another"}), 201)["id"]
    flow = broker.phone.start(OAUTH, connection_id=other)
    problem(broker.phone.complete(OAUTH, flow, broker.phone.ticket(flow)), 502, "verification_failed")


def test_only_the_users_own_connection_at_that_provider_is_renewed_and_no_payment(broker):
    own = {"connection_id": broker.phone.connect(MAGNET, **consent("1"))["connection"]["id"]}
    problem(broker.app("user-2").post(f"{MAGNET}/flows", RETURN | consent("2") | own), 404, "not_found")
    problem(broker.phone.post(f"{BERLIN}/flows", RETURN | consent("2") | own), 404, "not_found")
    payment = {"service": "PIS", "resource": samples.PAYMENT}
    problem(broker.phone.post(f"{MAGNET}/flows", RETURN | payment | own), 400, "invalid_request")
    assert broker.sims.magnet.ledger["PIS created"] == 0


def test_a_connection_that_was_disconnected_meanwhile_stays_gone(broker):
    first = broker.phone.connect(BERLIN, **consent("1"))["connection"]["id"]
    flow = broker.phone.start(BERLIN, **consent("2"), connection_id=first)
    expect(broker.phone.call("DELETE", f"/v1/connections/{first}"), 204)
    made = expect(broker.phone.complete(BERLIN, flow, broker.phone.ticket(flow)), 200)["connection"]["id"]
    assert made != first and listed(broker.phone) == [(made, "active")]


@pytest.fixture
def grant(broker):
    """A grant that the bank knows and the broker does not."""
    broker.app("earlier system").connect(BERLIN, **consent("1"))
    for item in broker.items(Table.CONNECTIONS):
        key = {name: item[name] for name in ("pk", "sk")}
        broker.stack.client("dynamodb").delete_item(TableName=broker.stack.tables[Table.CONNECTIONS], Key=key)
    return next(iter(broker.sims.berlin.grants.values()))


@pytest.mark.parametrize(
    ("fields", "refreshes"), [({"expires_in": 60}, 0), ({"expires_in": 0}, 1), ({"access_token": None}, 1)]
)
def test_imported_tokens_are_used_refreshed_and_revoked_like_any(broker, grant, fields, refreshes):
    body = {"resource_id": "1", "access_token": grant.access_token, "refresh_token": grant.refresh_token} | fields
    reply = broker.server.post(f"{BERLIN}/connections", body)
    connection = expect(reply, 201)
    expect(broker.phone.get(f"{BERLIN}/connections/{connection['id']}/api/v1/accounts"), 200)
    assert broker.sims.berlin.ledger["refreshes"] == refreshes
    assert expect(broker.server.post(f"{BERLIN}/connections", body), 201)["id"] == connection["id"]
    assert body["refresh_token"] not in f"{reply.text}{broker.log.getvalue()}{broker.everything_stored()}"
    expect(broker.phone.call("DELETE", f"/v1/connections/{connection['id']}"), 204)
    problem(broker.server.post(f"{BERLIN}/connections", body), 409, "reauthorization_required")
    broker.tick()
    assert grant.revoked


def test_an_import_is_the_servers_for_a_named_user_and_takes_no_ones_consent(broker):
    body = {"resource_id": "1", "access_token": "t"}
    broker.app("user-2").connect(BERLIN, **consent("1"))
    problem(broker.server.post(f"{BERLIN}/connections", body), 403, "resource_not_owned")
    problem(broker.phone.post(f"{BERLIN}/connections", body), 403, "trusted_only")
    problem(broker.app("server", "backend").post(f"{BERLIN}/connections", body), 400, "invalid_request")
    for base, unusable in ((MCASH, {"refresh_token": "t"}), (OAUTH, {}), (OAUTH, {"access_token": "private\n"})):
        assert "private" not in problem(broker.server.post(f"{base}/connections", unusable), 400, "invalid_request")
    for base in (MCASH, CHECKOUT, OAUTH):
        assert expect(broker.server.post(f"{base}/connections", {"access_token": "t"}), 201)["status"] == "active"


def test_the_same_person_renews_under_checkouts_other_spelling_of_the_scope(broker):
    broker.sims.checkout.identity_code_scope = "personal_identification_code"
    broker.configure("checkout.main", identity_code_scope="personal_identification_code")
    first = broker.phone.connect(CHECKOUT)["connection"]["id"]
    assert broker.phone.connect(CHECKOUT, connection_id=first)["connection"]["id"] == first


def test_a_token_that_is_imported_again_has_its_events_anew(broker):
    for _ in range(2):
        connection = expect(broker.server.post(f"{MCASH}/connections", {"access_token": "t"}), 201)
        expect(broker.phone.call("DELETE", f"/v1/connections/{connection['id']}"), 204)
    assert len({each["detail"]["id"] for each in broker.events("connection.revoked")}) == 2
