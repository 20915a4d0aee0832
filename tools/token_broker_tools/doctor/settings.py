"""What is valid in a configuration and still likely to be wrong."""

from collections.abc import Collection, Iterator
from urllib.parse import urlsplit

from cryptography import x509

from token_broker.core.config import Config, Entry
from token_broker.core.errors import BrokerError
from token_broker_tools import kinds
from token_broker_tools.configuration import inventory
from token_broker_tools.doctor.findings import Finding, expiry


def check_lost_providers(deployed: Config, local: Config) -> Iterator[Finding]:
    """A rename or a move that the file does not declare would cut users off from their connections."""
    for label in deployed.providers:
        try:
            local.require_same_origins(label, deployed.entries.get(label, Entry()).origins)
        except BrokerError as error:
            cure = "If it was renamed or has moved, add renamed_from or moved_from before you deploy."
            yield Finding("warning", label, f"would lose its connections: {error.cause}", cure)


def check_accepted_audiences(config: Config, accepted: Collection[str]) -> Iterator[Finding]:
    """`accepted` is the stack's JwtAudience. It is shared unless every app has an audience of its own there."""
    if len(accepted) == 1 or not all(set(app.client_ids) & set(accepted) for app in config.apps.values()):
        yield from _trust_by_audience(config, [each for each in accepted if not _is_uri(each)])


def _trust_by_audience(config: Config, audiences: Collection[str]) -> Iterator[Finding]:
    if "aud" not in config.options.client_claims:
        return
    for name, app in config.apps.items():
        if app.trusted and (shared := [each for each in app.client_ids if each in audiences]):
            problem = f"has {shared[0]}, which may be a shared aud: any token with it that names no client is trusted"
            cure = 'List the server\'s own client id instead, or take "aud" out of broker.client_claims.'
            yield Finding("warning", f"apps.{name}.client_ids", problem, cure)


def _is_uri(client_id: str) -> bool:
    """An API's identifier usually is one, and a client's id seldom."""
    return "://" in client_id or client_id.startswith("urn:")


def check_settings(config: Config) -> Iterator[Finding]:
    yield from _trust_by_audience(config, list(filter(_is_uri, config.clients)))
    for label, settings in inventory.providers_of(config).items():
        role, url = next(((role, url) for role, url in settings.destinations().items() if url), ("", ""))
        if (urlsplit(url).hostname or "").endswith(".example"):
            yield Finding("warning", f"{label}.{role}", "is a placeholder", "Put the provider's own URL there.")
        called_by_apps = kinds.declared()[label.partition(".")[0]].called_by_apps
        if called_by_apps and not any(label in app.allow for app in config.apps.values()):
            yield Finding("warning", label, "is allowed to no app", "Add it to an app's `allow`, or remove it.")
        for key, problem, cure in settings.warnings():
            yield Finding("warning", f"{label}.{key}".rstrip("."), problem, cure)
        for key, _, pem in inventory.key_files(settings):
            if "CERTIFICATE" in pem:
                chain = x509.load_pem_x509_certificates(pem.encode())
                certificate = max(chain, key=lambda each: each.not_valid_after_utc) if key == "ca_bundle" else chain[0]
                yield expiry(f"{label}.{key}", certificate, "Get the next certificate, put its file there, and deploy.")
