import itertools
import json

import jwt
import pytest
from cryptography import x509
from cryptography.hazmat.primitives.asymmetric import ec
from joserfc.jwk import ECKey, RSAKey

from tests.support.commands import keys, run
from token_broker.core.errors import BrokerError
from token_broker.keys import material
from token_broker.keys.jwk import public_jwk
from token_broker.keys.keyring import Keyring
from token_broker_tools.configuration import compiler
from token_broker_tools.simulators import pki

SECTION = {
    "preset": "oidc",
    "issuer": "https://id.example",
    "client_id": "shop",
    "client_auth": "private_key_jwt",
    "signing_algorithm": "ES256",
}


@pytest.fixture(scope="module")
def keyring(sandbox):
    sandbox.stack.create_key("oauth", "curve", "sign", "P-256")
    sandbox.stack.put_secret("oauth", "curve", material.private_pem(pki.new_p256_key()))
    runtime = sandbox.stack.runtime()
    return Keyring(runtime.aws, runtime.cache, "sandbox/oauth", 300)


@pytest.mark.parametrize("reference", ["kms:curve", "secret:curve"])
def test_pyjwt_signs_es256_with_a_p256_key_however_long_the_claims(keyring, reference):
    key, claims = keyring.signing_key(reference, "ES256"), {"long": "x" * 5000}
    assert jwt.decode(jwt.encode(claims, key, "ES256"), jwt.PyJWK(public_jwk(key.public_key())), ["ES256"]) == claims


@pytest.mark.parametrize("reference", ["kms:curve", "secret:curve"])
def test_a_p256_key_where_rsa_is_needed_is_the_operators_mistake(keyring, reference):
    for use in (
        lambda: keyring.signing_key(reference, "PS256"),
        lambda: jwt.encode({}, keyring.private_key(reference), "RS256"),
    ):
        with pytest.raises(BrokerError, match=f"not_configured: {reference} .*RSA"):
            use()


@pytest.mark.parametrize("coordinate", ["x", "y"])
def test_a_coordinate_with_a_leading_zero_keeps_its_length(coordinate):
    points = (ec.derive_private_key(number, ec.SECP256R1()).public_key() for number in itertools.count(1))
    key = next(each for each in points if getattr(each.public_numbers(), coordinate) < 1 << 248)
    jwk = public_jwk(key)
    assert len(jwk[coordinate]) == 43 and jwt.PyJWK(jwk).key == key and jwk["kid"] == ECKey.import_key(jwk).thumbprint()


def test_an_rsa_keys_thumbprint_agrees_with_another_library():
    key = pki.new_rsa_key()
    assert public_jwk(key.public_key())["kid"] == RSAKey.import_key(pki.public_pem(key)).thumbprint()


def test_a_p256_key_from_creation_to_retirement(live, tmp_path):
    section = "".join(f'{name} = "{value}"\n' for name, value in SECTION.items())
    (tmp_path / "b.toml").write_text(
        f'[apps.a]\nclient_ids = ["a"]\nallow = []\n[oauth.a]\n{section}signing_keys = ["kms:es"]'
    )
    assert "P-256" in keys(live, "create", "oauth", "es", "--config", tmp_path / "b.toml").out
    pem, jwk, csr, certificate = (
        keys(live, "export", "oauth", "kms:es", "--form", form).out.encode()
        for form in ("pem", "jwk", "csr", "certificate")
    )
    request, certificate = x509.load_pem_x509_csr(csr), x509.load_pem_x509_certificate(certificate)
    certificate.verify_directly_issued_by(certificate)
    assert request.is_signature_valid and request.public_key() == certificate.public_key()
    assert material.read_public(pem).public_keys == material.read_public(jwk).public_keys == [request.public_key()]
    assert "sign P-256" in keys(live, "list").out and keys(live, "retire", "oauth", "kms:es").status == 0
    assert "only signs" in keys(live, "create", "oauth", "x", "--type", "p256", "--use", "decrypt").err


def test_a_key_is_not_created_for_another_use_than_the_file_names(live, tmp_path):
    section = "".join(f'{name} = "{value}"\n' for name, value in SECTION.items())
    uses = 'signing_keys = ["kms:es"]\ndecryption_keys = ["kms:open"]'
    (tmp_path / "b.toml").write_text(f'[apps.a]\nclient_ids = ["a"]\nallow = []\n[oauth.a]\n{section}{uses}')
    assert "add --use decrypt" in keys(live, "create", "oauth", "open", "--config", tmp_path / "b.toml").err


def test_a_key_of_the_wrong_type_is_found_by_the_doctor_and_refused_by_put(live):
    bare = b"".join(material.private_pem(pki.new_p256_key()).splitlines()[1:-1])
    assert "a private key" in keys(live, "put", "worldline", "p8", stdin=bare).out
    live.stack.create_key("oauth", "not-a-curve", "sign")
    live.document.setdefault("oauth", {})["es"] = SECTION | {"signing_keys": ["kms:not-a-curve"]}
    live.configure("worldline.main", signing_keys=["secret:p8"])
    found = json.loads(run("doctor", "--json", "--sandbox", live.url).out)["findings"]
    errors = {each["subject"]: f"{each['message']} {each['cure']}" for each in found if each["level"] == "error"}
    assert "ES256 needs P-256 Run `token-broker keys create oauth NEW" in errors["oauth.es.signing_keys"]
    assert "RS256 needs RSA" in errors["worldline.main.signing_keys"]
    assert "type P-256, not RSA" in keys(live, "put", "worldline", "p8", stdin=bare).err


def test_one_key_cannot_be_of_two_types(tmp_path):
    section = SECTION | {"signing_keys": ["kms:a"]}
    with pytest.raises(compiler.InvalidConfig, match="needs kms:a to be RSA"):
        compiler.compile_document({"oauth": {"a": section, "b": section | {"signing_algorithm": "PS256"}}}, tmp_path)
