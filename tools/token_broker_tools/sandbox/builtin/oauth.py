"""A standard OpenID provider, with an API of its own."""

from token_broker_tools.sandbox.builtin.site import Sections, Site
from token_broker_tools.simulators.openid import Client, OpenIdProvider

ORDER = 25
OAUTH_CLIENT = "shop"


def install(site: Site) -> None:
    site.make_key("oauth")
    site.stack.put_secret("oauth", "client", site.client_secret.encode())


def simulators(site: Site) -> dict[str, OpenIdProvider]:
    client = Client(OAUTH_CLIENT, site.return_url("oauth.main"), site.client_secret)
    return {"main": OpenIdProvider(*site.place("oauth.main"), client, site.keys["oauth"])}


def sections(site: Site) -> Sections:
    main = {
        "issuer": site.url("oauth.main"),
        "authorize_endpoint": f"{site.browser_url('oauth.main')}/authorize",  # the metadata's needs the test CA
        "ca_bundle": "ca.pem",
        "client_id": OAUTH_CLIENT,
        "client_secret": "secret:client",
        "scopes": ["openid", "profile", "email", "offline_access", "notes"],
        "api_url": f"{site.url('oauth.main')}/api",
        "allow": ["GET /notes", "POST /notes"],
        "client_scopes": ["reports"],
        "client_allow": ["GET /reports/logins"],
    }
    return {"main": main}
