"""Published test vectors, from the folder that BROKER_VECTORS names."""

import pytest
from jwt.algorithms import RSAAlgorithm

from token_broker.core.errors import BrokerError
from token_broker.core.secret import Secret
from token_broker.oauth import jwe, pkce
from token_broker.oauth.id_token import half_hash
from token_broker.oauth.signatures import ALGORITHMS, TrustedKey, verified_payload
from token_broker.providers.mcash import signature
from token_broker.wire.messages import Outgoing
from token_broker_tools.configuration.compiler import InvalidConfig, compile_document

ENCRYPTION = ("RSA-OAEP", "RSA-OAEP-256", "A128GCM", "A256GCM", "A128CBC-HS256")


def keys_of(example):
    return lambda _: [TrustedKey(RSAAlgorithm.from_jwk(example["input"]["key"]).public_key())]


def decrypted(example):
    return jwe.decrypt(
        example["output"]["compact"], [lambda: RSAAlgorithm.from_jwk(example["input"]["key"])], ENCRYPTION
    )


def test_rfc_7636_appendix_b(vector):
    example = vector("oauth/rfc7636-appendix-b.json")
    assert pkce.challenge(Secret(example["code_verifier"])) == example["code_challenge"]


def test_openid_connect_hashes(vector):
    examples = vector("oauth/oidc-core-hashes.json")
    assert [half_hash(each["value"]) for each in examples] == [each["hash"] for each in examples] != []


def test_rfc_7520_4_1_verifies(vector):
    example = vector("jose/4_1.rsa_v15_signature.json")
    payload = verified_payload(example["output"]["compact"], keys_of(example), ALGORITHMS, "it")
    assert payload.decode() == example["input"]["payload"]


def test_rfc_7520_4_2_verifies_only_where_its_algorithm_is_allowed(vector, monkeypatch):
    example = vector("jose/4_2.rsa-pss_signature.json")
    arguments = (example["output"]["compact"], keys_of(example), ["PS384"], "it")
    with pytest.raises(BrokerError, match="is not signed with"):
        verified_payload(*arguments)
    monkeypatch.setattr("token_broker.oauth.signatures.ALGORITHMS", {"PS384"})
    assert verified_payload(*arguments).decode() == example["input"]["payload"]


def test_rfc_7520_5_2_decrypts(vector):
    example = vector("jose/5_2.key_encryption_using_rsa-oaep_with_aes-gcm.json")
    assert decrypted(example).decode() == example["input"]["plaintext"]


def test_rfc_7520_5_1_is_refused(vector):
    with pytest.raises(BrokerError, match="could not be decrypted"):
        decrypted(vector("jose/5_1.key_encryption_using_rsa_v15_and_aes-hmac-sha2.json"))


def test_rfc_7520_6_decrypts_and_verifies(vector):
    example = vector("jose/6.nesting_signatures_and_encryption.json")
    payload = verified_payload(decrypted(example["encrypt"]).decode(), keys_of(example["sign"]), ALGORITHMS, "it")
    assert payload.decode() == example["sign"]["input"]["payload"]


def test_mcashs_documented_signature(vector):
    example = vector("mcash/seed-signature-vector.json")
    request = Outgoing(example["method"], example["url"], example["headers"], example["body"].encode())
    assert signature.content_digest(request.body) == example["headers"]["X-Mcash-Content-Digest"]
    assert (
        signature.signature_message("POST", request.url, request.headers, "X-Mcash-").decode()
        == example["signature_message"]
    )
    assert signature.verified_time(request, "X-Mcash-", [vector("mcash/sample-pubkey.pem")]) == 1381008826


def test_settles_real_key_loads_under_its_preset_alone(vector, tmp_path):
    (tmp_path / "key.pem").write_text(vector("mcash/settle-verification-sandbox.pem"))
    section = {
        "base_url": "https://settle.example",
        "merchant_id": "m",
        "user_id": "u",
        "secret": "secret:s",
        "provider_keys": ["key.pem"],
    }
    apps = {"apps": {"a": {"client_ids": ["a"], "allow": []}}}
    assert "mcash.x" in compile_document(apps | {"mcash": {"x": section | {"preset": "settle"}}}, tmp_path).providers
    with pytest.raises(InvalidConfig, match="1024 bits"):
        compile_document(apps | {"mcash": {"x": section}}, tmp_path)
