"""Each rule of the ID token at its very edge, where a mutant of it differs."""

import base64
import hashlib

import pytest

from token_broker.core.errors import BrokerError
from token_broker.core.secret import Secret
from token_broker.oauth.id_token import Expected, verify_id_token
from token_broker.oauth.signatures import TrustedKey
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
        ("sub", "s" * 255, "s" * 256),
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
