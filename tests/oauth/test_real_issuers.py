"""ID tokens and key sets as real issuers write them. None of these habits changes what a token proves."""

import base64
import itertools
import json

import pytest
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.asymmetric.padding import PKCS1v15
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.serialization import Encoding

from token_broker.core.errors import BrokerError
from token_broker.core.identifiers import base64url, from_base64url
from token_broker.core.secret import Secret
from token_broker.oauth import jwe
from token_broker.oauth.id_token import Expected, half_hash, verify_id_token
from token_broker.oauth.jwk import signing_keys
from token_broker.oauth.signatures import TrustedKey
from token_broker_tools.simulators import jose, pki

KEY = pki.new_rsa_key()
JWK = jose.public_jwk(KEY.public_key())
CLAIMS = {"iss": "i", "sub": "s", "aud": "c", "exp": 200, "iat": 100, "nonce": "n"}
EXPECTED = Expected(
    issuer="i",
    client_id="c",
    required=list(CLAIMS),
    algorithms=["RS256"],
    access_token=Secret("t"),
    issued_after=100,
    now=100,
    leeway=0,
    nonce=Secret("n"),
)


def padded(data):
    return base64.urlsafe_b64encode(data).decode()


def plain_base64(data):
    return base64.b64encode(data).decode()


def token(claims=(), header=(), encode=base64url, charset="utf-8"):
    parts = ({"alg": "RS256"} | dict(header), CLAIMS | dict(claims))
    text = ".".join(encode(json.dumps(part, ensure_ascii=False).encode(charset)) for part in parts)
    return f"{text}.{encode(KEY.sign(text.encode(), PKCS1v15(), SHA256()))}"


def verified(signed):
    return verify_id_token(signed, lambda _: [TrustedKey(KEY.public_key())], EXPECTED).claims


TOKENS = {
    "padding": token(header={"kid": "a"}, encode=padded),
    "plain base64": token({"name": "???>>>???>>>"}, encode=plain_base64),
    "a padded at_hash": token({"at_hash": half_hash("t") + "=="}),
    "a long sub": token({"sub": "s" * 600}),
    "a sub that is not ASCII": token({"sub": "Åäö"}),
    "optional claims as null": token(dict.fromkeys(("azp", "at_hash", "nbf", "auth_time", "acr"))),
    "optional claims as empty text": token(dict.fromkeys(("azp", "at_hash"), "")),
    "an unused auth_time as text": token({"auth_time": "100"}),
    "times with fractions": token({"iat": 100.0, "exp": 200.5}),
    "the audience twice": token({"aud": ["c", "c"]}),
    "a name in Latin-1": token({"name": "Åäö"}, charset="latin-1"),
    "a kid that is a number": token(header={"kid": 1}),
    "other headers": token(header={"typ": "jwt", "b64": True, "x5c": ["A" * 6000], "ver": 1}),
    "300 groups": token({"groups": ["0" * 36] * 300}),
}


@pytest.mark.parametrize("habit", TOKENS)
def test_an_authentic_token_is_accepted(habit):
    assert verified(TOKENS[habit])["iss"] == "i"


@pytest.mark.parametrize(
    ("signed", "error"),
    [
        (token({"sub": "Åäö"}, charset="latin-1"), "verification_failed: .*cannot be read"),
        (token({"sub": ""}), "verification_failed: .*`sub`"),
        (token({"nonce": None}), "verification_failed: .*`nonce`"),
        (token({"exp": None}), "verification_failed: .*`exp`"),
        (token(header={"crit": ["exp"]}), "verification_failed: .*header"),
        (token(header={"b64": False}), "verification_failed: .*header"),
        (token() + "!", "verification_failed: .*not base64"),
        (token().replace(".", "==.", 1), "verification_failed: .*signature"),
        (token({"groups": ["0" * 36] * 900}), "provider_reply_invalid: .*32 KiB"),
    ],
    ids=lambda value: value[-16:] if ":" in value else "",
)
def test_tolerance_ends_where_proof_begins(signed, error):
    with pytest.raises(BrokerError, match=error):
        verified(signed)


def test_an_encrypted_token_may_carry_a_certificate_in_its_header():
    encrypted = jose.encrypt("text", KEY.public_key(), x5c=["A" * 3000])
    assert jwe.decrypt(encrypted, [lambda: KEY], ["RSA-OAEP", "A128CBC-HS256"]) == b"text"


def test_a_key_is_read_however_the_set_spells_it():
    modulus = from_base64url(JWK["n"])
    certificate = plain_base64(pki.Authority().issue(KEY.public_key(), "issuer").public_bytes(Encoding.DER))
    for changes in (
        {"n": plain_base64(b"\0" + modulus)},
        {"n": padded(modulus), "e": "AAEAAQ=="},
        {"alg": "RSA", "use": None, "key_ops": [], "kid": 7},
        {"n": None, "e": None, "x5c": [certificate]},
    ):
        assert [each.key for each in signing_keys([JWK | changes])] == [KEY.public_key()]
    assert (
        signing_keys([JWK | {"alg": "RSA-OAEP"}, JWK | {"key_ops": ["encrypt"]}, {"kty": "RSA", "x5c": ["AA"]}]) == []
    )


def test_a_coordinate_may_lack_its_leading_zero():
    points = (ec.derive_private_key(number, ec.SECP256R1()).public_key() for number in itertools.count(1))
    key = next(each for each in points if each.public_numbers().x < 1 << 248)
    jwk = jose.public_jwk(key) | {"x": base64url(key.public_numbers().x.to_bytes(31))}
    assert [each.key for each in signing_keys([jwk])] == [key]
