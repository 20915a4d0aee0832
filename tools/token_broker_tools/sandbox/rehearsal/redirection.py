"""The operator's configuration, with each URL and key file replaced by the simulators' own."""

import re
from typing import Any
from urllib.parse import urlsplit

from token_broker.core.config import ProviderSettings
from token_broker_tools.configuration import inventory
from token_broker_tools.failure import Failure
from token_broker_tools.sandbox.builtin.site import Site
from token_broker_tools.sandbox.rehearsal.made_up import MadeUp
from token_broker_tools.sandbox.rehearsal.parts import KindModule, bits_for
from token_broker_tools.simulators import pki

_URLS = ("base_url", "issuer", "endpoint")
_NO_ADDRESSES = ("reference", "app")


def redirected(
    site: Site, made_up: MadeUp, module: KindModule, label: str, settings: ProviderSettings, table: dict[str, Any]
) -> dict[str, Any]:
    """`table` is the section in effect, so it has every URL whole, those of its preset and its defaults too."""
    forms: set[str] = set()

    def change(key: str, form: str, value: str) -> str:
        forms.add(form)
        if form in _URLS:
            root = site.browser_url(label) if key in module.for_the_browser(settings) else site.url(label)
            return root + _as_a_path(value)
        if form in ("public_key", "certificates"):
            return _key_file(site, made_up, label, settings, key, form)
        if form not in _NO_ADDRESSES:
            raise Failure(f"{label}.{key} is of a form that a rehearsal does not know, and may be an address")
        return value

    changed = inventory.rewritten(type(settings), table, change)
    if "link_hosts" in changed:
        changed["link_hosts"] = []
    return changed | ({"ca_bundle": "ca.pem"} if forms & set(_URLS) else {})


def _as_a_path(url: str) -> str:
    """The host becomes the first segment, so that two hosts stay apart and the calls show which was meant."""
    parts = urlsplit(url)
    return f"/{re.sub(r'[^a-z0-9.-]', '_', parts.netloc.lower())}{parts._replace(scheme='', netloc='').geturl()}"


def _key_file(site: Site, made_up: MadeUp, label: str, settings: ProviderSettings, key: str, form: str) -> str:
    """Also a file that exists is replaced, since its private key is the provider's or is in the operator's AWS."""
    if key == "ca_bundle":
        return "ca.pem"
    if form == "public_key":
        pem = pki.public_pem(made_up.provider_key(key, bits_for(settings, key)))
    else:
        pem = made_up.certificate(label.partition(".")[0], getattr(settings, "signing_keys", ())).public_bytes(pki.PEM)
    (site.folder / (name := f"{label}.{key}.pem")).write_bytes(pem)
    return name
