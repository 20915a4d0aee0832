"""A payment provider's merchant API. It sends its webhooks to the file's inbox of the same scheme."""

import re
from typing import Any

from token_broker.providers.merchant.settings import Settings
from token_broker_tools.demo import orders
from token_broker_tools.sandbox.rehearsal import webhook
from token_broker_tools.sandbox.rehearsal.journeys import Call, Journey, Page, Step, allows
from token_broker_tools.sandbox.rehearsal.parts import Part, Role, names, unserved
from token_broker_tools.simulators.dialects.merchants import OwnDirect, OwnPaytrail, OwnVipps
from token_broker_tools.simulators.merchants.base import Account, PaymentProvider
from token_broker_tools.simulators.webhooks import Webhook

SIMULATED = names("authentication client_id allow idempotency_header algorithm merchant_serial_number")
BROKERS_OWN = names("idempotency_hours")

_SCHEMES = {"paytrail": "paytrail", "vipps": "vipps", "v1hmac": "worldline"}
_KEY_HEADERS = {"paytrail": "", "vipps": "idempotency-key", "v1hmac": "x-gcs-idempotence-key"}


def for_the_browser(settings: Settings) -> tuple[str, ...]:
    return ()


def cast(role: Role[Settings]) -> Part:
    settings = role.settings
    inbox = webhook.inbox_for(role, _SCHEMES[settings.authentication])
    simulator = _simulator(role, inbox)
    simulator.move({path: settings.base_url + path for path in ("/payments", "/accesstoken", "/epayment", "/v2")})
    gaps = unserved(simulator, settings.allow or (), lambda path: settings.base_url + path)
    if (settings.idempotency_header or "").lower() != _KEY_HEADERS[settings.authentication]:
        gaps["idempotency_header"] = "the broker sends it, but the simulator knows only the provider's own"
    create, order, page, read = _order(role, inbox.url if inbox else None)
    if settings.allow is not None and not allows(settings.allow, "POST", create):
        return Part(simulator, [], gaps)
    steps: list[Step] = [Call("POST", f"{role.path}/api{create}", order), Page(page)]
    if settings.allow is None or allows(settings.allow, "GET", read):
        steps.append(Call("GET", f"{role.path}/api{read}"))
    journeys = [Journey("Take a payment", name, steps) for name, app in role.apps.items() if app.trusted]
    return Part(simulator, journeys, gaps)


def _simulator(role: Role[Settings], inbox: webhook.Inbox | None) -> PaymentProvider:
    settings = role.settings

    def deliver(sent: Webhook) -> None:
        if inbox or settings.authentication == "paytrail":  # Paytrail is given a URL with each payment
            role.site.send(*sent)

    secret = webhook.paytrail_secret(role) if settings.authentication == "paytrail" else None
    secret = role.made_up.text(role.kind, settings.client_secret, secret)
    account = Account(settings.client_id, secret, *(inbox or (role.site.api_url, secret)))
    if settings.authentication == "paytrail":
        paytrail = OwnPaytrail(*role.place, account, deliver)
        paytrail.algorithm = settings.algorithm
        return paytrail
    if settings.authentication == "vipps":
        vipps = OwnVipps(*role.place, account, deliver)
        vipps.unit = role.secret(settings.subscription_key), settings.merchant_serial_number
        return vipps
    return OwnDirect(*role.place, account, deliver)


def _order(role: Role[Settings], inbox_url: str | None) -> tuple[str, dict[str, Any], str, str]:
    """The path that creates a payment, its body, the payer's page, and the path that reads it."""
    back = f"{role.site.api_url}/playground/return"
    if role.settings.authentication == "paytrail":
        order = orders.paytrail(inbox_url or "") | {
            "stamp": "{unique}",
            "redirectUrls": {"success": back, "cancel": back},
        }
        if inbox_url is None:
            del order["callbackUrls"]
        return "/payments", order, "{href}", "/payments/{transactionId}"
    if role.settings.authentication == "vipps":
        order = orders.vipps() | {"reference": "{unique}", "returnUrl": back}
        return "/epayment/v1/payments", order, "{redirectUrl}", "/epayment/v1/payments/{reference}"
    named = re.findall(r" /v2/([^/{ ]+)/", " ".join(role.settings.allow or ()))
    base = f"/v2/{named[0] if named else 'shop'}"
    order = orders.direct() | {"hostedCheckoutSpecificInput": {"returnUrl": back}}
    return f"{base}/hostedcheckouts", order, "{redirectUrl}", f"{base}/payments/{{hostedCheckoutId}}"
