"""The operator's server, which is told of every webhook."""

from token_broker_tools.sandbox.builtin import webhook
from token_broker_tools.sandbox.builtin.site import Sections, Site
from token_broker_tools.simulators.endpoint import Endpoint

ORDER = 70


def install(site: Site) -> None:
    site.stack.put_secret("endpoint", "backend", webhook.secret_of(site, "endpoint").encode())


def simulators(site: Site) -> dict[str, Endpoint]:
    return {"backend": Endpoint(*site.place("endpoint.backend"), webhook.secret_of(site, "endpoint"))}


def sections(site: Site) -> Sections:
    backend = {
        "url": f"{site.url('endpoint.backend')}/events",
        "ca_bundle": "ca.pem",
        "secrets": ["secret:backend"],
        "providers": [f"webhook.{name}" for name in webhook.sections(site)],
    }
    return {"backend": backend}
