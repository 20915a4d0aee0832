"""Request bodies that the payment providers' simulators accept."""

import uuid
from typing import Any

_SHOP = "https://shop.example/thanks"


def paytrail(webhook_url: str) -> dict[str, Any]:
    return {
        "stamp": uuid.uuid4().hex,
        "reference": "1",
        "amount": 4900,
        "currency": "EUR",
        "language": "FI",
        "customer": {"email": "payer@shop.example"},
        "redirectUrls": {"success": _SHOP, "cancel": _SHOP},
        "callbackUrls": {"success": webhook_url, "cancel": webhook_url},
    }


def paytrail_refund(webhook_url: str) -> dict[str, Any]:
    return {"amount": 900, "callbackUrls": {"success": webhook_url, "cancel": webhook_url}}


def vipps() -> dict[str, Any]:
    return {
        "amount": {"currency": "NOK", "value": 4900},
        "paymentMethod": {"type": "WALLET"},
        "reference": uuid.uuid4().hex,
        "userFlow": "WEB_REDIRECT",
        "returnUrl": _SHOP,
    }


def direct() -> dict[str, Any]:
    money = {"amount": 4900, "currencyCode": "EUR"}
    return {"order": {"amountOfMoney": money}, "hostedCheckoutSpecificInput": {"returnUrl": _SHOP}}
