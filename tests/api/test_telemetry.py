import json

from tests.support.harness import MCASH, problem
from token_broker.api.caller import owner_id
from token_broker.connections import records
from token_broker.core.errors import Code
from token_broker.core.secret import Secret
from token_broker_tools.sandbox.provisioning import ISSUER


def test_each_request_writes_one_line(broker):
    reply = broker.phone.get(broker.accounts_of(broker.phone))
    assert len(broker.lines()) == 4
    line = broker.lines()[-1]
    assert (line["request_id"], line["app"], line["provider"]) == (
        reply.headers["broker-request-id"],
        "mobile",
        "psd2.magnet",
    )
    assert (line["outcome"], line["status"]) == ("ok", 200)
    assert 0 < line["provider_ms"] <= line["duration_ms"]


def test_the_audit_record_says_who_started_completed_used_and_revoked_what(broker):
    accounts = broker.accounts_of(broker.phone)
    connection = accounts.split("/")[5]
    broker.phone.get(accounts)
    broker.phone.call("DELETE", f"/v1/connections/{connection}")
    broker.tick()
    audit = [entry for line in broker.lines() for entry in line.get("audit", ())]
    assert [(entry["action"], entry.get("connection")) for entry in audit] == [
        ("flow.started", None),
        ("flow.completed", connection),
        ("connection.used", connection),
        ("connection.disconnected", connection),
        ("connection.revoked", connection),
    ]
    assert {entry["owner"] for entry in audit} == {owner_id(ISSUER, "user-1")}


def test_a_metrics_dimensions_come_from_the_configuration_alone(broker):
    broker.http.post(f"{broker.url}{MCASH}/callback")
    broker.http.post(f"{broker.url}/v1/mcash/made-up/callback")
    refused, unknown = broker.lines()
    assert refused["_aws"]["CloudWatchMetrics"] == [
        {
            "Namespace": "TokenBroker",
            "Dimensions": [["stack"], ["stack", "provider"]],
            "Metrics": [{"Name": "RefusedSignatures", "Unit": "Count"}],
        }
    ]
    assert (refused["RefusedSignatures"], refused["stack"], refused["provider"]) == (1, "sandbox", "mcash.main")
    assert "made-up" not in json.dumps(unknown)


def test_a_bug_is_logged_by_its_place_and_never_by_its_message(broker, monkeypatch):
    def broken(_):
        raise KeyError("a-token")

    monkeypatch.setattr(records, "load", broken)
    reply = broker.phone.get(f"/v1/connections/{'0' * 32}")
    problem(reply, 500, "internal_error")
    assert broker.lines()[0]["fault"][0] == "KeyError" and broker.metric("Errors") == 1
    assert "a-token" not in broker.log.getvalue() + reply.text


def test_replies_are_not_cached(broker):
    assert broker.phone.get("/v1/connections").headers["cache-control"] == "no-store"


def test_no_error_code_is_an_alias_of_another():
    assert len(Code.__members__) == len(Code)


def test_a_secret_does_not_print():
    assert "hunter" not in f"{Secret('hunter')} {[Secret('hunter')]!r}"


def test_the_line_says_how_a_provider_failed(broker):
    accounts, broker.switches.provider_down = broker.accounts_of(broker.phone), True
    broker.phone.get(accounts)
    broker.configure("psd2.magnet", ca_bundle=None)
    broker.phone.get(accounts)
    down, untrusted = broker.lines()[-2:]
    assert (down["outcome"], down["provider_status"], down["ProviderFailures"]) == ("passed_on_error", 503, 1)
    assert untrusted["provider_error"] == "the TLS handshake with the provider failed"


def test_powertools_own_switches_change_nothing_that_is_logged(live, monkeypatch):
    def logged():
        since = len(live.lines())
        live.http.post(f"{live.url}{MCASH}/callback?private", headers={"Authorization": "private"}, content=b"private")
        (line,) = live.lines()[since:]
        assert "private" not in json.dumps(line)
        return line.keys(), line["_aws"]["CloudWatchMetrics"]

    plain = logged()
    switches = dict.fromkeys(("POWERTOOLS_DEV", "POWERTOOLS_LOGGER_LOG_EVENT", "POWERTOOLS_METRICS_DISABLED"), "true")
    with monkeypatch.context() as patch:
        for name, value in (switches | {"POWERTOOLS_LOG_LEVEL": "ERROR", "POWERTOOLS_SERVICE_NAME": "other"}).items():
            patch.setitem(live.sandbox.emulator.environ, name, value)
        live.configure("broker")
        assert logged() == plain
