"""Worldline's token service and API."""

from token_broker_tools.sandbox.builtin.site import Sections, Site
from token_broker_tools.simulators.worldline import Worldline

ORDER = 30
WORLDLINE_ISSUER = "application-a@1234"
TRANSFER = "/v1/transactions/transfer"


def install(site: Site) -> None:
    """Nothing: a deployed stack makes this kind's only key, and it may not be deployed yet."""


def simulators(site: Site) -> dict[str, Worldline]:
    key = site.broker_key("worldline", "sign", "sign")
    return {"main": Worldline(*site.place("worldline.main"), WORLDLINE_ISSUER, key)}


def sections(site: Site) -> Sections:
    profiles = {
        "transfer": {"scopes": [f"OrderProcessingService:POST:{TRANSFER}"], "apps": ["mobile", "bound", "backend"]},
        "orders": {
            "scopes": ["OrderProcessingService:GET:/v2/merchants/{mid}/orders/{orderId}"],
            "apps": ["backend"],
            "pins": {"mid": "1234"},
        },
    }
    main = {"issuer": WORLDLINE_ISSUER, "signing_keys": ["kms:sign"], "profiles": profiles}
    return {"main": site.address("worldline.main") | main}
