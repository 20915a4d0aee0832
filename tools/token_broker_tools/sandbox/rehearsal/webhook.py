"""A sender of webhooks."""

from typing import Any, NamedTuple

from token_broker.providers.webhook.settings import Settings
from token_broker_tools.sandbox.rehearsal.journeys import Journey, Page
from token_broker_tools.sandbox.rehearsal.parts import Part, Role, names
from token_broker_tools.simulators.dialects.deliveries import Rules, Sender

SIMULATED = names("", Rules)
BROKERS_OWN = names("retention_days")

_KIND = "webhook"


class Inbox(NamedTuple):
    url: str
    secret: str


def for_the_browser(settings: Settings) -> tuple[str, ...]:
    return ()


def cast(role: Role[Settings]) -> Part:
    url, secret = _inbox(role, role.label)
    sender = Sender(*role.place, role.rules(Rules), url, secret, lambda sent: role.site.send(*sent))
    return Part(sender, [Journey("Receive a webhook", None, [Page(f"{sender.browser_url}/send")])])


def inbox_for(role: Role[Any], scheme: str) -> Inbox | None:
    """The inbox of a scheme that has the merchant's own name, or else the first."""
    config, own = role.config, f"{_KIND}.{role.label.partition('.')[2]}"
    labels = [label for label in config.providers if label.startswith(f"{_KIND}.")]
    fitting = [label for label in labels if config.settings(label, Settings).scheme == scheme]
    return _inbox(role, own if own in fitting else fitting[0]) if fitting else None


def paytrail_secret(role: Role[Any]) -> str:
    """Paytrail signs its webhooks with the merchant's own secret, so every such secret is this one."""
    return role.site.client_secret


def _inbox(role: Role[Any], label: str) -> Inbox:
    settings, made_up = role.config.settings(label, Settings), role.made_up

    def secret(reference: str) -> str:
        if settings.scheme in ("standard", "stripe"):
            return made_up.webhook_secret(_KIND, reference)
        return made_up.text(_KIND, reference, paytrail_secret(role) if settings.scheme == "paytrail" else None)

    secrets = [secret(reference) for reference in settings.secrets]
    return Inbox(f"{role.site.api_url}/v1/{label.replace('.', '/')}", secrets[0])
