"""What is valid in a configuration and still likely to be wrong."""

from collections.abc import Iterator, Mapping
from typing import Any
from urllib.parse import urlsplit

from cryptography import x509

from token_broker.core.config import Config, Entry
from token_broker.core.errors import BrokerError
from token_broker_tools import kinds
from token_broker_tools.configuration import inventory
from token_broker_tools.doctor.apps import check_apps
from token_broker_tools.doctor.findings import Finding, expiry
from token_broker_tools.doctor.paths import check_base_urls

_STANDARD_PRESETS = ("oidc",)  # a default that is a standard, or that has its kind's name, surprises no one


def check_lost_providers(deployed: Config, local: Config) -> Iterator[Finding]:
    """A rename or a move that the file does not declare would cut users off from their connections."""
    for label in deployed.providers:
        try:
            local.require_same_origins(label, deployed.entries.get(label, Entry()).origins)
        except BrokerError as error:
            cure = "If it was renamed or has moved, add renamed_from or moved_from before you deploy."
            yield Finding("warning", label, f"would lose its connections: {error.cause}", cure)
        else:
            yield from _lost_names(label, deployed, local)


def _lost_names(label: str, deployed: Config, local: Config) -> Iterator[Finding]:
    """Stored rows have any of a provider's names, and idempotency keys derive from the first."""
    today = local.current(label)
    before = (*deployed.entries.get(label, Entry()).former_labels, label)
    names = ", ".join(f'"{each.partition(".")[2]}"' for each in before if each != today)
    if names and (local.first_label(today) != before[0] or any(local.current(each) != today for each in before)):
        problem = "would lose an earlier name or its place, so that a repeated payment could be made again"
        yield Finding("warning", today, problem, f"Set renamed_from = [{names}] before you deploy.")


def check_presets(document: Mapping[str, Any]) -> Iterator[Finding]:
    """`document` is the file as it is written, since the build leaves no trace of which preset it applied."""
    for kind in kinds.declared().values():
        if (default := kind.default_preset) in (None, kind.name, *_STANDARD_PRESETS):
            continue
        for name in (name for name, section in document.get(kind.name, {}).items() if "preset" not in section):
            problem = f"is missing, so the provider is spoken to in the dialect of {kind.preset(str(default)).title}"
            cure = f'Name one from `token-broker presets {kind.name}`, or write preset = "{default}" if that is right.'
            yield Finding("warning", f"{kind.name}.{name}.preset", problem, cure)


def check_settings(config: Config) -> Iterator[Finding]:
    providers = inventory.providers_of(config)
    yield from check_apps(config, providers)
    for label, settings in providers.items():
        yield from check_base_urls(label, settings)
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
