"""What the doctor says of a file that builds, with no stack."""

import pytest
import tomli_w

from tests.support.doctor import findings
from token_broker_tools import kinds
from token_broker_tools.configuration import compiler, inventory
from token_broker_tools.doctor.paths import check_base_urls
from token_broker_tools.project import ROOT
from token_broker_tools.simulators import pki

HOST, PHONE = "https://api.test", "com.example.app:/return"
KEYED = {"provider_keys": ["key.pem"]}
SECTIONS = {
    "psd2": {"preset": "berlin-group", "client_id": "c", "tls_certificate": "secret:qwac"},
    "oauth": {"issuer": HOST, "client_id": "c", "client_secret": "secret:s"},
    "checkout": {"client_id": "c", "client_secret": "secret:s", "decryption_keys": ["kms:d"], **KEYED},
    "mcash": {"merchant_id": "m", "user_id": "u", "signing_keys": ["kms:s"], **KEYED},
    "worldline": {"issuer": "i", "signing_keys": ["kms:s"]},
    "merchant": {"preset": "worldline-direct", "client_id": "c", "client_secret": "secret:s"},
    "endpoint": {"url": "/v1/events", "secrets": ["secret:s"]},
}
PROFILES = {"profiles": {"p": {"scopes": ["Service:POST:/v1/transfer"], "apps": ["a"]}}}


@pytest.fixture(scope="module")
def public_key():
    return pki.public_pem(pki.new_rsa_key(2048))


@pytest.fixture
def warnings(tmp_path, public_key):
    def of(kind="psd2", section=(), app=(), others=()):
        merged = {"base_url": HOST} | SECTIONS[kind] | dict(section)
        apps = {"a": {"client_ids": ["a"], "allow": [f"{kind}.x"], "return_uris": [PHONE]} | dict(app)} | dict(others)
        document = {"apps": apps, kind: {"x": {key: value for key, value in merged.items() if value is not None}}}
        (tmp_path / "key.pem").write_bytes(public_key)
        (tmp_path / "broker.toml").write_text(tomli_w.dumps(document))
        found = findings("--config", tmp_path / "broker.toml")
        assert found["error"] == {}
        return found["warning"]

    return of


@pytest.mark.parametrize("kind", SECTIONS)
def test_a_plain_section_gives_no_warning(warnings, kind):
    assert warnings(kind) == {}


def test_the_shipped_file_is_warned_only_of_what_its_reader_must_fill_in():
    assert findings("--config", ROOT / "broker.toml")["warning"].keys() == {
        "psd2.magnet",
        "psd2.magnet.base_url",
        "worldline.main.base_url",
    }


def test_a_trusted_app_on_a_users_device(warnings):
    server = {"trusted": True, "return_uris": ["https://shop.test/return"]}
    assert PHONE in warnings(app={"trusted": True})["apps.a.trusted"]
    assert "browser" in warnings(app=server | {"origins": ["https://shop.test"]})["apps.a.trusted"]
    assert warnings(app=server) == {}


def test_a_server_may_start_flows_that_return_to_an_untrusted_phone(warnings):
    other = {"client_ids": ["b"], "allow": [], "return_uris": [PHONE]}
    assert warnings(app={"trusted": True}, others={"b": other}) == {}
    assert len(warnings(app={"trusted": True}, others={"b": other | {"trusted": True}})) == 2


def test_a_bank_with_no_preset(warnings):
    assert "MagNet" in warnings(section={"preset": None})["psd2.x.preset"]
    assert warnings(section={"preset": "magnet"}) == {}


@pytest.mark.parametrize("kind", SECTIONS)
def test_an_untrusted_app_needs_return_uris_wherever_there_is_a_browser_flow(warnings, kind):
    expected = ["apps.a.return_uris"] if kind in ("psd2", "oauth", "checkout", "mcash") else []
    assert list(warnings(kind, app={"return_uris": []})) == expected
    assert warnings(kind, app={"return_uris": [], "trusted": True}) == {}


@pytest.mark.parametrize(("kind", "key"), [("psd2", "decoupled_apps"), ("mcash", "permission_apps")])
def test_an_app_that_is_named_for_flows_with_no_browser_needs_none(warnings, kind, key):
    assert warnings(kind, {key: ["a"]}, {"return_uris": []}) == {}


@pytest.mark.parametrize(
    ("kind", "key", "end", "more"),
    [
        ("psd2", "base_url", "/v1", {}),
        ("psd2", "base_url", "/v1/", {"preset": "magnet"}),
        ("psd2", "api_url", "/v1", {}),
        ("psd2", "base_url", "/xs2a", {"api_path": "/xs2a/v1"}),
        ("psd2", "base_url", "/xs2a/v1", {"api_path": "/xs2a/v1"}),
        ("psd2", "base_url", "/v2", {"paths": {"accounts": "/v2"}}),
        ("mcash", "base_url", "/v1", {}),
        ("mcash", "base_url", "/merchant/v1", {}),
        ("mcash", "api_url", "/oauth2/v1", {}),
        ("worldline", "base_url", "/v2", {}),
        ("worldline", "base_url", "/v1", PROFILES),
        ("checkout", "base_url", "/oauth", {}),
        ("oauth", "api_url", "/v1", {"allow": ["GET /v1/me"]}),
        ("oauth", "issuer", "/.well-known/openid-configuration", {}),
        ("merchant", "base_url", "/v2", {}),
        ("merchant", "base_url", "/v2", {"allow": ["GET /v2/{merchant}/payments"]}),
        ("endpoint", "base_url", "/v1", {}),
    ],
)
def test_a_url_that_ends_in_what_is_added_to_it(warnings, kind, key, end, more):
    found = warnings(kind, {key: HOST + end} | more)
    assert list(found) == [f"{kind}.x.{key}"] and f"Take {end.rstrip('/')} off" in found[f"{kind}.x.{key}"]


@pytest.mark.parametrize(
    ("kind", "section"),
    [
        ("psd2", {"base_url": f"{HOST}/v1", "api_url": HOST}),
        ("psd2", {"base_url": f"{HOST}/v1/bank"}),
        ("psd2", {"base_url": f"{HOST}/v1", "api_path": "/xs2a"}),
        ("oauth", {"api_url": f"{HOST}/v1", "allow": ["GET /me"]}),
        ("oauth", {"base_url": None, "issuer": f"{HOST}/tenant/v2.0"}),
        ("merchant", {"base_url": f"{HOST}/v2", "allow": ["GET /{merchant}/payments"]}),
    ],
)
def test_a_version_that_is_not_repeated_is_fine(warnings, kind, section):
    assert warnings(kind, section) == {}


def test_no_bank_preset_repeats_itself(sandbox):
    own = sandbox.builtin.document()["psd2"]["magnet"] | {"base_url": HOST, "client_secret": "secret:s"}
    banks = {name: own | {"preset": name} for name in kinds.declared()["psd2"].preset_files()}
    document = {"apps": {"a": {"client_ids": ["a"], "allow": []}}, "psd2": banks}
    providers = inventory.providers_of(compiler.compile_document(document, sandbox.folder, sandbox=True))
    assert [each for label, settings in providers.items() for each in check_base_urls(label, settings)] == []


@pytest.mark.parametrize(
    ("answers", "dropped"),
    [
        ('JwtIssuer="https://id.test" EnablePsd2="true" AlarmEmail="" LogRetentionDays="30"', "JwtIssuer,"),
        (["EnableMcash=false", "DomainName=a.test"], "EnableMcash, DomainName,"),
        ("ParameterKey=EnableMcash,ParameterValue=false", "EnableMcash,"),
        ('EnablePsd2="true" RequestsPerSecond="200"', None),
    ],
)
def test_guided_answers_that_another_stacks_section_would_drop(warnings, tmp_path, answers, dropped):
    def section(stack, overrides):
        return {"deploy": {"parameters": {"stack_name": stack, "parameter_overrides": overrides}}}

    sections = {
        "default": section("dev", answers),
        "dev": section("dev", ""),
        "prod": section("prod", "LogRetentionDays=365"),
    }
    (path := tmp_path / "samconfig.toml").write_text(tomli_w.dumps({"version": 0.1} | sections))
    found = warnings()
    assert list(found) == ([f"{path} [prod]"] if dropped else [])
    assert all(f"set {dropped} so" in each and "--guided --config-env prod" in each for each in found.values())


def test_a_samconfig_that_cannot_be_read_is_no_crash(warnings, tmp_path):
    (path := tmp_path / "samconfig.toml").write_text("[default")
    assert list(warnings()) == [str(path)]
