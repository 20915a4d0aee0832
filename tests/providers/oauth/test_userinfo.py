"""Userinfo that is signed, encrypted, or both."""

import json

import pytest

from tests.providers.oauth.steps import OAUTH, connection_of, replace_id_token
from tests.support.harness import answer, problem, say
from token_broker_tools.demo.app import expect
from token_broker_tools.simulators import jose


@pytest.fixture
def read(broker, provider):
    """Reads userinfo when the provider answers with `body`."""
    provider.client.encryption_key = broker.sims.broker_key("oauth", "decrypt", "decrypt")
    broker.configure("oauth.main", decryption_keys=["kms:decrypt"], withheld_claims=["birthdate"])
    connection = connection_of(broker.phone)

    def read(body):
        answer(provider, "/userinfo", say(200, f"{body}\n".encode(), Content_Type="text/plain"))
        return broker.phone.get(f"{connection}/api/userinfo")

    return read


def test_a_form_is_taken_unless_it_is_weaker_than_the_settings(broker, provider, read):
    plain, signed, key = json.dumps(provider.user), provider.signed(provider.user), provider.client.encryption_key
    forms = {(False, False): plain, (True, False): signed}
    forms |= {(False, True): jose.encrypt(plain, key), (True, True): jose.encrypt(signed, key)}
    for must_sign, must_encrypt in forms:
        broker.configure("oauth.main", userinfo_signed=must_sign, userinfo_encrypted=must_encrypt)
        for (is_signed, is_encrypted), body in forms.items():
            if is_signed >= must_sign and is_encrypted >= must_encrypt:
                claims = expect(read(body), 200)
                assert claims["name"] == provider.user["name"] and "birthdate" not in claims
            else:
                assert "oauth.main.userinfo_" in problem(read(body), 502, "verification_failed")


def test_a_signed_profile_must_be_this_issuers_for_this_client_about_this_user(provider, read):
    for claim, value in (("iss", "https://other.example"), ("aud", "other"), ("aud", None), ("sub", "x"), ("exp", 1)):
        assert f"`{claim}`" in problem(
            read(provider.signed(provider.user | {claim: value})), 502, "verification_failed"
        )


def test_an_encrypted_profile_has_room_for_a_photograph(provider, read):
    photo = "A" * 100_000
    assert expect(read(provider.signed(provider.user | {"picture": photo}, encrypted=True)), 200)["picture"] == photo


def test_no_token_reaches_the_app_inside_claims(broker, provider):
    source = {"endpoint": "https://claims.example/score"}
    elsewhere = {"_claim_names": {"score": "a"}, "_claim_sources": {"a": source | {"access_token": "for-the-score"}}}
    replace_id_token(provider, lambda claims: provider.signed(claims | elsewhere))
    flow = broker.phone.connect(OAUTH)
    answer(provider, "/userinfo", say(200, provider.user | elsewhere | {"echo": next(iter(provider.access_tokens))}))
    claims = expect(broker.phone.get(f"{OAUTH}/connections/{flow['connection']['id']}/api/userinfo"), 200)
    assert flow["identity"]["_claim_sources"] == claims["_claim_sources"] == {"a": source}
    assert claims["echo"] == "[redacted]"
