import json

import pytest

from tests.support.commands import run
from tests.support.harness import BERLIN, CHECKOUT
from token_broker.store.rows import Table
from token_broker_tools.demo import samples
from token_broker_tools.demo.app import expect

JKT = "k" * 43


def support(harness, *words):
    return run("support", *words, "--sandbox", harness.url)


def test_one_users_connections_devices_and_audit_lines_with_nothing_secret(live):
    bank = live.app("caller").connect(BERLIN, service="AIS", resource=samples.CONSENT)
    expect(live.app("server", "backend", "caller").post("/v1/devices", {"jkt": JKT, "name": "Anna's phone"}), 201)
    strangers = live.app("stranger").connect(CHECKOUT)
    as_json, as_text = support(live, "caller", "--json").out, support(live, "caller").out
    report = json.loads(as_json)
    (connection,) = report["connections"]
    assert {"id": bank["connection"]["id"], "provider": "psd2.berlin", "status": "active"}.items() < connection.items()
    assert [each["id"] for each in report["devices"]] == [JKT]
    assert [each["action"] for each in report["audit"]] == ["flow.started", "flow.completed", "device.added"]
    assert all(each in as_text for each in (connection["id"], JKT, report["audit"][0]["request_id"]))
    hidden = (*live.sims.berlin.grants, bank["resource_id"], "Anna", "caller", strangers["id"])
    assert live.sims.berlin.grants and not any(each in as_json + as_text for each in hidden)
    latest = json.loads(support(live, "--owner", report["owner"], "--lines", 1, "--json").out)
    assert latest == report | {"audit": report["audit"][-1:]}


def test_an_ended_and_a_damaged_connection_are_shown_as_such(broker):
    ended = broker.phone.connect(BERLIN, service="AIS", resource=samples.CONSENT)["connection"]["id"]
    expect(broker.phone.call("DELETE", f"/v1/connections/{ended}"), 204)
    item = broker.items(Table.CONNECTIONS, "connection")[0]
    broker.put_item(Table.CONNECTIONS, item | {"sk": {"S": "0" * 32}, "data": {"S": "{"}})
    shown = json.loads(support(broker, "user-1", "--json").out)["connections"]
    assert {each["id"]: each["status"] for each in shown} == {ended: "revoked", "0" * 32: "unreadable"}
    assert "unreadable" in support(broker, "user-1").out


def test_an_unknown_user_is_said_to_be_unknown(sandbox):
    result = support(sandbox, "nobody")
    assert result.status == 0 and "exactly the `sub` from https://sandbox.invalid" in result.out


@pytest.mark.parametrize("words", [("--owner", "abc"), ("a", "--days", 0), ("a", "--lines", -1)])
def test_a_bad_option_is_named(sandbox, words):
    result = support(sandbox, *words)
    assert result.status == 1 and words[-2] in result.err
