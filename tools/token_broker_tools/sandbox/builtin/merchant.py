"""Paytrail, Vipps MobilePay and Worldline Direct."""

from token_broker_tools.sandbox.builtin import webhook
from token_broker_tools.sandbox.builtin.site import Sections, Site
from token_broker_tools.simulators.merchants.base import Account, PaymentProvider
from token_broker_tools.simulators.merchants.direct import Direct
from token_broker_tools.simulators.merchants.paytrail import Paytrail
from token_broker_tools.simulators.merchants.vipps import SERIAL_NUMBER, Vipps
from token_broker_tools.simulators.webhooks import Webhook

ORDER = 50

_CLIENT_ID = "375917"


def install(site: Site) -> None:
    site.stack.put_secret("merchant", "client", site.client_secret.encode())
    site.stack.put_secret("merchant", "subscription", webhook.secret_of(site, "subscription").encode())


def simulators(site: Site) -> dict[str, PaymentProvider]:
    def account(scheme: str) -> Account:
        return Account(_CLIENT_ID, site.client_secret, webhook.url_of(site, scheme), webhook.secret_of(site, scheme))

    def deliver(sent: Webhook) -> None:
        site.send(*sent)

    vipps = Vipps(*site.place("merchant.vipps"), account("vipps"), deliver)
    vipps.subscription_key = webhook.secret_of(site, "subscription")
    vipps.confidential.add(vipps.subscription_key)
    return {
        "paytrail": Paytrail(*site.place("merchant.paytrail"), account("paytrail"), deliver),
        "vipps": vipps,
        "direct": Direct(*site.place("merchant.direct"), account("worldline"), deliver),
    }


def sections(site: Site) -> Sections:
    client = {"client_id": _CLIENT_ID, "client_secret": "secret:client"}
    unit = {"subscription_key": "secret:subscription", "merchant_serial_number": SERIAL_NUMBER}
    return {
        "paytrail": {"preset": "paytrail", **site.address("merchant.paytrail"), **client},
        "vipps": {"preset": "vipps", **site.address("merchant.vipps"), **client, **unit},
        "direct": {"preset": "worldline-direct", **site.address("merchant.direct"), **client},
    }
