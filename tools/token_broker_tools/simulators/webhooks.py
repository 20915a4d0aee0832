"""Webhooks as each provider signs them."""

import base64
import hashlib
import hmac
import json
from collections.abc import Mapping
from email.utils import formatdate
from typing import Any, NamedTuple
from urllib.parse import urlencode, urlsplit

SCHEMES = ("paytrail", "vipps", "worldline", "standard", "stripe", "adyen", "hmac")

_JSON = {"Content-Type": "application/json"}


class Webhook(NamedTuple):
    method: str
    url: str
    headers: dict[str, str]
    body: bytes


def mac(key: str | bytes, message: str | bytes, algorithm: str = "sha256") -> bytes:
    key, message = (each.encode() if isinstance(each, str) else each for each in (key, message))
    return hmac.new(key, message, algorithm).digest()


def b64(data: bytes) -> str:
    return base64.b64encode(data).decode()


def paytrail_signature(secret: str, fields: Mapping[str, str], body: bytes = b"") -> str:
    lines = [f"{name}:{fields[name]}".encode() for name in sorted(fields) if name.startswith("checkout-")]
    return mac(secret, b"\n".join([*lines, body]), fields["checkout-algorithm"]).hex()


def paytrail(url: str, secret: str, fields: Mapping[str, str]) -> Webhook:
    query = urlencode({**fields, "signature": paytrail_signature(secret, fields)})
    return Webhook("GET", f"{url}{'&' if '?' in url else '?'}{query}", {}, b"")


def vipps(url: str, secret: str, body: bytes, now: float) -> Webhook:
    host = urlsplit(url).netloc
    date, digest = formatdate(now, usegmt=True), b64(hashlib.sha256(body).digest())
    signature = b64(mac(secret, f"POST\n{url.partition(host)[2]}\n{date};{host};{digest}"))
    authorization = f"HMAC-SHA256 SignedHeaders=x-ms-date;host;x-ms-content-sha256&Signature={signature}"
    headers = {"x-ms-date": date, "x-ms-content-sha256": digest, "Authorization": authorization}
    return Webhook("POST", url, _JSON | headers, body)


def worldline(url: str, secret: str, body: bytes) -> Webhook:
    return Webhook("POST", url, _JSON | {"X-GCS-KeyId": "key-1", "X-GCS-Signature": b64(mac(secret, body))}, body)


def standard_signature(secret: str, message_id: str, timestamp: str, body: bytes) -> str:
    key = base64.b64decode(secret.removeprefix("whsec_"))
    return f"v1,{b64(mac(key, f'{message_id}.{timestamp}.'.encode() + body))}"


def standard(url: str, secret: str, message_id: str, body: bytes, now: float) -> Webhook:
    signature = standard_signature(secret, message_id, str(int(now)), body)
    headers = {"webhook-id": message_id, "webhook-timestamp": str(int(now)), "webhook-signature": signature}
    return Webhook("POST", url, _JSON | headers, body)


def stripe(url: str, secret: str, body: bytes, now: float) -> Webhook:
    signature = mac(secret, f"{int(now)}.".encode() + body).hex()
    return Webhook("POST", url, _JSON | {"Stripe-Signature": f"t={int(now)},v1={signature}"}, body)


def adyen_item(secret: str, reference: str, **more: Any) -> dict[str, Any]:
    item = {
        "pspReference": reference,
        "merchantAccountCode": "Shop",
        "merchantReference": "order: 1",
        "amount": {"value": 4900, "currency": "EUR"},
        "eventCode": "AUTHORISATION",
        "success": "true",
    } | more
    signed = (
        "{pspReference}:{originalReference}:{merchantAccountCode}:{merchantReference}:"
        "{amount[value]}:{amount[currency]}:{eventCode}:{success}"
    ).format_map({"originalReference": ""} | item)
    return item | {"additionalData": {"hmacSignature": b64(mac(bytes.fromhex(secret), signed))}}


def adyen(url: str, *items: Mapping[str, Any]) -> Webhook:
    body = {"live": "false", "notificationItems": [{"NotificationRequestItem": item} for item in items]}
    return Webhook("POST", url, dict(_JSON), json.dumps(body).encode())


def plain(url: str, secret: str, body: bytes) -> Webhook:
    return Webhook("POST", url, _JSON | {"X-Hub-Signature-256": f"sha256={mac(secret, body).hex()}"}, body)


def sample(scheme: str, url: str, secret: str, name: str, now: float) -> Webhook:
    """A payment's event in any scheme. With the same `name` it is the same event, signed anew."""
    body = json.dumps({"id": name, "type": "payment.paid", "amount": 4900}).encode()
    match scheme:
        case "paytrail":
            fields = {"account": "375917", "algorithm": "sha256", "amount": "4900", "stamp": name, "status": "ok"}
            return paytrail(url, secret, {f"checkout-{field}": value for field, value in fields.items()})
        case "vipps":
            event = {"reference": "order-0001", "pspReference": name, "name": "CAPTURED", "amount": {"value": 4900}}
            return vipps(url, secret, json.dumps(event).encode(), now)
        case "worldline":
            return worldline(url, secret, body)
        case "standard":
            return standard(url, secret, name, body, now)
        case "stripe":
            return stripe(url, secret, body, now)
        case "adyen":
            return adyen(url, adyen_item(secret, name))
    return plain(url, secret, body)
