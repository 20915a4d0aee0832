"""Each verifier against its published example and its provider's own SDK. No SDK is asked to call anything."""

import base64
import json
from datetime import UTC, datetime
from functools import partial
from urllib.parse import urlencode

import pytest
from Adyen import util as adyen_sdk
from hypothesis import given
from hypothesis import strategies as st
from onlinepayments.sdk.communication.request_header import RequestHeader
from onlinepayments.sdk.webhooks.in_memory_secret_key_store import InMemorySecretKeyStore
from onlinepayments.sdk.webhooks.signature_validator import SignatureValidator
from standardwebhooks import Webhook
from stripe import WebhookSignature

from tests.webhooks.paytrail_sdk import paytrail_sdk
from token_broker.core.errors import BrokerError, Code
from token_broker.events import signature
from token_broker.webhooks.messages import Received
from token_broker.webhooks.schemes import adyen, paytrail, plain, standard, stripe, vipps, worldline
from token_broker_tools.simulators import webhooks

URL = "https://broker.example/v1/webhook/shop"
BODY = '{"id": "evt_1", "type": "paid", "payer": "Åsa"}'
WHSEC, HEX = "whsec_" + base64.b64encode(bytes(range(32))).decode(), bytes(range(32)).hex()
github = partial(plain.verify, header="X-Hub-Signature-256", prefix="sha256=", algorithm="sha256", id_field=None)


def received(headers, body="", url=URL, method="POST"):
    lowered = {name.lower(): value for name, value in headers.items()}
    return Received(method, url, lowered, body.encode() if isinstance(body, str) else body)


def refusal(verify, request, keys):
    with pytest.raises(BrokerError) as caught:
        verify(request, keys)
    assert caught.value.code is Code.invalid_signature
    return caught.value.detail


def only(verify, request, key):
    """The one event, which verifies beside a wrong key and not with that key alone."""
    refusal(verify, request, [b"another key"])
    (event,) = verify(request, [b"another key", key])
    return event


def adyen_request(*items):
    return received({}, webhooks.adyen(URL, *items).body)


def test_the_published_vipps_example(vector):
    example = vector("webhooks/vipps.json")
    request, key = partial(received, example["headers"]), example["secret"].encode()
    assert only(vipps.verify, request(example["body"], example["url"]), key).body == example["body"].encode()
    assert "x-ms-content-sha256" in refusal(vipps.verify, request(example["body"] + " ", example["url"]), [key])
    for elsewhere in (example["url"] + "?a=1", example["url"].replace(".site", ".example")):
        assert "URL" in refusal(vipps.verify, request(example["body"], elsewhere), [key])


def test_the_published_paytrail_example(vector):
    example = vector("webhooks/paytrail.json")
    event = only(paytrail.verify, received({}, url=example["callback_url"]), example["secret"].encode())
    assert event.event_id == "4b300af6-9a22-11e8-9184-abb6de7fd2d0:15336332710015:ok"
    assert event.query["checkout-amount"] == "2964" and "signature" not in event.query


def test_the_published_worldline_example(vector):
    example = vector("webhooks/worldline-webhook.json")
    event = only(worldline.verify, received(example["headers"], example["body"]), example["secret"].encode())
    assert (event.event_id, event.event) == ("8ee793f6-4553-4749-85dc-f2ef095c5ab0", "payment.paid")


@pytest.mark.parametrize(("version", "key"), [("v1", "secret"), ("v1a", "public_key")])
def test_the_published_standard_webhooks_example(vector, version, key):
    example = vector("webhooks/standard.json")
    headers = {"webhook-id": example["id"], "webhook-timestamp": example["timestamp"]}
    headers["webhook-signature"] = f"v2,unknown {example[version]['signature']}"
    key = standard.key_of(example[version][key])
    event = only(standard.verify, received(headers, example["body"]), key)
    assert (event.event_id, event.signed_at) == (example["id"], int(example["timestamp"]))
    for change in ({"webhook-id": "msg_2"}, {"webhook-timestamp": "1614265331"}):
        refusal(standard.verify, received(headers | change, example["body"]), [key])


def test_the_brokers_own_signature_is_the_published_one(vector):
    example = vector("webhooks/standard.json")
    key = signature.key_of(example["v1"]["secret"])
    signed = signature.headers(example["id"], int(example["timestamp"]), example["body"].encode(), [key])
    assert signed["webhook-signature"] == example["v1"]["signature"]


def test_the_published_adyen_examples(vector):
    examples = vector("webhooks/adyen.json")
    ids = [only(adyen.verify, adyen_request(each["item"]), adyen.key_of(each["key"])).event_id for each in examples]
    assert ids == ["7914073381342284:AUTHORISATION:true", "ZVWN7D3WSMK2WN82:AUTHORISATION:true"]


def test_the_published_github_example(vector):
    example = vector("webhooks/plain.json")
    event = only(github, received(example["headers"], example["body"]), example["secret"].encode())
    assert event.body == b"Hello, World!"


def test_what_the_standard_webhooks_sdk_signs():
    signed = Webhook(WHSEC).sign("msg_1", datetime.fromtimestamp(1700000000, UTC), BODY)
    headers = {"webhook-id": "msg_1", "webhook-timestamp": "1700000000", "webhook-signature": signed}
    assert only(standard.verify, received(headers, BODY), standard.key_of(WHSEC)).event == "paid"


def test_what_stripes_sdk_signs():
    header = WebhookSignature.generate_signature_header(BODY, WHSEC, 1700000000)
    rotating = header.replace(",", f",v1={'0' * 64},v0=1,")
    event = only(stripe.verify, received({"Stripe-Signature": rotating}, BODY), WHSEC.encode())
    assert (event.event_id, event.signed_at) == ("evt_1", 1700000000)
    for changed in (header.replace("v1=", "v0="), header.replace("t=17", "t=18"), header.partition(",")[2]):
        refusal(stripe.verify, received({"Stripe-Signature": changed}, BODY), [WHSEC.encode()])


def test_what_adyens_sdk_signs():
    item = webhooks.adyen_item(HEX, "1", originalReference="0", merchantReference="Åsa:\\1")
    item["additionalData"]["hmacSignature"] = adyen_sdk.generate_notification_sig(item, HEX).decode()
    assert only(adyen.verify, adyen_request(item), adyen.key_of(HEX)).event == "AUTHORISATION"
    platform = {"HmacSignature": adyen_sdk.generate_payload_sig(BODY.encode(), HEX).decode()}
    assert only(adyen.verify, received(platform, BODY), adyen.key_of(HEX)).event == "paid"


def test_what_worldlines_sdk_accepts():
    webhook, keys = webhooks.worldline(URL, "secret", BODY.encode()), InMemorySecretKeyStore()
    keys.store_secret_key("key-1", "secret")
    SignatureValidator(keys).validate(webhook.body, [RequestHeader(*each) for each in webhook.headers.items()])
    assert only(worldline.verify, received(webhook.headers, BODY), b"secret").event_id == "evt_1"


def test_what_paytrails_sdk_signs():
    fields = {"checkout-algorithm": "sha512", "checkout-stamp": "Åsa & co+1", "checkout-status": "fail"}
    query = urlencode({"order": "unsigned", "signature": paytrail_sdk("secret", fields), **fields})
    event = only(paytrail.verify, received({}, "unsigned", f"{URL}?{query}"), b"secret")
    assert (event.query, event.body, event.event_id) == (fields, b"", "Åsa & co+1:fail")


@pytest.mark.parametrize("added", ["checkout-status=ok", "Checkout-Status=ok", "checkout-extra=", "signature=0"])
def test_a_payer_cannot_add_to_paytrails_query(added):
    url = webhooks.paytrail(URL, "secret", {"checkout-algorithm": "sha256", "checkout-status": "fail"}).url
    assert paytrail.verify(received({}, url=url), [b"secret"])
    refusal(paytrail.verify, received({}, url=f"{url}&{added}"), [b"secret"])


def test_paytrails_signed_text_is_read_as_one_set_of_fields_only():
    fields = {"checkout-algorithm": "sha256", "checkout-stamp": "1", "checkout-status": "fail"}
    merged = {"checkout-algorithm": "sha256", "checkout-stamp": "1\ncheckout-status:fail"}
    assert webhooks.paytrail_signature("secret", fields) == webhooks.paytrail_signature("secret", merged)
    assert "separator" in refusal(
        paytrail.verify, received({}, url=webhooks.paytrail(URL, "secret", merged).url), [b"secret"]
    )


def test_adyens_signed_text_is_read_as_one_set_of_fields_only():
    item = webhooks.adyen_item(HEX, "1", merchantReference="a:b")
    shifted = item | {"pspReference": "1:", "originalReference": "Shop", "merchantAccountCode": "a"}
    shifted["merchantReference"] = "b"
    assert adyen_sdk.is_valid_hmac_notification(shifted, HEX)
    assert "colon" in refusal(adyen.verify, adyen_request(shifted), [adyen.key_of(HEX)])


def test_a_public_key_is_never_an_hmacs_secret():
    public = base64.b64encode(bytes(range(32))).decode()
    webhook = webhooks.standard(URL, f"whsec_{public}", "msg_1", b"{}", 0)
    refusal(standard.verify, received(webhook.headers, "{}"), [standard.key_of(f"whpk_{public}")])


def test_two_partial_captures_and_a_failed_one_are_three_events_at_vipps():
    def event_id(**fields):
        body = json.dumps({"reference": "order-0001", "name": "CAPTURED", "success": True} | fields).encode()
        return only(vipps.verify, received(webhooks.vipps(URL, "s", body, 0).headers, body), b"s").event_id

    assert len({event_id(pspReference="1"), event_id(pspReference="2"), event_id(pspReference="2", success=False)}) == 3


VERIFIERS = dict(zip(webhooks.SCHEMES, (paytrail, vipps, worldline, standard, stripe, adyen), strict=False))
JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.text(),
    lambda inner: (
        st.lists(inner, max_size=2)
        | st.dictionaries(
            st.sampled_from(["NotificationRequestItem", "amount", "additionalData", "hmacSignature"]), inner
        )
    ),
    max_leaves=4,
)


@given(st.sampled_from(webhooks.SCHEMES), st.text(st.characters()), JSON, st.data())
def test_whatever_comes_with_the_wrong_key_is_refused_and_nothing_else(scheme, text, items, data):
    sample = webhooks.sample(scheme, URL, WHSEC if scheme == "standard" else HEX, "1", 0)
    headers = sample.headers | {data.draw(st.sampled_from([*sample.headers, "other"])): text}
    body = data.draw(st.sampled_from([sample.body, json.dumps({"notificationItems": [items]}).encode()]))
    verify = VERIFIERS[scheme].verify if scheme in VERIFIERS else github
    refusal(verify, received(headers, body, f"{sample.url}{'&' if '?' in sample.url else '?'}{text}"), [b"key"])
