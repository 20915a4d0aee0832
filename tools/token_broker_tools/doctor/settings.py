"""What is valid in a configuration and still likely to be wrong."""

from collections.abc import Iterator
from urllib.parse import urlsplit

from cryptography import x509

from token_broker.core.config import Config
from token_broker.providers.psd2.settings import Settings as Psd2
from token_broker.providers.worldline.settings import Settings as Worldline
from token_broker_tools.configuration import inventory
from token_broker_tools.doctor.findings import Finding, expiry


def check_settings(config: Config) -> Iterator[Finding]:
    for label, settings in inventory.providers_of(config).items():
        if (urlsplit(settings.base_url).hostname or "").endswith(".example"):
            yield Finding("warning", f"{label}.base_url", "is a placeholder", "Put the provider's own URL there.")
        if not any(label in app.allow for app in config.apps.values()):
            yield Finding("warning", label, "is allowed to no app", "Add it to an app's `allow`, or remove it.")
        if isinstance(settings, Psd2) and settings.tls_certificate is None:
            cure = 'Set tls_certificate = "secret:qwac", and once deployed, store your QWAC with `keys put`.'
            yield Finding("warning", label, "has no TLS client certificate, which banks demand", cure)
        for name, profile in settings.profiles.items() if isinstance(settings, Worldline) else ():
            if profile.pins and profile.may_hand_out:
                cure = "Remove hand_out, unless every app of the profile may use any value."
                yield Finding(
                    "warning", f"{label}.profiles.{name}", "hands out tokens, which its pins do not bind", cure
                )
        for key, _, pem in inventory.key_files(settings):
            if "CERTIFICATE" in pem:
                chain = x509.load_pem_x509_certificates(pem.encode())
                certificate = max(chain, key=lambda each: each.not_valid_after_utc) if key == "ca_bundle" else chain[0]
                yield expiry(f"{label}.{key}", certificate, "Get the next certificate, put its file there, and deploy.")
