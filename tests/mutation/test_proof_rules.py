"""Each rule of a device's proof at its very edge, where a mutant of it differs."""

from types import SimpleNamespace

import pytest

from tests.support.phone import LIST, Phone
from token_broker.api import proofs
from token_broker.core import limits
from token_broker.core.errors import BrokerError

URL = "https://broker.example"
EXPECTED = proofs.Expected(method="GET", url=URL + LIST, token="token", now=1000)


@pytest.fixture
def phone():
    clock, gateway = SimpleNamespace(now=lambda: 1000), SimpleNamespace(token=lambda *_: "token")
    return Phone(SimpleNamespace(clock=clock, gateway=gateway, http=None, url=URL))


@pytest.mark.parametrize(
    ("claim", "taken", "refused"),
    [
        ("jti", "j", ""),
        ("jti", "j" * 256, "j" * 257),
        ("iat", 940, 939),
        ("iat", 1060, 1061),
        ("iat", 1000.5, "1000"),
        ("htu", f"{URL}:443{LIST}", f"{URL}:444{LIST}"),
    ],
)
def test_a_proofs_claim_is_taken_up_to_its_limit(phone, claim, taken, refused):
    assert proofs.verify(phone.proof(**{claim: taken}), EXPECTED).jkt == phone.jkt
    with pytest.raises(BrokerError, match=f"`{claim}`"):
        proofs.verify(phone.proof(**{claim: refused}), EXPECTED)


def test_a_proof_is_good_until_a_minute_after_its_own_time(phone):
    assert proofs.verify(phone.proof(iat=1030), EXPECTED).good_until == 1090


@pytest.mark.parametrize(
    ("proof", "cause"),
    [
        (lambda phone: None, "missing"),
        (lambda phone: "a.b", "compact JWT"),
        (lambda phone: "a" * limits.PROOF, "compact JWT"),
        (lambda phone: "a" * (limits.PROOF + 1), "larger"),
        (lambda phone: phone.proof(header={"jwk": "key"}), "no `jwk`"),
        (lambda phone: phone.proof(header={"jwk": phone.jwk | {"crv": "P-384"}}), "no `jwk`"),
        (lambda phone: phone.proof(htu=None), "`htu`"),
        (lambda phone: phone.proof(ath="another"), "`ath`"),
        (lambda phone: phone.proof(iat=True), "number"),
    ],
)
def test_a_refused_proof_is_told_its_cause_and_challenged(phone, proof, cause):
    with pytest.raises(BrokerError, match=cause) as caught:
        proofs.verify(proof(phone), EXPECTED)
    assert caught.value.headers["WWW-Authenticate"].startswith("DPoP ")


def test_a_stale_proof_is_told_the_time(phone):
    with pytest.raises(BrokerError) as caught:
        proofs.verify(phone.proof(iat=0), EXPECTED)
    assert caught.value.headers["Broker-Time"] == "1000"
