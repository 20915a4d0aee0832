"""When a bank's word counts as an approval, and when a link or a return proves nothing. No bank is called."""

import base64
import json
from datetime import UTC, datetime
from types import SimpleNamespace

import pytest

from token_broker.core.errors import BrokerError, Code
from token_broker.core.secret import Secret
from token_broker.oauth.authorization import Answer
from token_broker.providers.psd2 import standing
from token_broker.providers.psd2.records import Authorisation
from token_broker.providers.psd2.steps import redirect
from token_broker.wire.messages import Incoming

URL = "https://bank.example/status"
STATES = {"success": Secret("flow.the-secret-of-success-0123456789"), "failure": Secret("flow.other")}


def bank_that_says(*replies):
    left = [Incoming(status, {}, json.dumps(body).encode()) for status, body in replies]
    settings = SimpleNamespace(
        destinations=lambda: {"api": URL},
        metadata_endpoint=None,
        authorize_endpoint="",
        state_in_link=False,
        accept_unbound_redirect=False,
    )
    return SimpleNamespace(label="psd2.bank", settings=settings, call_about_resource=lambda *_: left.pop(0))


@pytest.mark.parametrize(
    ("service", "status", "sca", "flow", "verdict"),
    [
        ("AIS", "valid", "failed", "", "approved"),
        ("AIS", "expired", "finalised", "", "refused"),
        ("AIS", "received", "finalised", "", "open"),
        ("AIS", "received", "failed", "", "refused"),
        # An older resource may owe its status to someone else's approval.
        ("AIS", "valid", "finalised", "repeated", "approved"),
        ("AIS", "valid", "started", "repeated", "open"),
        ("AIS", "valid", "failed", "repeated", "open"),
        ("AIS", "valid", None, "repeated", "open"),
        ("AIS", "valid", None, "repeated unlinked", "approved"),
        ("PIS", "ACSC", None, "", "approved"),
        ("PIS", "RJCT", "finalised", "", "refused"),
        ("PIS", "RCVD", "Finalised", "", "approved"),
        ("PIS", "PATC", "finalised", "", "open"),
        ("PIS", "NOVEL", None, "", "open"),
        # Banks give these two before the approval or after it.
        ("PIS", "ACTC", None, "", "approved"),
        ("PIS", "ACTC", None, "polled", "approved"),
        ("PIS", "ACTC", None, "unmoved", "open"),
        ("PIS", "ACTC", "started", "", "open"),
        ("PIS", "PDNG", None, "", "approved"),
        ("PIS", "PDNG", None, "polled", "open"),
    ],
)
def test_what_counts_as_the_users_approval(service, status, sca, flow, verdict):
    authorisation = Authorisation(
        first_status=status if "unmoved" in flow else "RCVD",
        sca_status=None if "unlinked" in flow else URL,
        repeated="repeated" in flow,
    )
    flow = SimpleNamespace(
        service=service, step="poll" if "polled" in flow else "redirect", authorisation=authorisation
    )
    assert standing.verdict(bank_that_says((200, {"scaStatus": sca})), flow, status, None) == verdict


def test_a_status_is_a_word_and_only_a_consents_loses_its_case():
    said = ("Valid", "not a word", 1, None)
    assert [standing.status_in({"consentStatus": each}, "AIS") for each in said] == ["valid", None, None, None]
    assert standing.status_in({"transactionStatus": "ACSC"}, "PIS") == "ACSC"


@pytest.mark.parametrize(("first", "found"), [(404, {"a": 1}), (405, {"a": 1}), (400, {})])
def test_the_next_url_is_read_only_if_the_bank_lacks_the_first(first, found):
    assert standing.read(bank_that_says((first, {}), (200, {"a": 1})), URL, URL, token=None) == found


def test_a_consent_holds_to_the_last_second_of_its_last_day():
    last_second = datetime(2030, 1, 31, 23, 59, 59, tzinfo=UTC).timestamp()
    assert standing.end_of_consent({"validUntil": "2030-01-31"}) == last_second


@pytest.mark.parametrize(
    ("state", "error", "way"),
    [
        (STATES["success"].reveal(), None, "success"),
        (STATES["success"].reveal(), "access_denied", "failure"),
        ("flow.other", None, "failure"),
        ("flow", None, None),
    ],
)
def test_only_the_success_uri_with_no_error_is_a_success(state, error, way):
    assert redirect.came_by(Answer(error=error, others={"state": state}), STATES) == way


@pytest.mark.parametrize("before", ["", "a", "ab", "abc"])
@pytest.mark.parametrize("encode", [base64.b64encode, base64.urlsafe_b64encode])
def test_the_secret_is_found_in_base64_wherever_that_begins(before, encode):
    link = f"{URL}?r={before}{encode(b'~~~???' + STATES['success'].reveal().encode()).decode()}"
    with pytest.raises(BrokerError) as caught:
        redirect.begin(bank_that_says(), STATES, link, confirmed=False)
    assert caught.value.code is Code.not_configured
    assert redirect.begin(bank_that_says(), STATES, link, confirmed=True).url == link


@pytest.mark.parametrize("confirmed", [False, True])
def test_a_link_that_shows_other_things_is_followed(confirmed):
    link = f"{URL}?r={'a' * 50}&failure={STATES['failure'].reveal()}"
    assert redirect.begin(bank_that_says(), STATES, link, confirmed=confirmed).url == link


def test_the_secret_is_found_under_layers_of_percent_encoding():
    link = f"{URL}?r={STATES['success'].reveal().replace('-', '%25252D')}"
    with pytest.raises(BrokerError, match="shows the success URI"):
        redirect.begin(bank_that_says(), STATES, link, confirmed=False)
