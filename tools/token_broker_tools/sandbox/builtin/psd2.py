"""Two banks: MagNet, and one that keeps to the Berlin Group's standard."""

from token_broker_tools.sandbox.builtin.site import Sections, Site
from token_broker_tools.simulators import pki
from token_broker_tools.simulators.bank import Bank

ORDER = 10
BANK_CLIENT = "PSDHU-MNB-0000"


def install(site: Site) -> None:
    certificate = site.authority.issue(site.broker_key("psd2", "sign", "sign"), BANK_CLIENT)
    (site.folder / "qseal.pem").write_bytes(certificate.public_bytes(pki.PEM))
    site.stack.put_secret("psd2", "qwac", site.authority.identity(BANK_CLIENT))


def simulators(site: Site) -> dict[str, Bank]:
    def bank(label: str, *, magnet: bool) -> Bank:
        return Bank(*site.place(label), BANK_CLIENT, site.return_url(label), magnet, site.authority.certificate)

    return {"magnet": bank("psd2.magnet", magnet=True), "berlin": bank("psd2.berlin", magnet=False)}


def sections(site: Site) -> Sections:
    client = {
        "client_id": BANK_CLIENT,
        "tls_certificate": "secret:qwac",
        "signing_keys": ["kms:sign"],
        "signing_certificate": "qseal.pem",
    }
    return {
        "magnet": {"preset": "magnet", **site.address("psd2.magnet", "/NetBankOAuth/psd2-authorize.xhtml"), **client},
        "berlin": {
            "preset": "berlin-group",
            **site.address("psd2.berlin", "/authorize"),
            **client,
            "revocation_endpoint": "/token/revoke",
        },
    }
