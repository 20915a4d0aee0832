import hashlib
import os

import httpx
import pytest
from cryptography.hazmat.primitives.serialization import BestAvailableEncryption, pkcs12

from tests.support.harness import BERLIN, MAGNET, RETURN, answer, changed, problem, say, watch
from token_broker.keys import material
from token_broker.providers.psd2.steps.code import names_another_resource
from token_broker_tools.demo import samples
from token_broker_tools.demo.app import expect
from token_broker_tools.sandbox.builtin import BANK_CLIENT
from token_broker_tools.simulators import pki

AIS = {"service": "AIS", "resource_id": "1234"}


def query_of(flow):
    return dict(httpx.URL(flow["authorize_url"]).params)


def completion(broker, bank=MAGNET):
    flow = broker.phone.start(bank, **AIS)
    return broker.phone.complete(bank, flow, broker.phone.ticket(flow))


@pytest.mark.parametrize(
    ("service", "placement", "expected"),
    [
        ("AIS", "scope", {"scope": "AIS:1234"}),
        ("PIS", "scope", {"scope": "PIS:1234"}),
        ("SBS", "scope", {"scope": "SBS:1234"}),
        ("AIS", "parameter", {"scope": "AIS", "consent_id": "1234"}),
        ("PIS", "parameter", {"scope": "PIS", "payment_id": "1234"}),
        ("SBS", "parameter", {"scope": "SBS", "signing_basket_id": "1234"}),
    ],
)
def test_magnets_six_url_forms(broker, service, placement, expected):
    broker.configure("psd2.magnet", id_placement=placement)
    flow = broker.phone.start(MAGNET, service=service, resource_id="1234")
    query = query_of(flow)
    assert len(query.pop("state")) == len(query.pop("code_challenge")) == 43
    fixed = {"response_type": "code", "client_id": BANK_CLIENT, "code_challenge_method": "S256"}
    assert query == fixed | expected | {"redirect_uri": f"{broker.url}/v1/return/psd2/magnet"}
    done = expect(broker.phone.complete(MAGNET, flow, broker.phone.ticket(flow)), 200)
    assert done["connection"]["scope"] == f"{service}:1234"


@pytest.mark.parametrize("form", ["body", "query"])
def test_the_token_request_has_magnets_grant_type(broker, form):
    broker.configure("psd2.magnet", token_request=form)
    seen = watch(broker.sims.magnet, "/NetBankOAuth/psd2/token")
    expect(completion(broker), 200)
    fields, other = (seen[0].form, seen[0].query) if form == "body" else (seen[0].query, seen[0].form)
    assert fields.keys() == {"grant_type", "code", "client_id", "redirect_uri", "code_verifier"} and not other
    assert fields["grant_type"] == "authorisationCode"


def test_the_challenge_can_be_hex(broker):
    broker.configure("psd2.magnet", challenge_encoding="hex")
    flow, seen = broker.phone.start(MAGNET, **AIS), watch(broker.sims.magnet, "/token")
    broker.phone.complete(MAGNET, flow, broker.phone.ticket(flow))
    assert query_of(flow)["code_challenge"] == hashlib.sha256(seen[0].form["code_verifier"].encode()).hexdigest()


def test_metadata_gives_the_endpoints_and_is_cached(broker):
    broker.configure("psd2.magnet", use_metadata=True, token_endpoint="/wrong", authorize_endpoint="/wrong")
    for _ in range(3):
        expect(completion(broker), 200)
    assert broker.sims.magnet.ledger["metadata"] == 2  # once by each of the two functions


@pytest.mark.parametrize(
    "fields", [{"issuer": "https://evil.example"}, {"issuer": None}, {"token_endpoint": "http://127.0.0.1:1/t"}]
)
def test_metadata_of_another_issuer_or_without_tls_is_refused(broker, fields):
    broker.configure("psd2.magnet", use_metadata=True)
    answer(broker.sims.magnet, "oauth-authorization-server", changed(**fields))
    assert "metadata" in problem(broker.phone.post(f"{MAGNET}/flows", RETURN | AIS), 503, "not_configured")


def test_a_scope_for_another_resource_is_refused_and_its_token_revoked(broker):
    answer(broker.sims.magnet, "/token", changed(scope="AIS:9999"))
    problem(completion(broker), 502, "verification_failed")
    assert expect(broker.phone.get("/v1/connections"), 200)["connections"] == []
    broker.tick()
    assert broker.sims.magnet.ledger["revocations"] == 1


@pytest.mark.parametrize(
    ("granted", "accepted"),
    [
        ("AIS:12", True),
        ("ais:12 offline_access", True),
        ("AIS: 12", True),
        ("AIS", True),
        ("AIS:123", False),
        ("AIS:1", False),
        ("PIS:12", False),
        ("AIS:12 AIS:13", False),
        ("AIS:12,PIS:7", False),
        ("AIS:12 PIS", True),
        ("openid offline_access", True),
        ("accounts.read ais.balances.read", True),
    ],
)
def test_a_granted_scope_is_refused_only_if_it_names_another_resource(granted, accepted):
    assert names_another_resource(granted, "AIS", "12") is not accepted


def test_magnets_other_spelling_of_the_method(broker):
    broker.configure("psd2.magnet", challenge_method="s256")
    assert query_of(broker.phone.start(MAGNET, **AIS))["code_challenge_method"] == "s256"


def test_parameters_and_headers_can_be_renamed_and_added(broker):
    broker.stack.put_secret("psd2", "api-key", b"the-key\n")
    broker.configure(
        "psd2.berlin",
        authorize_endpoint="https://login.bank.example/a?realm=1",
        parameter_names={"client_id": "clientId"},
        extra_parameters={"bic": "TESTDEFF"},
        scope_template="{service_lower}: {id}",
        verifier_length=44,
        extra_headers={"X-Bank": "1"},
        secret_headers={"x-api-key": "secret:api-key"},
    )
    flow = broker.phone.start(BERLIN, **AIS)
    query = query_of(flow)
    expected = {"clientId": BANK_CLIENT, "client_id": None, "scope": "ais: 1234", "bic": "TESTDEFF", "realm": "1"}
    assert {name: query.get(name) for name in expected} == expected
    seen = answer(broker.sims.berlin, "/token", say(200, {"access_token": "t", "scope": query["scope"]}))
    ticket = broker.phone.come_back(f"{broker.url}/v1/return/psd2/berlin?state={query['state']}&code=c")
    expect(broker.phone.complete(BERLIN, flow, ticket), 200)
    (request,) = seen
    assert (request.form["grant_type"], len(request.form["code_verifier"])) == ("authorization_code", 44)
    assert (request.headers["x-bank"], request.headers["x-api-key"]) == ("1", "the-key")


def test_the_bank_demands_the_client_certificate(broker):
    broker.configure("psd2.magnet", tls_certificate=None)
    problem(completion(broker), 502, "client_rejected")


@pytest.mark.parametrize(
    ("settings", "code"),
    [
        ({"signing_keys": None, "signing_certificate": None}, "SIGNATURE_MISSING"),
        ({"signing_keys": ["kms:other"]}, "SIGNATURE_INVALID"),
    ],
)
def test_the_bank_demands_a_signature(broker, settings, code):
    broker.configure("psd2.magnet", **settings)
    reply = broker.phone.post(f"{MAGNET}/flows", RETURN | {"service": "AIS", "resource": samples.CONSENT})
    assert code in problem(reply, 502, "client_rejected")


def test_a_bank_outside_the_ca_bundle_is_sent_nothing(broker):
    broker.configure("psd2.magnet", ca_bundle=None)
    assert "TLS" in problem(completion(broker), 503, "provider_unavailable")
    assert not broker.sims.magnet.ledger["codes presented"]


def test_pkcs12_with_a_password_and_a_stored_signing_key(broker):
    key = pki.new_rsa_key()
    certificate = broker.sims.authority.issue(key.public_key(), BANK_CLIENT)
    (broker.sandbox.folder / "stored.pem").write_bytes(certificate.public_bytes(pki.PEM))
    bundle = pkcs12.serialize_key_and_certificates(
        b"x", key, certificate, None, BestAvailableEncryption("sälä".encode())
    )
    for name, value in (("p12", bundle), ("p12-password", "sälä".encode()), ("seal", material.private_pem(key))):
        broker.stack.put_secret("psd2", name, value)
    broker.configure(
        "psd2.magnet",
        tls_certificate="secret:p12",
        tls_password="secret:p12-password",
        signing_keys=["secret:seal"],
        signing_certificate="stored.pem",
    )
    expect(broker.phone.get(broker.accounts_of(broker.phone)), 200)
    assert ("kms", "Sign") not in broker.calls


def test_a_missing_secret_is_named_and_the_flow_waits_for_it(broker):
    name = f"late-{os.urandom(4).hex()}"
    broker.configure("psd2.magnet", tls_certificate=f"secret:{name}")
    flow = broker.phone.start(MAGNET, **AIS)
    ticket = broker.phone.ticket(flow)
    assert name in problem(broker.phone.complete(MAGNET, flow, ticket), 503, "not_configured")
    broker.stack.put_secret("psd2", name, broker.sims.authority.identity(BANK_CLIENT))
    expect(broker.phone.complete(MAGNET, flow, ticket), 200)
