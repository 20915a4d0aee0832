"""MagNet, a bank that keeps to the Berlin Group's OAuth, and one bank for each further approach."""

from dataclasses import replace
from typing import Any

from token_broker_tools.sandbox.builtin.site import Sections, Site
from token_broker_tools.simulators import pki
from token_broker_tools.simulators.bank import Bank
from token_broker_tools.simulators.bank_links import Dialect, LinkBank

ORDER = 10
BANK_CLIENT = "PSDHU-MNB-0000"

_REVOKES = {"revocation_endpoint": "/token/revoke"}
_FURTHER: dict[str, tuple[Dialect, dict[str, Any]]] = {
    "redirect": (Dialect(), {"approach": "links"}),
    "decoupled": (Dialect("decoupled"), {"approach": "links", "decoupled_apps": ["mobile", "bound"]}),
    "twostep": (Dialect(pre_step="user", confirmation=True), {"approach": "links", "pre_step": "user", **_REVOKES}),
    "metadata": (
        Dialect("oauth", "application", explicit=True, confirmation=True),
        {"approach": "links", "pre_step": "application", **_REVOKES},
    ),
    "token": (Dialect(consents=False), {"approach": "token", **_REVOKES}),
}


def install(site: Site) -> None:
    certificate = site.authority.issue(site.broker_key("psd2", "sign", "sign"), BANK_CLIENT)
    (site.folder / "qseal.pem").write_bytes(certificate.public_bytes(pki.PEM))
    site.stack.put_secret("psd2", "qwac", site.authority.identity(BANK_CLIENT))


def simulators(site: Site) -> dict[str, Bank]:
    def arguments(name: str) -> tuple[Any, ...]:
        label = f"psd2.{name}"
        return *site.place(label), BANK_CLIENT, site.return_url(label), name == "magnet", site.authority.certificate

    further = {name: LinkBank(*arguments(name), dialect=replace(dialect)) for name, (dialect, _) in _FURTHER.items()}
    return {name: Bank(*arguments(name)) for name in ("magnet", "berlin")} | further


def sections(site: Site) -> Sections:
    def standard(name: str) -> dict[str, Any]:
        return {"preset": "berlin-group", **site.address(f"psd2.{name}", "/authorize"), **client}

    client = {"client_id": BANK_CLIENT, "tls_certificate": "secret:qwac"}
    signed = {"signing_keys": ["kms:sign"], "signing_certificate": "qseal.pem"}
    magnet = site.address("psd2.magnet", "/NetBankOAuth/psd2-authorize.xhtml")
    return {
        "magnet": {"preset": "magnet", **magnet, **client, **signed},
        "berlin": standard("berlin") | signed | _REVOKES,
        **{name: standard(name) | settings for name, (_, settings) in _FURTHER.items()},
    }
