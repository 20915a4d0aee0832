import json
import re

import pytest
from cryptography import x509
from cryptography.hazmat.primitives.serialization import BestAvailableEncryption, pkcs12

from tests.support.commands import keys, run
from token_broker.keys import material
from token_broker_tools.commands import subject
from token_broker_tools.demo.app import expect
from token_broker_tools.failure import Failure
from token_broker_tools.sandbox.builtin import BANK_CLIENT
from token_broker_tools.simulators import jose, pki


def listed(harness, kind, reference):
    rows = json.loads(keys(harness, "list", "--json").out)
    return next((row for row in rows if (row["kind"], row["reference"]) == (kind, reference)), None)


def stored(harness, name):
    return harness.stack.client("secretsmanager").get_secret_value(SecretId=f"sandbox/{name}")["SecretString"]


def test_keys_are_listed_with_their_use_and_age(live):
    assert listed(live, "worldline", "kms:sign") == {
        "kind": "worldline",
        "reference": "kms:sign",
        "use": "sign",
        "age_days": 0,
        "state": "enabled",
        "configured_in": ["worldline.main.signing_keys"],
    }
    live.configure("checkout.main", client_secret="secret:absent")
    assert re.search(r"checkout +secret:absent +secret +- missing +checkout.main.client_secret", keys(live, "list").out)


def test_a_public_key_is_exported_in_each_form(live):
    public = live.sims.worldline.keys[0]

    def exported(form):
        return keys(live, "export", "worldline", "kms:sign", "--form", form, "--subject", "CN=shop").out.encode()

    assert (
        exported("pem").startswith(b"-----BEGIN PUBLIC KEY-----")
        and material.read_public_key(exported("pem")) == public
    )
    assert json.loads(exported("jwk"))["kid"] == jose.kid(public)
    certificate, request = (
        x509.load_pem_x509_certificate(exported("certificate")),
        x509.load_pem_x509_csr(exported("csr")),
    )
    certificate.verify_directly_issued_by(certificate)
    assert request.is_signature_valid and request.public_key() == certificate.public_key() == public


@pytest.mark.parametrize(
    ("words", "stdin", "message"),
    [
        ("export checkout kms:decrypt --form certificate", b"", "only decrypts"),
        ("export checkout kms:absent", b"", "has no kms:absent"),
        ("export checkout secret:client", b"", "is not PEM"),
        ("retire checkout secret:absent", b"", "has no secret:absent"),
        ("create worldline sign", b"", "already"),
        ("create worldline ../x", b"", "letters, digits"),
        ("put checkout x", b"", "empty"),
        ("put checkout x", b"two\nlines", "neither one line"),
        ("put checkout x", pki.Authority().pem, "holds no private key"),
        ("put psd2 qwac", b"a word", "tls_certificate uses this secret"),
        ("retire worldline kms:sign", b"", "still in the deployed configuration, at worldline.main.signing_keys"),
        ("retire checkout secret:client", b"", "still in"),
    ],
    ids=range(12),
)
def test_a_wrong_command_says_why_and_fails(live, words, stdin, message):
    result = keys(live, *words.split(), stdin=stdin)
    assert result.status == 1 and message in result.err and result.out == ""


@pytest.mark.parametrize(
    "written",
    [
        r"emailAddress=a+b@x.example,CN=shop,organizationIdentifier=PSDFI-1,O=Ä\, Oy,C=FI",
        'E=a+b@x.example, cn = shop, OID.2.5.4.97=PSDFI-1, O="Ä, Oy", C=FI',
        "email=a+b@x.example; CN=shop; 2.5.4.97=PSDFI-1; O=Ä, Oy; C=FI",
        "/C=FI/O=Ä, Oy/organizationIdentifier=PSDFI-1/CN=shop/emailAddress=a+b@x.example",
        r"subject=/C=FI/O=\C3\84, Oy/organizationIdentifier=PSDFI-1/CN=shop/emailAddress=a+b@x.example/",
    ],
)
def test_a_subject_as_people_write_it(written):
    assert [(each.oid.dotted_string, each.value) for each in subject.parse(written)] == [
        ("2.5.4.6", "FI"),
        ("2.5.4.10", "Ä, Oy"),
        ("2.5.4.97", "PSDFI-1"),
        ("2.5.4.3", "shop"),
        ("1.2.840.113549.1.9.1", "a+b@x.example"),
    ]


@pytest.mark.parametrize(
    ("written", "cause"), [("shop", "like CN=shop"), ("C=Finland", "unusable C"), ("comonName=a", '"commonName"')]
)
def test_a_wrong_subject_says_why(written, cause):
    with pytest.raises(Failure, match=cause):
        subject.parse(written)


def test_a_secret_is_never_taken_from_an_argument(live):
    with pytest.raises(SystemExit):
        keys(live, "put", "checkout", "client", "the-value")


@pytest.mark.parametrize("data", [b"s3 cret", b"s3 cret\n", b"\xef\xbb\xbfs3 cret\r\n", "s3 cret\r\n".encode("utf-16")])
def test_a_secret_as_editors_save_it(live, data):
    result = keys(live, "put", "checkout", "typed", stdin=data)
    assert stored(live, "checkout/typed") == "s3 cret" and "cret\n" not in result.out.replace("secret", "")


def test_a_pkcs12_with_a_password_becomes_the_banks_certificate(live, tmp_path):
    key, authority = pki.new_rsa_key(), live.sims.authority
    certificate = authority.issue(key.public_key(), BANK_CLIENT)
    bundle = pkcs12.serialize_key_and_certificates(
        b"x", key, certificate, [authority.certificate], BestAvailableEncryption(b"word")
    )
    (tmp_path / "a.p12").write_bytes(bundle)
    (tmp_path / "password").write_bytes(b"word\r\n")
    put = ("put", "psd2", "from-p12", "--file", tmp_path / "a.p12")
    assert "--password-file" in keys(live, *put).err
    assert keys(live, *put, "--password-file", tmp_path / "password").status == 0
    assert stored(live, "psd2/from-p12").count("BEGIN CERTIFICATE") == 2
    live.configure("psd2.magnet", tls_certificate="secret:from-p12")
    expect(live.phone.get(live.accounts_of(live.phone)), 200)


def test_what_is_not_configured_can_be_retired(live):
    keys(live, "create", "mcash", "old")
    keys(live, "put", "mcash", "old", stdin=b"x")
    assert [keys(live, "retire", "mcash", each).status for each in ("kms:old", "secret:old")] == [0, 0]
    assert listed(live, "mcash", "kms:old")["state"] == "disabled" and listed(live, "mcash", "secret:old") is None
    assert "retired" in keys(live, "export", "mcash", "kms:old").err
    assert "retired" in keys(live, "put", "mcash", "old", stdin=b"x").err


def test_a_sandbox_is_on_loopback():
    assert "token-broker dev" in run("keys", "list", "--sandbox", "ftp://").err
