"""Records that a release has stored open, whole, in every later one. Each is used through the API."""

import base64
import hashlib
import json
import time
from pathlib import Path

import pytest

from tests.promises.format_1 import with_the_derived_key
from tests.support.harness import BERLIN, CHECKOUT, MAGNET, MCASH, RETURN, WORLDLINE, answer, problem, say, watch
from token_broker.core.identifiers import base64url
from token_broker.store.rows import Table
from token_broker_tools.demo import samples
from token_broker_tools.demo.app import expect

STORED = json.loads(Path(__file__).with_name("format_1.json").read_text(encoding="utf-8"))
KNOWN = STORED["known"]
ACCOUNTS = f"{BERLIN}/connections/{KNOWN['bank']['connection']['id']}/api/v1/accounts"


@pytest.fixture(autouse=True)
def stored(broker):
    with_the_derived_key(broker)
    broker.clock.offset = STORED["written_at"] - time.time()
    for table, items in STORED["tables"].items():
        name = broker.environ["KEYS_TABLE"] if table == "keys" else broker.stack.tables[Table(table)]
        for item in items:
            sealed = {"sealed": {"B": base64.b64decode(item["sealed"]["B"])}} if "sealed" in item else {}
            broker.stack.client("dynamodb").put_item(TableName=name, Item=item | sealed)


def test_a_pending_flow_with_its_state_ticket_and_verifier(broker):
    flow, seen = KNOWN["pending"], answer(broker.sims.magnet, "/token", say(200, {"access_token": "t"}))
    assert broker.phone.come_back(f"{broker.url}/v1/return/psd2/magnet?state={flow['state']}&code=c")
    expect(broker.phone.complete(MAGNET, flow, flow["ticket"]), 200)
    form = seen[0].form
    assert (form["code"], base64url(hashlib.sha256(form["code_verifier"].encode()).digest())) == (
        flow["code"],
        flow["challenge"],
    )


def test_a_flow_with_a_token_reply_that_waits_to_be_stored(broker):
    assert (
        expect(broker.phone.complete(MAGNET, KNOWN["parked"], KNOWN["parked"]["ticket"]), 200)["connection"]["scope"]
        == "AIS:parked"
    )


def test_completed_flows_and_an_identity(broker):
    for base, flow in ((BERLIN, KNOWN["bank"]), (CHECKOUT, KNOWN["identity"])):
        assert flow.items() <= expect(broker.phone.get(f"{base}/flows/{flow['id']}"), 200).items()


def test_a_connection_with_both_its_tokens(broker):
    seen = answer(broker.sims.berlin, "", say(200, {"access_token": "t"}))
    for wait in (0, 3600):
        broker.clock.advance(wait)
        expect(broker.phone.get(ACCOUNTS), 200)
    assert (seen[0].headers["authorization"], seen[1].form["refresh_token"]) == (
        f"Bearer {KNOWN['access_token']}",
        KNOWN["refresh_token"],
    )


def test_a_token_that_waits_to_be_revoked(broker):
    seen = watch(broker.sims.magnet, "/revoke")
    broker.tick()
    assert [request.form["token"] for request in seen] == [KNOWN["token_to_revoke"]]


def test_a_resources_owner_and_an_idempotency_key(broker):
    problem(
        broker.app("user-2").post(f"{BERLIN}/flows", RETURN | {"service": "AIS", "resource_id": "owned"}),
        403,
        "resource_not_owned",
    )
    repeat = broker.phone.post(
        f"{MAGNET}/flows", RETURN | {"service": "PIS", "resource": samples.PAYMENT}, headers={"Idempotency-Key": "k"}
    )
    assert KNOWN["payment"].items() <= expect(repeat, 201).items()


def test_a_counted_token_and_its_owners_consumerid(broker):
    old, new = (
        expect(broker.phone.post(f"{WORLDLINE}/tokens", {"profile": "transfer", "uses": n}), 200)["access_token"]
        for n in (3, 1)
    )
    assert (old, broker.sims.worldline.tokens[new].claims["consumerid"]) == (
        KNOWN["counted_token"],
        KNOWN["consumerid"],
    )


def test_a_permission_request_and_its_callback_url(broker):
    assert broker.ask_permission(pos_tid="t", scopes=[])["id"] == KNOWN["permission"]["id"]
    broker.deliver(
        broker.sims.mcash.callback(
            broker.url + KNOWN["callback_path"], "permission_request_answered", {"status": "fail"}
        )
    )
    assert expect(broker.server.get(f"{MCASH}/flows/{KNOWN['permission']['id']}"), 200)["status"] == "denied"


def test_a_callback_and_its_duplicate(broker):
    assert expect(broker.server.get(f"{MCASH}/callbacks/1"), 200)["object"] == {"text": "Blåbær"}
    expect(
        broker.deliver(broker.sims.mcash.signed(f"{broker.url}{MCASH}/callback", KNOWN["callback_body"].encode())), 200
    )
    assert len(broker.items(Table.CALLBACKS)) == 1


@pytest.mark.parametrize("expired", [{}, {"ttl": {"N": "1"}}])
def test_a_record_of_a_newer_format_gets_a_clear_error_and_is_left_as_it_is(broker, expired):
    for table, items in broker.everything_stored().items():
        for item in (each for each in items if "data" in each):
            broker.put_item(table, item | {"v": {"N": "3"}} | expired)

    def records():
        return {
            table: [item for item in items if item["v"] == {"N": "3"}]
            for table, items in broker.everything_stored().items()
        }

    before, phone = records(), broker.phone
    for reply in (
        phone.complete(MAGNET, KNOWN["pending"], KNOWN["pending"]["ticket"]),
        phone.get(ACCOUNTS),
        phone.get("/v1/connections"),
        phone.call("DELETE", f"/v1/connections/{KNOWN['bank']['connection']['id']}"),
        phone.call("DELETE", "/v1/connections"),
        phone.post(f"{WORLDLINE}/tokens", {"profile": "transfer"}),
        phone.post(f"{BERLIN}/flows", RETURN | {"service": "AIS", "resource_id": "owned"}),
        broker.server.get(f"{MCASH}/callbacks/1"),
        broker.deliver(broker.sims.mcash.signed(f"{broker.url}{MCASH}/callback", KNOWN["callback_body"].encode())),
    ):
        assert "format 3" in problem(reply, 503, "unsupported_record")
    broker.tick()
    assert records() == before


def test_a_payments_callback_url(broker):
    broker.deliver(broker.sims.mcash.callback(broker.url + KNOWN["payment_callback_path"], "payment_captured", {}))
    assert KNOWN["payer"] in [each["detail"].get("connection_id") for each in broker.events("callback.received")]
