"""Each rule of the ID token at its very edge, where a mutant of it differs."""

import base64
import hashlib

import jwt
import pytest
from msgspec.structs import replace

from token_broker.core.errors import BrokerError
from token_broker.core.secret import Secret
from token_broker.oauth.id_token import Expected, verify_id_token
from token_broker.oauth.signatures import TrustedKey, key_id, verified_claims
from token_broker_tools.simulators import jose, pki

KEY = pki.new_rsa_key()
EXPECTED = Expected(
    issuer="issuer",
    client_id="us",
    required=(),
    algorithms=["RS256"],
    access_token=Secret("token"),
    issued_after=900,
    now=1000,
    leeway=60,
)
PLAIN_BASE64 = base64.b64encode(hashlib.sha256(b"token").digest()[:16]).decode()


def verify(token):
    return verify_id_token(token, lambda _: [TrustedKey(KEY.public_key())], EXPECTED)


@pytest.mark.parametrize(
    ("claim", "taken", "refused"),
    [
        ("sub", "s", ""),
        ("sub", "1", 1),
        ("aud", ["us"], ["them"]),
        ("aud", "us", [1]),
        ("exp", 941, 940),
        ("exp", 2000.5, "2000"),
        ("nbf", 1, True),
        ("iat", 840, 839),
        ("iat", 1060, 1061),
        ("at_hash", PLAIN_BASE64, 1),
    ],
)
def test_a_claim_is_taken_up_to_its_limit(claim, taken, refused):
    assert verify(jose.sign({"sub": "s", claim: taken}, KEY)).claims["sub"]
    with pytest.raises(BrokerError, match=f"`{claim}`"):
        verify(jose.sign({"sub": "s", claim: refused}, KEY))


def test_an_error_does_not_quote_an_unknown_algorithm():
    header = base64.urlsafe_b64encode(b'{"alg":"private"}').decode().rstrip("=")
    with pytest.raises(BrokerError, match=r"not signed with RS256$"):
        verify(f"{header}.e30.")


def test_only_an_optional_claim_may_be_empty_and_so_count_as_absent():
    assert verify(jose.sign({"sub": "s", "azp": "", "name": ""}, KEY)).claims == {"sub": "s", "name": ""}
    for claims in ({"azp": "them"}, {"iss": ""}):
        with pytest.raises(BrokerError, match=f"`{next(iter(claims))}`"):
            verify(jose.sign({"sub": "s"} | claims, KEY))


@pytest.mark.parametrize("subject", [b'"\xc5sa"', b'"s?"', b"1"])
def test_a_name_in_latin_1_is_mended_but_never_beside_a_subject_that_may_have_been(subject):
    def claims(subject):
        token = jwt.api_jws.encode(b'{"name":"\xc5sa","sub":%s}' % subject, KEY, "RS256")
        return verified_claims(token, lambda _: [TrustedKey(KEY.public_key())], ["RS256"], "it")

    assert claims(b'"s"')["sub"] == "s"
    with pytest.raises(BrokerError, match="cannot be read"):
        claims(subject)


@pytest.mark.parametrize(
    ("algorithm", "header"), [("PS256", {}), ("RS256", {"crit": ["exp"]}), ("RS256", {"zip": "DEF"})]
)
def test_a_good_signature_does_not_excuse_an_algorithm_or_a_header_that_is_not_allowed(algorithm, header):
    with pytest.raises(BrokerError, match=r"not signed with RS256|not supported"):
        verify(jwt.api_jws.encode(b'{"sub":"s"}', KEY, algorithm, header))


def test_an_algorithm_that_the_broker_lacks_is_refused_even_if_a_caller_lists_it():
    with pytest.raises(BrokerError, match="is not signed with"):
        verified_claims(jwt.encode({}, KEY, "RS512"), lambda _: [TrustedKey(KEY.public_key())], ["RS512"], "it")


def test_a_kid_is_text_or_absent():
    assert [key_id({"kid": each}) for each in ("a", 1, "", None)] == ["a", "1", None, None]


def test_an_auth_time_in_text_is_refused_only_where_its_age_matters():
    token = jose.sign({"sub": "s", "auth_time": "950"}, KEY)
    assert verify(token).claims["sub"] == "s"
    with pytest.raises(BrokerError, match="`auth_time`"):
        verify_id_token(token, lambda _: [TrustedKey(KEY.public_key())], replace(EXPECTED, authenticated_after=900))
