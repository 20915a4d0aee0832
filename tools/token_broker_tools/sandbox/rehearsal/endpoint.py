"""The operator's own server."""

from token_broker.events.endpoints import Settings
from token_broker_tools.sandbox.rehearsal.journeys import Journey, Page
from token_broker_tools.sandbox.rehearsal.parts import Part, Role, names
from token_broker_tools.simulators.dialects.deliveries import OwnEndpoint

SIMULATED = names("")
BROKERS_OWN = names("events providers retry_hours")


def for_the_browser(settings: Settings) -> tuple[str, ...]:
    return ()


def cast(role: Role[Settings]) -> Part:
    secrets = [role.made_up.webhook_secret(role.kind, reference) for reference in role.settings.secrets]
    server = OwnEndpoint(*role.place, secrets)
    server.move({"/events": role.settings.url})
    return Part(server, [Journey("See the events", None, [Page(f"{server.browser_url}/received")])])
