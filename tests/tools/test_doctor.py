import json

import pytest

from tests.support.commands import run
from token_broker.store.rows import Table
from token_broker_tools.configuration import compiler
from token_broker_tools.doctor.settings import check_accepted_audiences
from token_broker_tools.sandbox.builtin import BANK_CLIENT


def findings(*words, level="error"):
    result = run("doctor", "--json", *words)
    report = json.loads(result.out)
    assert report["ok"] == (result.status == 0) == all(each["level"] != "error" for each in report["findings"])
    assert all(each["cure"] for each in report["findings"] if each["level"] != "ok")
    return {
        each["subject"]: f"{each['message']} {each['cure']}" for each in report["findings"] if each["level"] == level
    }


def test_init_writes_a_project_that_passes_and_overwrites_nothing(tmp_path, monkeypatch):
    assert [run("init", tmp_path / "new").status for _ in range(2)] == [0, 1]
    monkeypatch.chdir(tmp_path / "new")
    assert findings() == {} and "placeholder" in findings(level="warning")["psd2.magnet.base_url"]


def test_a_mistake_in_the_file_is_an_error_with_its_cure(tmp_path):
    (tmp_path / "b.toml").write_text('[apps.a]\nclient_ids = ["a"]\nallow = []\ntrustd = true')
    assert findings("--config", tmp_path / "b.toml") == {"apps.a.trustd": 'is not a setting Did you mean "trusted"?'}
    assert run("doctor", "--config", tmp_path / "absent").status == 1


def test_trust_that_could_rest_on_an_apis_audience_is_a_warning(tmp_path):
    def warned(text):
        (tmp_path / "b.toml").write_text('[apps.a]\nclient_ids = ["api://default"]\nallow = []\n' + text)
        return list(findings("--config", tmp_path / "b.toml", level="warning"))

    assert warned("trusted = true") == ["apps.a.client_ids"]
    assert warned("") == warned('trusted = true\n[broker]\nclient_claims = ["cid"]') == []


@pytest.mark.parametrize(
    ("accepted", "warnings"), [(["server"], 1), (["server", "x"], 1), (["server", "phone"], 0), (["phone"], 0), ([], 0)]
)
def test_a_trusted_id_that_the_gateway_takes_as_everyones_audience_is_a_warning(tmp_path, accepted, warnings):
    apps = {name: {"client_ids": [name], "allow": [], "trusted": name == "server"} for name in ("server", "phone")}
    assert (
        len(list(check_accepted_audiences(compiler.compile_document({"apps": apps}, tmp_path), accepted))) == warnings
    )


def test_a_healthy_stack_has_no_finding(live):
    assert findings("--sandbox", live.url) == findings("--sandbox", live.url, level="warning") == {}


def test_keys_secrets_and_certificates_are_checked(live):
    for name, days in (("expired", -1), ("expiring", 5)):
        live.stack.put_secret("psd2", name, live.sims.authority.identity(BANK_CLIENT, days))
    live.stack.create_key("worldline", "decrypts", "decrypt")
    live.document["psd2"]["magnet"] |= {"tls_certificate": "secret:expired", "signing_keys": ["kms:uncertified"]}
    live.document["psd2"]["berlin"]["tls_certificate"] = "secret:expiring"
    live.document["checkout"]["main"]["client_secret"] = "secret:absent"
    live.configure("worldline.main", signing_keys=["kms:decrypts"])
    errors = findings("--sandbox", live.url)
    assert len(errors) == 4
    assert "expired on" in errors["psd2.magnet.tls_certificate"]
    assert "not the key of signing_certificate" in errors["psd2.magnet.signing_keys"]
    assert f"keys put checkout absent --sandbox {live.url}" in errors["checkout.main.client_secret"]
    assert "cannot sign" in errors["worldline.main.signing_keys"]
    assert list(findings("--sandbox", live.url, level="warning")) == ["psd2.berlin.tls_certificate"]


def test_a_table_without_ttl_is_an_error(live):
    def set_ttl(enabled):
        specification = {"Enabled": enabled, "AttributeName": "ttl"}
        live.stack.client("dynamodb").update_time_to_live(
            TableName=live.stack.tables[Table.TOKENS], TimeToLiveSpecification=specification
        )

    set_ttl(False)
    found = findings("--sandbox", live.url)
    set_ttl(True)
    assert list(found) == ["tokens table"]


def test_a_route_without_its_authorizer_is_an_error(live, monkeypatch):
    routes = [
        (route._replace(public=route.public or route.key == "GET /v1/connections"), pattern)
        for route, pattern in live.gateway._routes
    ]
    monkeypatch.setattr(live.gateway, "_routes", routes)
    assert list(findings("--sandbox", live.url)) == ["GET /v1/connections"]


def test_a_stack_that_cannot_be_reached_is_an_error(live, monkeypatch):
    monkeypatch.setenv("AWS_ENDPOINT_URL", live.sandbox.emulator.endpoint)
    assert "could not be checked" in findings("--stack", "absent")["stack"]
