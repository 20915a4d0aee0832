"""Two identity brokers: Checkout's, and its successor at OP."""

from token_broker_tools.sandbox.builtin.site import Sections, Site
from token_broker_tools.simulators.base import Simulator
from token_broker_tools.simulators.identity_broker import CheckoutBroker, OpBroker

ORDER = 20


def install(site: Site) -> None:
    for name in ("checkout", "op", "op-entity"):
        site.make_key(name)
    site.stack.put_secret("checkout", "client", site.client_secret.encode())


def simulators(site: Site) -> dict[str, Simulator]:
    keys, decrypting = site.keys, site.broker_key("checkout", "decrypt", "decrypt")
    main = CheckoutBroker(
        *site.place("checkout.main"), "shop", site.return_url("checkout.main"), keys["checkout"], decrypting
    )
    main.client_secrets.add(site.client_secret)
    main.confidential.add(site.client_secret)
    op = OpBroker(*site.place("checkout.op"), "shop", site.return_url("checkout.op"), keys["op"], decrypting)
    op.register(keys["op-entity"], [site.broker_key("checkout", "sign", "sign")])
    return {"main": main, "op": op}


def sections(site: Site) -> Sections:
    shop = {"client_id": "shop", "decryption_keys": ["kms:decrypt"], "purposes": {"weak": ["mobile", "backend"]}}
    return {
        "main": {
            "preset": "checkout",
            **site.address("checkout.main", "/oauth/authorize"),
            **shop,
            "client_secret": "secret:client",
            "provider_keys": ["checkout.pem"],
        },
        "op": {
            "preset": "op",
            **site.address("checkout.op", "/oauth/authorize"),
            **shop,
            "signing_keys": ["kms:sign"],
            "entity_keys": ["kms:entity"],
            "provider_entity_keys": ["op-entity.pem"],
        },
    }
