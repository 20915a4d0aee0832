"""mCASH, and its successor Settle."""

from typing import Any

from token_broker_tools.sandbox.builtin.site import Sections, Site
from token_broker_tools.simulators.mcash import Account, Mcash

ORDER = 40


def install(site: Site) -> None:
    site.make_key("mcash")
    site.make_key("mcash-id")
    site.make_key("settle", bits=1024)  # as short as the one that Settle publishes
    site.stack.put_secret("mcash", "client", site.client_secret.encode())


def simulators(site: Site) -> dict[str, Mcash]:
    def simulator(label: str, key: str, *, settle: bool) -> Mcash:
        account = Account([site.broker_key("mcash", "sign", "sign")])
        keys = site.keys["mcash-id"], site.keys[key]
        made = Mcash(*site.place(label), site.return_url(label), *keys, account, settle, site.post)
        made.client_secrets.add(site.client_secret)
        made.confidential.add(site.client_secret)
        return made

    return {
        "main": simulator("mcash.main", "mcash", settle=False),
        "settle": simulator("mcash.settle", "settle", settle=True),
    }


def sections(site: Site) -> Sections:
    def section(label: str, preset: str) -> dict[str, Any]:
        return {
            "preset": preset,
            **site.address(label, "/oauth2/auth"),
            "merchant_id": "merchant",
            "user_id": "POS1",
            "signing_keys": ["kms:sign"],
            "client_id": "application",
            "client_secret": "secret:client",
            "id_token_keys": ["mcash-id.pem"],
            "provider_keys": [f"{preset}.pem"],
            "issuer": site.url(label),
        }

    return {
        "main": section("mcash.main", "mcash"),
        "settle": section("mcash.settle", "settle") | {"legal_terms_url": "https://shop.example/terms"},
    }
