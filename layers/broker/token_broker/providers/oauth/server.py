"""A standard provider: its endpoints, from discovery or by hand."""

import msgspec

from token_broker.oauth import discovery
from token_broker.oauth.client import Client
from token_broker.oauth.discovery import Endpoints
from token_broker.oauth.settings import Registration
from token_broker.providers.oauth.settings import Settings
from token_broker.runtime.process import Runtime


class Server(Client[Settings]):
    def __init__(self, runtime: Runtime, label: str) -> None:
        super().__init__(runtime, label, Settings)

    @property
    def registration(self) -> Registration:
        return self.settings.registration

    def endpoints(self) -> Endpoints:
        """One that the section gives wins over the metadata's."""
        settings = self.settings
        by_hand = {
            "authorization_endpoint": settings.authorize_endpoint,
            "token_endpoint": settings.token_endpoint,
            "revocation_endpoint": settings.revocation_endpoint,
            "userinfo_endpoint": settings.userinfo_endpoint,
            "jwks_uri": settings.jwks_endpoint,
        }
        found = Endpoints(issuer=settings.issuer, authorization_endpoint="", token_endpoint="")
        if settings.discovers:
            well_known = discovery.openid_url if settings.protocol == "oidc" else discovery.oauth_url
            url = settings.metadata_endpoint or well_known(settings.issuer or "")
            found = discovery.discover(self, url, settings.issuer)
        return msgspec.structs.replace(found, **{name: url for name, url in by_hand.items() if url})
