"""Rules about callers, erasure and signatures that a mutant broke while the nearest tests passed."""

import pytest

from tests.providers.mcash.test_payments import Payer
from tests.support.harness import MAGNET, MCASH, RETURN, problem
from token_broker.store.rows import Table
from token_broker_tools.demo.app import expect


def status_with(broker, claims=(), **headers):
    function, event = broker.event("GET", "/v1/connections", broker.server.headers | headers)
    event["requestContext"]["authorizer"]["jwt"]["claims"].update(claims)
    return broker.invoke(function, event).result["statusCode"]


def test_a_caller_needs_an_issuer_and_a_subject_that_are_text(broker):
    assert {status_with(broker, {name: value}) for name in ("iss", "sub") for value in ("", 1)} == {401}


def test_broker_subject_is_1_to_255_printable_characters(broker):
    users = ("a", "a" * 255, "", "a" * 256, "a\tb")
    assert [status_with(broker, **{"Broker-Subject": user}) for user in users] == [200, 200, 400, 400, 400]


def test_an_unknown_client_id_is_not_saved_by_its_audience(broker):
    function, event = broker.event("GET", "/v1/connections", broker.phone.headers)
    event["requestContext"]["authorizer"]["jwt"]["claims"].update(client_id="unknown", aud="mobile")
    assert broker.invoke(function, event).result["statusCode"] == 403


def test_the_users_server_cannot_complete_the_phones_flow(broker):
    flow = broker.phone.start(MCASH, scopes=[])
    problem(broker.server.complete(MCASH, flow, broker.phone.ticket(flow)), 404, "not_found")


@pytest.mark.parametrize("damaged", [False, True])
def test_erasure_keeps_markers_even_if_they_are_damaged_and_announces_nothing_again(broker, damaged):
    payer = Payer(broker)
    payer.pay()
    assert len(broker.events("callback.received")) == 1
    for table, items in broker.everything_stored().items() if damaged else ():
        for item in (each for each in items if "owner" in each and table in (Table.FLOWS, Table.CALLBACKS)):
            broker.put_item(table, {name: value for name, value in item.items() if name != "v"})
    expect(payer.phone.call("DELETE", "/v1/connections"), 204)
    left = [item for table in (Table.FLOWS, Table.CALLBACKS) for item in broker.items(table) if "type" in item]
    assert {item["type"]["S"] for item in left} - {"payment"} == {"attempt", "callback"}
    assert not any({"owner", "sealed"} & item.keys() for item in left)
    assert damaged or len(broker.events("callback.received")) == 1


@pytest.mark.parametrize("meanwhile", ["changed", "taken over"])
def test_erasure_looks_again_at_a_row_that_changes_under_it(broker, meanwhile):
    broker.phone.start(MCASH, scopes=[])
    (item,) = broker.items(Table.FLOWS, "flow")
    others = {"owner": {"S": "another"}} if meanwhile == "taken over" else {}

    def around(_service, operation, proceed):
        if operation == "DeleteItem" and broker.calls.count(("dynamodb", "DeleteItem")) == 1:
            broker.put_item(Table.FLOWS, item | {"rev": {"S": "newer"}} | others)
        return proceed()

    broker.around = around
    expect(broker.phone.call("DELETE", "/v1/connections"), 204)
    assert len(broker.items(Table.FLOWS, "flow")) == len(others)


def test_a_callbacks_signature_and_timestamp_have_one_spelling(broker):
    mcash, url = broker.sims.mcash, f"{broker.url}{MCASH}/callback"
    genuine = mcash.signed(url, b"{}")
    own = {name: value for name, value in genuine.headers.items() if name.startswith("X-")}
    in_iso = mcash.signed_over(url, own | {"X-Mcash-Timestamp": own["X-Mcash-Timestamp"].replace(" ", "T")}, b"{}")
    padded = genuine._replace(headers=genuine.headers | {"Authorization": genuine.headers["Authorization"] + "!"})
    assert [broker.deliver(each).status_code for each in (in_iso, padded, genuine)] == [401, 401, 200]


def test_a_consent_stays_its_owners_for_as_long_as_its_grant(broker):
    broker.phone.connect(MAGNET, service="AIS", resource_id="1")
    broker.clock.advance(180 * 86400)
    theirs = broker.app("user-2").post(f"{MAGNET}/flows", RETURN | {"service": "AIS", "resource_id": "1"})
    problem(theirs, 403, "resource_not_owned")
