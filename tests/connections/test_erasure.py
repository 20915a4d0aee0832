import pytest

from tests.support.harness import BERLIN, CHECKOUT, MAGNET, RETURN, WORLDLINE, answer, problem
from token_broker.api.caller import owner_id
from token_broker.store.rows import Table
from token_broker_tools.demo import samples
from token_broker_tools.demo.app import expect
from token_broker_tools.sandbox.provisioning import ISSUER

PAYMENT = RETURN | {"service": "PIS", "resource": samples.PAYMENT}


def providers(app, query=""):
    return sorted(each["provider"] for each in expect(app.get(f"/v1/connections{query}"), 200)["connections"])


def test_erasure_removes_all_of_one_owner_and_nothing_of_another(broker):
    held, other = broker.hold_callbacks(), broker.app("user-2")
    kept = broker.accounts_of(other)
    for app in (broker.phone, other):
        app.connect(CHECKOUT)
        app.post(f"{WORLDLINE}/tokens", {"profile": "transfer"})
        app.post(
            f"{MAGNET}/flows",
            RETURN | {"service": "PIS", "resource": samples.PAYMENT},
            headers={"Idempotency-Key": "k"},
        )
    broker.accounts_of(broker.phone)
    broker.answer_permission(broker.ask_permission())
    broker.deliver(held[0])

    def of(user):
        owner = {"S": owner_id(ISSUER, user)}
        return [item for items in broker.everything_stored().values() for item in items if item.get("owner") == owner]

    assert {item["type"]["S"] for item in of("user-1")} == {
        "flow",
        "attempt",
        "resource",
        "connection",
        "token",
        "callback",
    }
    before = of("user-2")
    expect(broker.phone.call("DELETE", "/v1/connections"), 204)
    broker.tick()
    expect(broker.deliver(held[0]), 200)
    assert of("user-1") == [] and of("user-2") == before and broker.sims.magnet.ledger["revocations"] == 1
    assert ["sealed" in item for item in broker.items(Table.CALLBACKS)] == [False]
    expect(other.get(kept), 200)


def test_a_completion_in_flight_does_not_outlive_erasure(broker):
    flow = broker.phone.start(MAGNET, service="AIS", resource_id="1")
    answer(
        broker.sims.magnet,
        "/token",
        lambda request, proceed: (broker.phone.call("DELETE", "/v1/connections"), proceed(request))[1],
    )
    problem(broker.phone.complete(MAGNET, flow, broker.phone.ticket(flow)), 404, "not_found")
    broker.tick()
    assert broker.items(Table.CONNECTIONS) == [] and broker.sims.magnet.ledger["revocations"] == 1


def test_erasure_works_with_kinds_switched_off(broker):
    broker.environ |= {"TOKENS_TABLE": "", "CALLBACKS_TABLE": ""}
    assert broker.phone.call("DELETE", "/v1/connections").status_code == 204


def test_a_server_must_name_whose_data_to_erase(broker):
    assert "Broker-Subject" in problem(
        broker.app("server", "backend").call("DELETE", "/v1/connections"), 400, "invalid_request"
    )


def test_a_provider_narrows_a_list_and_a_deletion(broker):
    phone = broker.phone
    login = phone.connect(CHECKOUT)
    for bank in (MAGNET, MAGNET, BERLIN):
        broker.accounts_of(phone, bank)
    assert providers(phone, "?provider=psd2.magnet") == ["psd2.magnet"] * 2
    expect(phone.call("DELETE", "/v1/connections?provider=psd2.magnet"), 204)
    broker.tick()
    assert providers(phone) == ["checkout.main", "psd2.berlin"] and broker.sims.magnet.ledger["revocations"] == 2
    assert expect(phone.get(f"{CHECKOUT}/flows/{login['id']}"), 200)["identity"] == login["identity"]


def test_a_deletion_refuses_what_it_would_not_read(broker):
    broker.configure("apps.mobile", allow=["psd2.magnet"])
    one = f"/v1/connections/{broker.accounts_of(broker.phone).split('/')[5]}"
    before = broker.everything_stored()
    for target, body, status, code in (
        ("/v1/connections?id=1", b"", 400, "invalid_request"),
        ("/v1/connections?psd2.magnet", b"", 400, "invalid_request"),
        ("/v1/connections?Provider=psd2.magnet", b"", 400, "invalid_request"),
        ("/v1/connections?provider=psd2.magnet&limit=1", b"", 400, "invalid_request"),
        ("/v1/connections?provider=psd2.magnet&provider=psd2.berlin", b"", 400, "invalid_request"),
        ("/v1/connections?provider=", b"", 404, "unknown_provider"),
        ("/v1/connections?provider=magnet", b"", 404, "unknown_provider"),
        ("/v1/connections?provider=psd2.berlin", b"", 403, "provider_not_allowed"),
        ("/v1/connections", b'{"provider": "psd2.berlin"}', 400, "invalid_request"),
        ("/v1/connections", b"{}", 400, "invalid_request"),
        (f"{one}?revoke=false", b"", 400, "invalid_request"),
        (one, b"{}", 400, "invalid_request"),
    ):
        problem(broker.raw("DELETE", target, body=body), status, code)
    assert broker.everything_stored() == before


def test_erasure_keeps_what_stops_a_second_payment_and_nothing_personal_in_it(broker):
    def start():
        return broker.server.post(f"{MAGNET}/flows", PAYMENT, headers={"Idempotency-Key": "k"})

    expect(start(), 201)
    expect(broker.phone.call("DELETE", "/v1/connections"), 204)
    assert "erased" in problem(start(), 502, "outcome_unknown") and broker.sims.magnet.ledger["PIS created"] == 1
    (kept,) = broker.items(Table.FLOWS, "attempt")
    assert not kept.keys() & {"owner", "sealed"}


def test_erasure_forgets_a_key_that_moved_no_money(broker):
    body = RETURN | {"service": "AIS", "resource": samples.CONSENT}
    first = expect(broker.phone.post(f"{MAGNET}/flows", body, headers={"Idempotency-Key": "k"}), 201)
    expect(broker.phone.call("DELETE", "/v1/connections"), 204)
    assert (
        expect(broker.phone.post(f"{MAGNET}/flows", body, headers={"Idempotency-Key": "k"}), 201)["id"] != first["id"]
    )


@pytest.mark.parametrize("damage", [{"data": {"S": "{"}}, {"data": {"N": "1"}}, {"v": {"S": "?"}}, {"rev": {"N": "1"}}])
def test_a_damaged_row_stops_neither_a_list_nor_an_erasure(broker, damage):
    for _ in range(3):
        broker.accounts_of(broker.phone)
    for table, kind in ((Table.CONNECTIONS, "connection"), (Table.FLOWS, "flow")):
        broker.put_item(table, min(broker.items(table, kind), key=lambda item: item["sk"]["S"]) | damage)
    assert len(providers(broker.phone)) == 2 and broker.metric("Errors") == 1
    expect(broker.phone.call("DELETE", "/v1/connections"), 204)
    broker.tick()
    assert [item for items in broker.everything_stored().values() for item in items if "owner" in item] == []
    assert broker.sims.magnet.ledger["revocations"] == 2


def test_a_disconnection_with_an_empty_id_erases_nothing(broker):
    broker.accounts_of(broker.phone)
    function, event = broker.event("DELETE", "/v1/connections", broker.phone.headers)
    reply = broker.invoke(function, event | {"rawPath": "/v1/connections/"}).result
    assert (reply["statusCode"], providers(broker.phone)) == (400, ["psd2.magnet"])
