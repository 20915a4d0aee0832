"""Cases named after the OpenID Foundation's relying-party tests. Passing them is no certification."""

import hmac
import json

import pytest

from tests.support.harness import CHECKOUT, OP, answer, changed, problem, watch
from token_broker.core.identifiers import base64url
from token_broker.store.rows import Table
from token_broker_tools.demo.app import expect
from token_broker_tools.simulators import jose, pki

OTHER_KEY = pki.new_rsa_key()
ABSENT = object()


def completion(broker, provider=OP):
    flow = broker.phone.start(provider)
    reply = broker.phone.complete(provider, flow, broker.phone.ticket(flow))
    read = expect(broker.phone.get(f"{provider}/flows/{flow['id']}"), 200)
    assert (read["status"], "identity" in read) == (
        ("completed", True) if reply.status_code == 200 else ("failed", False)
    )
    return reply


def with_claims(simulator, changes):
    def make(claims):
        claims |= {
            name: simulator.now() + value
            if name in ("exp", "iat", "nbf", "auth_time") and type(value) is int
            else value
            for name, value in changes.items()
        }
        return simulator.sign_and_encrypt({name: value for name, value in claims.items() if value is not ABSENT})

    simulator.make_id_token = make


def with_signature(simulator, sign):
    simulator.make_id_token = lambda claims: jose.encrypt(sign(claims), simulator.encryption_key)


def unsigned(claims, **header):
    return ".".join(base64url(json.dumps(part).encode()) for part in (header, claims))


REFUSED = {
    "oidcc-client-test-invalid-iss": ("iss", "https://evil.example"),
    "oidcc-client-test-missing-iss": ("iss", ABSENT),
    "oidcc-client-test-invalid-aud": ("aud", "other"),
    "oidcc-client-test-invalid-aud-substring": ("aud", "shopping"),
    "oidcc-client-test-invalid-secondary-aud": ("aud", ["shop", "other"]),
    "oidcc-client-test-missing-aud": ("aud", ABSENT),
    "oidcc-client-test-invalid-sub": ("sub", 7),
    "oidcc-client-test-missing-sub": ("sub", ABSENT),
    "oidcc-client-test-invalid-iat-future": ("iat", 70),
    "oidcc-client-test-invalid-iat-old": ("iat", -70),
    "oidcc-client-test-missing-iat": ("iat", ABSENT),
    "oidcc-client-test-invalid-exp": ("exp", -61),
    "oidcc-client-test-invalid-exp-text": ("exp", "9999999999"),
    "oidcc-client-test-invalid-exp-null": ("exp", None),
    "oidcc-client-test-missing-exp": ("exp", ABSENT),
    "oidcc-client-test-nonce-invalid": ("nonce", "öther"),
    "oidcc-client-test-nonce-missing": ("nonce", ABSENT),
    "invalid-azp": ("azp", "other"),
    "invalid-at-hash": ("at_hash", "AAAAAAAAAAAAAAAAAAAAAA"),
    "invalid-auth-time-future": ("auth_time", 70),
    "invalid-auth-time-old": ("auth_time", -700),
    "invalid-nbf": ("nbf", 70),
}


@pytest.mark.parametrize("case", REFUSED)
def test_op_refuses(broker, case):
    claim, value = REFUSED[case]
    with_claims(broker.sims.op, {claim: value})
    assert claim in problem(completion(broker), 502, "verification_failed").replace("audiences", "aud")
    assert broker.items(Table.CONNECTIONS) == []


@pytest.mark.parametrize("case", REFUSED)
def test_checkout_requires_sub_and_nonce_and_checks_the_rest_where_present(broker, case):
    claim, value = REFUSED[case]
    with_claims(broker.sims.checkout, {claim: value})
    assert completion(broker, CHECKOUT).status_code == (
        200 if value is ABSENT and claim not in ("sub", "nonce") else 502
    )


@pytest.mark.parametrize(
    "changes", [{"aud": ["shop"]}, {"aud": ["shop", "other"], "azp": "shop"}, {"exp": -50}, {"iat": 50}]
)
def test_audience_arrays_and_clock_leeway_are_accepted(broker, changes):
    with_claims(broker.sims.op, changes)
    expect(completion(broker), 200)


def by_hmac(claims, simulator):
    text = unsigned(claims, alg="HS256")
    return f"{text}.{base64url(hmac.digest(pki.public_pem(simulator.signing_key), text.encode(), 'sha256'))}"


@pytest.mark.parametrize(
    "sign",
    [
        pytest.param(lambda claims, _: jose.sign(claims, OTHER_KEY), id="oidcc-client-test-invalid-sig-rs256"),
        pytest.param(lambda claims, _: unsigned(claims, alg="none") + ".", id="oidcc-client-test-idtoken-sig-none"),
        pytest.param(by_hmac, id="hmac-with-the-public-key"),
        pytest.param(
            lambda claims, _: jose.sign(claims, OTHER_KEY, jwk=jose.public_jwk(OTHER_KEY.public_key())),
            id="key-in-the-header",
        ),
        pytest.param(lambda claims, op: jose.sign(claims, op.signing_key, alg="PS256"), id="algorithm-not-allowed"),
        pytest.param(lambda claims, _: json.dumps(claims), id="only-encrypted"),
    ],
)
def test_a_bad_signature_is_refused(broker, sign):
    with_signature(broker.sims.op, lambda claims: sign(claims, broker.sims.op))
    problem(completion(broker), 502, "verification_failed")


def test_no_url_in_the_header_is_fetched(broker):
    decoy = watch(broker.sims.berlin)
    with_signature(
        broker.sims.op,
        lambda claims: jose.sign(claims, OTHER_KEY, jku=broker.sims.berlin.url, x5u=broker.sims.berlin.url),
    )
    assert completion(broker).status_code == 502 and decoy == []


def test_a_token_that_is_only_signed_is_refused(broker):
    broker.sims.checkout.make_id_token = lambda claims: jose.sign(claims, broker.sims.checkout.signing_key)
    assert "not encrypted" in problem(completion(broker, CHECKOUT), 502, "verification_failed")


@pytest.mark.filterwarnings("ignore:.*RSA1_5")
def test_every_decryption_failure_looks_the_same(broker):
    op, details = broker.sims.op, set()

    def damaged(index, change):
        def make(claims):
            parts = op.sign_and_encrypt(claims).split(".")
            return ".".join([*parts[:index], change(parts[index]), *parts[index + 1 :]])

        return make

    for make in (
        *(damaged(index, lambda part: "AB"[part[0] == "A"] + part[1:]) for index in range(5)),
        *(damaged(index, lambda part: part[4:]) for index in range(5)),
        lambda claims: jose.encrypt(jose.sign(claims, op.signing_key), OTHER_KEY.public_key()),
        lambda claims: jose.encrypt(jose.sign(claims, op.signing_key), op.encryption_key, alg="RSA1_5"),
        lambda claims: jose.encrypt(jose.sign(claims, op.signing_key), op.encryption_key, zip="DEF"),
    ):
        op.make_id_token = make
        details.add(problem(completion(broker), 502, "verification_failed"))
    assert details == {"the ID token could not be decrypted"}


@pytest.mark.parametrize(
    "others",
    [
        pytest.param([], id="oidcc-client-test-kid-absent-single-jwks"),
        pytest.param([OTHER_KEY], id="oidcc-client-test-kid-absent-multiple-jwks"),
    ],
)
def test_a_token_without_kid_is_tried_against_each_key(broker, others):
    op = broker.sims.op
    op.other_jwks = [jose.public_jwk(key.public_key()) for key in others]
    with_signature(op, lambda claims: jose.sign(claims, op.signing_key))
    expect(completion(broker), 200)


@pytest.mark.parametrize("header", [{}, {"kid": "any"}])
def test_checkouts_old_key_and_new_certificate_both_work(broker, header):
    checkout = broker.sims.checkout
    certificate = broker.sims.authority.issue(OTHER_KEY.public_key(), "isb")
    (broker.sandbox.folder / "new.pem").write_bytes(certificate.public_bytes(pki.PEM))
    broker.configure("checkout.main", provider_keys=["checkout.pem", "new.pem"])
    for key in (checkout.signing_key, OTHER_KEY):
        with_signature(checkout, lambda claims, key=key: jose.sign(claims, key, **header))
        expect(completion(broker, CHECKOUT), 200)


def test_oidcc_client_test_signing_key_rotation(broker):
    expect(completion(broker), 200)
    expect(completion(broker), 200)
    broker.sims.op.signing_key = OTHER_KEY
    expect(completion(broker), 200)
    assert broker.sims.op.ledger["key sets"] == 2


@pytest.mark.parametrize("sub", ["other", None])
def test_oidcc_client_test_userinfo_invalid_sub(broker, sub):
    connection = broker.phone.connect(OP)["connection"]["id"]
    answer(broker.sims.op, "/profile", changed(sub=sub))
    reply = broker.phone.get(f"{OP}/connections/{connection}/api/oauth/profile")
    assert "`sub`" in problem(reply, 502, "verification_failed")


@pytest.mark.parametrize(
    ("required", "status"), [("http://ftn.ficora.fi/2017/loatest2", 200), ("http://ftn.ficora.fi/2017/loa2", 502)]
)
def test_a_required_acr(broker, required, status):
    broker.configure("checkout.op", required_acr=[required])
    assert completion(broker).status_code == status
