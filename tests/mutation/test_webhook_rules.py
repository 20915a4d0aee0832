"""What a verifier makes of a genuine webhook, beyond accepting it."""

import json

import pytest

from tests.webhooks.test_schemes import HEX, URL, adyen_request, github, received, refusal
from token_broker.webhooks.schemes import adyen, macs, paytrail, vipps, worldline
from token_broker_tools.simulators import webhooks

KEYS = [bytes.fromhex(HEX)]


def test_adyen_sends_1_to_100_items_and_each_is_an_event_with_only_its_own_item():
    items = [webhooks.adyen_item(HEX, str(number)) for number in range(101)]
    events = adyen.verify(adyen_request(*items[:100]), KEYS)
    assert [json.loads(each.body) for each in events] == [json.loads(adyen_request(each).body) for each in items[:100]]
    for request in (adyen_request(), adyen_request(*items), received({}, '{"notificationItems": 1}')):
        assert "1 to 100" in refusal(adyen.verify, request, KEYS)


def test_one_adyen_item_keeps_the_bytes_that_came():
    request = adyen_request(webhooks.adyen_item(HEX, "1"))
    assert [each.body for each in adyen.verify(request, KEYS)] == [request.body]


@pytest.mark.parametrize(("said", "kept"), [(True, True), (False, False), ("true", "true"), ("unsigned text", None)])
def test_of_adyens_unsigned_envelope_only_a_yes_or_no_is_kept(said, kept):
    body = json.loads(adyen_request(*[webhooks.adyen_item(HEX, "1")] * 2).body) | {"live": said}
    assert json.loads(adyen.verify(received({}, json.dumps(body)), KEYS)[0].body).get("live") == kept


def test_a_mac_with_a_stray_character_is_no_mac():
    assert [macs.decoded(each) for each in ("AAE=", "0001", "AA!E=")] == [b"\0\1", b"\0\1", b""]


@pytest.mark.parametrize("name", ["type", "event"])
def test_a_plain_webhook_is_known_by_its_id_field_and_named_by_its_type_or_event(name):
    webhook = webhooks.plain(URL, "s", json.dumps({"id": "1", name: "paid"}).encode())
    (event,) = github(received(webhook.headers, webhook.body), [b"s"], id_field="id")
    assert (event.event_id, event.event) == ("1", "paid")


def test_paytrail_callbacks_with_no_id_are_one_event_only_if_they_are_the_same():
    def event_id(amount):
        fields = {"checkout-algorithm": "sha256", "checkout-status": "ok", "checkout-amount": amount}
        return paytrail.verify(received({}, url=webhooks.paytrail(URL, "s", fields).url), [b"s"])[0].event_id

    assert event_id("1") == event_id("1") != event_id("2")


def test_vipps_signs_the_query_and_only_a_failure_is_marked_as_one():
    def verified(success):
        body = json.dumps({"reference": "r", "name": "CAPTURED", "pspReference": "1", "success": success}).encode()
        webhook = webhooks.vipps(f"{URL}?shop=", "s", body, 0)
        (event,) = vipps.verify(received(webhook.headers, body, webhook.url), [b"s"])
        return event.event_id, event.query

    assert verified(True) == ("r:CAPTURED:1", {"shop": ""})
    assert verified(False) == ("r:CAPTURED:1:failed", {"shop": ""})


def test_worldlines_endpoint_check_echoes_only_short_plain_text():
    def check(text, _keys=None):
        return worldline.endpoint_check(received({"X-GCS-Webhooks-Endpoint-Verification": text}))

    assert check("a" * 1024) == "a" * 1024
    assert all("endpoint check" in refusal(check, text, []) for text in ("a" * 1025, "å"))


@pytest.mark.parametrize("entry", [1, {"NotificationRequestItem": 1}])
def test_an_adyen_item_that_is_no_object_is_refused(entry):
    assert "no hmacSignature" in refusal(adyen.verify, received({}, json.dumps({"notificationItems": [entry]})), KEYS)
