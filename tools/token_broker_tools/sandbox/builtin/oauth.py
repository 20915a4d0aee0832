"""Two standard OpenID providers, each with an API of its own. The second demands FAPI 2."""

from typing import Any

from token_broker_tools.sandbox.builtin.site import Sections, Site
from token_broker_tools.simulators.openid import Client, OpenIdProvider

ORDER = 25
OAUTH_CLIENT = "shop"


def install(site: Site) -> None:
    site.make_key("oauth")
    site.stack.put_secret("oauth", "client", site.client_secret.encode())


def simulators(site: Site) -> dict[str, OpenIdProvider]:
    client = Client(OAUTH_CLIENT, site.return_url("oauth.main"), site.client_secret)
    strict = Client(
        OAUTH_CLIENT,
        site.return_url("oauth.fapi"),
        site.client_secret,
        method="private_key_jwt",
        keys=[site.broker_key("oauth", "sign", "sign")],
        id_token_algorithm="PS256",
        par=True,
        dpop=True,
    )
    return {
        name: OpenIdProvider(*site.place(f"oauth.{name}"), registered, site.keys["oauth"])
        for name, registered in (("main", client), ("fapi", strict))
    }


def sections(site: Site) -> Sections:
    return {
        "main": _section(site, "oauth.main") | {"client_secret": "secret:client"},
        "fapi": _section(site, "oauth.fapi") | {"preset": "fapi2", "signing_keys": ["kms:sign"]},
    }


def _section(site: Site, label: str) -> dict[str, Any]:
    return {
        "issuer": site.url(label),
        "authorize_endpoint": f"{site.browser_url(label)}/authorize",  # the metadata's needs the test CA
        "ca_bundle": "ca.pem",
        "client_id": OAUTH_CLIENT,
        "scopes": ["openid", "profile", "email", "offline_access", "notes"],
        "api_url": f"{site.url(label)}/api",
        "allow": ["GET /notes", "POST /notes"],
        "client_scopes": ["reports"],
        "client_allow": ["GET /reports/logins"],
    }
