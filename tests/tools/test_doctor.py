import socket
from types import SimpleNamespace

import pytest

from tests.support import doctor
from tests.support.commands import keys, run
from tests.support.harness import answer, say, watch
from token_broker.keys import material
from token_broker.store.rows import Table
from token_broker_tools.configuration import compiler
from token_broker_tools.doctor.apps import check_accepted_audiences
from token_broker_tools.doctor.deployment import check_sealing_key
from token_broker_tools.sandbox.builtin import BANK_CLIENT
from token_broker_tools.simulators import pki


def findings(*words, level="error"):
    return doctor.findings(*words)[level]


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


def test_a_public_route_that_no_function_answers_is_an_error(live, monkeypatch):
    monkeypatch.setattr(live.gateway, "_invoke", lambda *_: SimpleNamespace(result=None))
    assert list(findings("--sandbox", live.url)) == ["GET /v1/return/{kind}/{name}"]


@pytest.mark.parametrize("name", ["SealingKeyArn", "SpareSealingKeyArn"])
@pytest.mark.parametrize(
    ("value", "said"),
    [
        ("alias/mine", "is an alias"),
        ("arn:aws:kms:eu-north-1:000000000000:alias/key/mine", "is an alias"),
        ("1234abcd-12ab-34cd-56ef-1234567890ab", "is no ARN"),
        ("arn:aws:kms:eu-north-1:000000000000:key/1234abcd-12ab-34cd-56ef-1234567890ab", None),
    ],
)
def test_a_sealing_key_must_be_named_by_its_arn(sandbox, name, value, said):
    stack = SimpleNamespace(parameters={name: value}, client=sandbox.stack.client, outputs=sandbox.stack.outputs)
    errors = {each.subject: each.message.partition(",")[0] for each in check_sealing_key(stack) if each.level != "ok"}
    assert errors == ({name: said} if said else {})


def test_a_worldline_key_of_another_size_is_a_warning_wherever_it_is_met(live):
    assert "takes only RSA keys of 2048" in keys(live, "create", "worldline", "large", "--bits", "3072").err
    assert keys(live, "create", "mcash", "large", "--bits", "3072").err == ""
    stored = keys(live, "put", "worldline", "large", stdin=material.private_pem(pki.new_rsa_key(3072)))
    assert stored.status == 0 and "has 3072 bits" in stored.err
    live.configure("worldline.main", signing_keys=["kms:large", "secret:large"])
    warned = findings("--sandbox", live.url, level="warning")
    assert list(warned) == ["worldline.main.signing_keys"]
    assert all(
        f"{name} has 3072 bits" in warned["worldline.main.signing_keys"] for name in ("kms:large", "secret:large")
    )


def test_put_warns_of_a_name_that_nothing_uses(broker, tmp_path):
    def put(*words):
        result = keys(broker, "put", *words, stdin=broker.sims.client_secret.encode())
        assert result.status == 0
        return result.err

    assert put("checkout", "client") == ""
    assert "no checkout section of the configuration uses secret:clinet. Those sections use secret:client" in put(
        "checkout", "clinet"
    )
    assert "Only psd2 does" in put("oauth", "qwac")
    app = '[apps.a]\nclient_ids = ["a"]\nallow = []\n'
    (tmp_path / "b.toml").write_text(f'{app}[webhook.a]\nscheme = "hmac"\nsecrets = ["secret:coming"]')
    assert put("webhook", "coming", "--config", tmp_path / "b.toml") == ""


def test_providers_are_contacted_only_with_the_flag_and_get_no_secret(live):
    seen = [watch(simulator) for simulator in live.sims.simulators.values()]
    assert findings("--sandbox", live.url) == {} and not any(seen)
    found = doctor.findings("--sandbox", live.url, "--providers")
    assert found["error"] == {} and "passed: TLS with 127.0.0.1" in found["ok"]["psd2.magnet"]
    assert found["ok"]["oauth.main"].endswith("metadata, key set") and found["ok"]["checkout.op"].endswith(
        "signed JWKS"
    )
    requests = [request for each in seen for request in each]
    assert requests and all(each.method == "GET" and "authorization" not in each.headers for each in requests)
    assert "--providers" in findings("--providers")


def test_what_would_stop_the_first_call_to_a_provider_is_an_error(live):
    live.stack.put_secret("psd2", "strangers", pki.Authority().identity(BANK_CLIENT))
    answer(live.sims.simulators["oauth.main"], "/openid-configuration", say(200, {"issuer": "https://other.example"}))
    banks = live.document["psd2"]
    banks["berlin"]["tls_certificate"] = "secret:strangers"
    del banks["magnet"]["ca_bundle"]
    live.document |= {"psd2": {name: banks[name] for name in ("berlin", "magnet")}}
    for app in live.document["apps"].values():
        app["allow"] = [
            each for each in app["allow"] if each.partition(".")[2] in live.document[each.partition(".")[0]]
        ]
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        live.configure("worldline.main", api_url=f"https://127.0.0.1:{closed.getsockname()[1]}")
        errors = findings("--sandbox", live.url, "--providers")
    assert errors.keys() == {"psd2.berlin", "psd2.magnet", "oauth.main", "worldline.main"}
    assert "client certificate" in errors["psd2.berlin"] and "check ca_bundle" in errors["psd2.magnet"]
    assert "names another issuer" in errors["oauth.main"] and "takes no connection" in errors["worldline.main"]
