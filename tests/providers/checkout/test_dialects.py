"""The points on which the providers' own documents disagree, and the forms in which OP publishes its key."""

import json

import pytest

from tests.support.harness import CHECKOUT, OP, answer, changed, problem
from token_broker_tools.configuration import forms
from token_broker_tools.demo.app import expect
from token_broker_tools.simulators import jose


def test_the_check_of_the_profiles_subject_is_a_setting(broker):
    profile = f"{OP}/connections/{broker.phone.connect(OP)['connection']['id']}/api/oauth/profile"
    answer(broker.sims.op, "/profile", changed(sub="1"))
    problem(broker.phone.get(profile), 502, "verification_failed")
    broker.configure("checkout.op", check_profile_subject=False)
    assert expect(broker.phone.get(profile), 200)["sub"] == "1"


def test_checkouts_other_spelling_of_scopes_stays_between_it_and_the_broker(broker):
    spelling = {"scope_separator": ",", "identity_code_scope": "personal_identification_code"}
    sent, simulator = "openid,profile,personal_identification_code", broker.sims.checkout
    vars(simulator).update(spelling)
    broker.configure("checkout.main", **spelling)
    answer(simulator, "/token", changed(scope=sent))
    assert broker.phone.connect(CHECKOUT)["connection"]["scope"] == "openid profile personal_identity_code"
    assert simulator.last_request["scope"] == sent


def test_the_services_name_follows_the_language(broker):
    def name(**language):
        broker.phone.ticket(broker.phone.start(OP, **language))
        return broker.sims.op.last_request["ftn_spname"]

    broker.configure("checkout.op", service_name="Shop", service_names={"fi": "Kauppa", "sv": "Butik"})
    assert [name(), name(language="sv"), name(language="en")] == ["Kauppa", "Butik", "Shop"]


def key_set(*keys):
    return {"keys": [jose.public_jwk(key.public_key()) for key in keys]}


def statement(signer, *keys):
    return jose.sign({"iss": "op", "sub": "op", "jwks": key_set(*keys)}, signer, typ="entity-statement+jwt")


@pytest.mark.parametrize("form", ["statement", "JWKS", "JWK"])
def test_the_entity_key_can_be_pinned_as_op_publishes_it(broker, form):
    key = broker.sims.op.entity_key
    signed = statement(key, key)
    text = {
        "statement": f"{signed[:70]}\r\n{signed[70:]}\r\n",
        "JWKS": json.dumps(key_set(key)),
        "JWK": json.dumps(key_set(key)["keys"][0]),
    }[form]
    (broker.sandbox.folder / "op-published").write_text(text, encoding="utf-8-sig")
    broker.configure("checkout.op", provider_entity_keys=["op-published"])
    assert broker.phone.connect(OP)["status"] == "completed"


def test_a_file_that_pins_nothing_is_refused_with_its_cause(broker, tmp_path):
    key, other = broker.sims.op.entity_key, broker.sims.op.signing_key
    (jwk,) = key_set(key)["keys"]
    for text, cause in (
        (statement(other, key), "not signed by a key of its own"),
        (jose.sign(key_set(other), key), "not the signed JWKS"),
        (json.dumps({"keys": [jwk | {"d": "AQAB"}]}), "private key"),
        (json.dumps({"keys": [jwk | {"use": "enc"}]}), "no RSA signing key"),
        ('{"keys": [', "not a JWKS"),
    ):
        (tmp_path / "key").write_text(text)
        with pytest.raises(forms.Wrong, match=cause):
            forms.public_keys(tmp_path, "key")


def test_every_key_of_a_statement_is_pinned(broker):
    key, old = broker.sims.op.entity_key, broker.sims.keys["checkout"]
    (broker.sandbox.folder / "op-published").write_text(statement(old, old, key))
    broker.configure("checkout.op", provider_entity_keys=["op-published"])
    assert broker.phone.connect(OP)["status"] == "completed"
