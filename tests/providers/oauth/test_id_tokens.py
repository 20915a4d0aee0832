"""ID tokens, and the provider's keys that verify them."""

import json

import jwt
import pytest

from tests.providers.oauth.steps import OAUTH, attempt, connection_of, replace_id_token
from tests.support.harness import answer, changed, problem, say
from token_broker.core.identifiers import base64url
from token_broker_tools.demo.app import expect
from token_broker_tools.simulators import jose, pki

STRANGER = pki.new_rsa_key()


def refusal(broker):
    """Why a login was refused. It must leave no connection, and no live grant at the provider."""
    detail = problem(attempt(broker.phone), 502, "verification_failed")
    broker.sims.oauth.intercept = None
    broker.tick()
    assert expect(broker.phone.get("/v1/connections"), 200)["connections"] == []
    assert [grant.revoked for grant in broker.sims.oauth.refresh_tokens.values()] == [True]
    return detail


def encrypt_to_the_broker(broker):
    broker.sims.oauth.client.encryption_key = broker.sims.broker_key("oauth", "decrypt", "decrypt")


@pytest.mark.parametrize("algorithm", ["RS256", "PS256", "ES256"])
@pytest.mark.parametrize(
    "encryption",
    [None, {"alg": "RSA-OAEP", "enc": "A128CBC-HS256"}, {"alg": "RSA-OAEP-256", "enc": "A256GCM"}],
    ids=["plain", "CBC", "GCM"],
)
def test_each_form_of_id_token_gives_the_identity(broker, provider, algorithm, encryption):
    provider.client.id_token_algorithm = algorithm
    if encryption:
        provider.client.encryption = encryption
        encrypt_to_the_broker(broker)
        broker.configure("oauth.main", decryption_keys=["kms:decrypt"])
    identity = broker.phone.connect(OAUTH)["identity"]
    assert provider.user.items() <= identity.items() and "nonce" not in identity


def unsigned(claims, _provider):
    return ".".join(base64url(json.dumps(part).encode()) for part in ({"alg": "none"}, claims)) + "."


def with_the_client_secret(claims, provider):
    return jwt.PyJWS().encode(json.dumps(claims).encode(), provider.client.secret * 2, "HS256")


def by_a_stranger(claims, provider):
    return jose.sign(claims, STRANGER, kid=jose.kid(provider.rsa_key.public_key()))


def with_its_own_key_in_the_header(claims, _provider):
    return jose.sign(claims, STRANGER, jwk=jose.public_jwk(STRANGER.public_key()))


@pytest.mark.parametrize(
    ("forge", "cause"),
    [
        (unsigned, "`alg` is none"),
        (with_the_client_secret, "`alg` is HS256"),
        (by_a_stranger, "no configured key verifies"),
        (with_its_own_key_in_the_header, "no configured key verifies"),
        (lambda *_: "not.a token", "not a signed token"),
        (lambda *_: None, "no ID token"),
    ],
)
def test_a_token_that_the_provider_did_not_sign_is_refused(broker, provider, forge, cause):
    replace_id_token(provider, lambda claims: forge(claims, provider))
    assert cause in refusal(broker)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *((name, None) for name in ("iss", "aud", "sub", "exp", "iat", "nonce")),
        *((name, "another") for name in ("iss", "aud", "azp", "nonce", "at_hash")),
        ("exp", 1),
        ("iat", 1),
        ("iat", 2**40),
    ],
)
def test_a_wrong_or_missing_claim_is_named(broker, provider, name, value):
    def signed(claims):
        return jose.sign({k: v for k, v in (claims | {name: value}).items() if v is not None}, provider.rsa_key)

    replace_id_token(provider, signed)
    assert f"`{name}`" in refusal(broker)


def test_an_algorithm_that_the_section_leaves_out_is_refused(broker):
    broker.configure("oauth.main", signing_algorithms=["ES256"])
    assert "not signed with ES256" in refusal(broker)


def test_a_plain_token_is_refused_where_encryption_is_set(broker):
    broker.configure("oauth.main", decryption_keys=["kms:decrypt"])
    assert "not encrypted" in refusal(broker)


def test_an_encrypted_token_asks_for_a_decryption_key(broker):
    encrypt_to_the_broker(broker)
    assert "oauth.main.decryption_keys" in refusal(broker)


def test_encryption_does_not_stand_in_for_a_signature(broker, provider):
    broker.configure("oauth.main", decryption_keys=["kms:decrypt"])
    key = broker.sims.broker_key("oauth", "decrypt", "decrypt")
    replace_id_token(provider, lambda claims: jose.encrypt(unsigned(claims, provider), key))
    assert "`alg` is none" in refusal(broker)


@pytest.mark.parametrize("encrypted", [False, True])
def test_a_token_over_32_kib_is_an_invalid_reply(broker, provider, encrypted):
    if encrypted:
        encrypt_to_the_broker(broker)
        broker.configure("oauth.main", decryption_keys=["kms:decrypt"])
    provider.user["name"] = "x" * 33_000
    assert "32 KiB" in problem(attempt(broker.phone), 502, "provider_reply_invalid")


@pytest.mark.parametrize(
    ("changes", "status"), [({"sub": "another"}, 409), ({"iss": "https://other.example"}, 409), ({"exp": 1}, 200)]
)
def test_a_refreshed_token_must_be_about_the_same_person_and_no_more(broker, provider, changes, status):
    notes = f"{connection_of(broker.phone)}/api/notes"
    broker.clock.advance(3600)
    replace_id_token(provider, lambda claims: provider.signed(claims | changes))
    assert [broker.phone.get(notes).status_code for _ in range(2)] == [status] * 2
    broker.tick()
    assert provider.ledger["revocations"] == (status == 409)


def test_a_level_and_a_recent_login_are_asked_for(broker, provider):
    broker.configure("oauth.main", required_acr=["high", "substantial"], max_authentication_age_seconds=0)
    assert broker.phone.connect(OAUTH)["identity"]["acr"] == "high"
    assert (provider.last_request["acr_values"], provider.last_request["max_age"]) == ("high substantial", "0")


@pytest.mark.parametrize(("name", "value"), [("acr", "low"), ("acr", None), ("auth_time", 1), ("auth_time", None)])
def test_a_provider_that_ignores_the_level_or_the_age_is_not_believed(broker, provider, name, value):
    broker.configure("oauth.main", required_acr=["high"], max_authentication_age_seconds=300)
    replace_id_token(
        provider, lambda claims: provider.signed({k: v for k, v in (claims | {name: value}).items() if v is not None})
    )
    assert f"`{name}`" in refusal(broker)


@pytest.mark.parametrize("kid", ["its own", "none", "always the same"])
def test_a_new_key_is_fetched_when_the_provider_rotates(broker, provider, kid):
    def named(request, proceed):
        header = {} if kid == "none" else {"kid": "signing"}
        if request.path == "/jwks":
            provider.ledger["key sets"] += 1
            jwk = {name: jose.public_jwk(provider.rsa_key.public_key())[name] for name in ("kty", "n", "e")}
            return say(200, {"keys": [jwk | header]})()
        if request.path != "/token":
            return proceed(request)
        body = json.loads(proceed(request).body)
        claims = jwt.decode(body["id_token"], options={"verify_signature": False})
        return say(200, body | {"id_token": jose.sign(claims, provider.rsa_key, **header)})()

    provider.intercept = None if kid == "its own" else named
    for rotates, reads in ((False, 1), (False, 1), (True, 2), (False, 2)):
        if rotates:
            provider.rotate_keys()
        broker.phone.connect(OAUTH)
        assert provider.ledger["key sets"] == reads


def test_an_unknown_key_has_the_set_fetched_once_a_minute_at_most(broker, provider):
    broker.phone.connect(OAUTH)
    replace_id_token(provider, lambda claims: jose.sign(claims, STRANGER, kid="unknown"))
    for seconds, reads in ((0, 2), (30, 2), (31, 3)):
        broker.clock.advance(seconds)
        problem(attempt(broker.phone), 502, "verification_failed")
        assert provider.ledger["key sets"] == reads


def useless_keys():
    short = jwt.algorithms.RSAAlgorithm.to_jwk(pki.new_rsa_key(1024).public_key(), as_dict=True)
    for_encryption = jose.public_jwk(STRANGER.public_key()) | {"use": "enc"}
    return [short, for_encryption, {"kty": "oct", "k": "c2VjcmV0"}, {"kty": "RSA"}, {"kty": "future"}, "text", None]


@pytest.mark.parametrize(
    ("reply", "cause"),
    [
        (changed(keys=[]), "no usable key"),
        (changed(keys=useless_keys()), "no usable key"),
        (say(200, b"<h1>Maintenance</h1>"), "not a JWKS"),
        (say(404), "404 for its key set"),
    ],
)
def test_a_key_set_with_no_usable_key_is_named_and_loses_no_token(broker, provider, reply, cause):
    flow = broker.phone.start(OAUTH)
    ticket = broker.phone.ticket(flow)
    answer(provider, "/jwks", reply, times=1)
    assert cause in problem(broker.phone.complete(OAUTH, flow, ticket), 503, "provider_unavailable")
    assert expect(broker.phone.complete(OAUTH, flow, ticket), 200)["identity"]["sub"] == provider.user["sub"]
    broker.clock.advance(3000)
    broker.tick()
    assert (provider.ledger["codes presented"], provider.ledger["revocations"]) == (1, 0)


def test_useless_keys_do_not_spoil_a_good_one(broker, provider):
    answer(provider, "/jwks", changed(keys=[*useless_keys(), jose.public_jwk(provider.rsa_key.public_key())]))
    assert broker.phone.connect(OAUTH)["status"] == "completed"


@pytest.mark.parametrize("claim", ["sub", "iss"])
@pytest.mark.parametrize("value", [None, ""])
def test_a_refreshed_id_token_that_names_no_one_ends_no_connection(broker, provider, claim, value):
    connection = connection_of(broker.phone)
    replace_id_token(provider, lambda claims: provider.signed(claims | {claim: value}))
    broker.clock.advance(3600)
    expect(broker.phone.get(f"{connection}/api/notes"), 200)
    assert provider.ledger["refreshes"] == 1
