import tomllib

import msgspec
import pytest

from tests.support import overrides
from tests.support.commands import run
from tests.support.rehearsal import least_section, presets, written
from token_broker_tools import project
from token_broker_tools.configuration import compiler
from token_broker_tools.simulators import pki


@pytest.fixture
def everything(tmp_path):
    """A file with every preset and every override, and the key files that it names."""
    host, absent = "https://provider.example", {}
    sections = {f"{kind}.{preset}": least_section(kind, preset, tmp_path, host) for kind, preset in presets()}
    path = written(tmp_path, sections | overrides.sections(host))
    compiler.compile_document(compiler.read(path), tmp_path, absent=absent)
    certificate = pki.Authority().issue(pki.new_rsa_key().public_key(), "ours").public_bytes(pki.PEM)
    (tmp_path / "keys").mkdir()
    for name in absent.values():
        (tmp_path / name).write_bytes(certificate)
    return path


def as_data(path):
    return msgspec.json.decode(msgspec.json.encode(compiler.load(path)))


def test_what_is_printed_loads_again_as_the_same_configuration(everything):
    printed = run("config", "--config", everything).out
    (copy := everything.with_name("copy.toml")).write_text(printed, encoding="utf-8")
    assert as_data(copy) == as_data(everything)
    assert run("config", "--config", copy).out == printed
    assert "-----BEGIN" not in printed


def test_presets_and_defaults_are_spelt_out(monkeypatch):
    monkeypatch.chdir(project.ROOT)
    document = tomllib.loads(run("config").out)
    magnet = document["psd2"]["magnet"]
    assert (magnet["preset"], magnet["grant_type"], magnet["pkce"]) == ("magnet", "authorisationCode", True)
    assert magnet["token_endpoint"] == "https://bank.example/NetBankOAuth/psd2/token"
    assert document["worldline"]["main"]["signing_keys"] == ["kms:sign"]
    assert document["broker"]["flow_lifetime_seconds"] == 600


def test_a_file_with_a_mistake_prints_only_the_mistake(tmp_path):
    section = {"scheme": "hmac", "secrets": ["hunter2"]}
    status, out, err = run("config", "--config", written(tmp_path, {"webhook.shop": section}))
    assert (status, out) == (1, "")
    assert 'webhook.shop.secrets[0] must be "secret:NAME"' in err and "hunter2" not in err
