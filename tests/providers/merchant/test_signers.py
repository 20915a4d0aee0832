"""The signers against the published examples and the providers' own SDKs. No SDK is asked to call anything."""

import json
from datetime import datetime
from email.utils import parsedate_to_datetime
from urllib.parse import urlparse

import pytest
from onlinepayments.sdk.authentication.v1hmac_authenticator import V1HmacAuthenticator
from onlinepayments.sdk.communication.request_header import RequestHeader
from onlinepayments.sdk.communicator_configuration import CommunicatorConfiguration

from tests.webhooks.paytrail_sdk import paytrail_sdk
from token_broker.core.secret import Secret
from token_broker.providers.merchant import paytrail, v1hmac
from token_broker.providers.merchant.settings import Settings
from token_broker.wire.messages import Incoming, Outgoing

BASE = "https://pay.example"


def settings(**more):
    return Settings(base_url=BASE, authentication="paytrail", client_id="375917", client_secret="secret:a", **more)


def test_paytrails_published_requests(vector):
    examples = vector("webhooks/paytrail.json")
    for each in examples["requests"]:
        headers, outgoing = each["headers"], Outgoing(each["method"], BASE + each["path"], {}, each["body"].encode())
        now = datetime.fromisoformat(headers["checkout-timestamp"]).timestamp()
        signed = paytrail.signed(outgoing, settings(), Secret(examples["secret"]), now, headers["checkout-nonce"])
        assert {name: value for name, value in signed.headers.items() if name != "Content-Type"} == headers


def test_paytrails_sdk_signs_a_request_and_a_reply_alike():
    document, section = {"reference": "Åsa"}, settings(algorithm="sha512")
    body = json.dumps(document, ensure_ascii=False, separators=(",", ":")).encode()
    signed = paytrail.signed(Outgoing("POST", f"{BASE}/payments/1/refund", {}, body), section, Secret("s"), 0, "n")
    fields = {name: value for name, value in signed.headers.items() if name.startswith("checkout-")}
    expected = paytrail_sdk("s", fields, document)
    assert signed.headers["signature"] == expected
    paytrail.verify_reply(Incoming(200, fields | {"signature": expected}, body), settings(), Secret("s"))


@pytest.mark.parametrize(
    ("path", "transaction"),
    [
        ("/payments", None),
        ("/payments/1?a=b", "1"),
        ("/payments/1/token/commit", "1"),
        ("/payments/token/mit/charge", None),
        ("/payments/report", None),
        ("/merchants/payment-providers", None),
    ],
)
def test_the_transaction_header_is_sent_where_the_path_has_one(path, transaction):
    signed = paytrail.signed(Outgoing("GET", BASE + path), settings(), Secret("s"), 0, "n")
    assert signed.headers.get("checkout-transaction-id") == transaction


def test_worldlines_published_requests(vector):
    examples = vector("webhooks/worldline-requests.json")
    for each in examples["requests"]:
        given = {name: value for name, value in each["headers"].items() if name not in ("Date", "Authorization")}
        outgoing, now = (
            Outgoing(each["method"], BASE + each["path"], given),
            parsedate_to_datetime(each["headers"]["Date"]),
        )
        signed = v1hmac.signed(outgoing, examples["key_id"], Secret(examples["secret"]), now.timestamp())
        assert signed.headers == each["headers"]


def test_worldlines_sdk_signs_alike():
    headers = {"Content-Type": "application/json", "X-GCS-Idempotence-Key": "k", "Accept": "application/json"}
    signed = v1hmac.signed(Outgoing("POST", f"{BASE}/v2/shop/payments/1_0?a=b", headers), "id", Secret("s"), 0)
    configuration = CommunicatorConfiguration(
        api_key_id="id", secret_api_key="s", authorization_type="v1HMAC", connect_timeout=1, socket_timeout=1
    )
    theirs = V1HmacAuthenticator(configuration).get_authorization(
        "POST", urlparse(signed.url), [RequestHeader(*each) for each in signed.headers.items()]
    )
    assert signed.headers["Authorization"] == theirs
