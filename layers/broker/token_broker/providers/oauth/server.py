"""A standard provider: its endpoints, from discovery or by hand, its keys, and calls to its API."""

from typing import TYPE_CHECKING

import msgspec

from token_broker.api import passthrough
from token_broker.core.errors import BrokerError, Code
from token_broker.core.secret import Secret
from token_broker.oauth import discovery, dpop
from token_broker.oauth.client import Client
from token_broker.oauth.discovery import Endpoints
from token_broker.oauth.settings import Registration
from token_broker.providers.oauth.settings import Settings
from token_broker.runtime.process import Runtime
from token_broker.wire.messages import Incoming, Outgoing

if TYPE_CHECKING:
    from token_broker.oauth.signatures import Keys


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
            "pushed_authorization_request_endpoint": settings.par_endpoint,
            "backchannel_authentication_endpoint": settings.backchannel_endpoint,
        }
        found = Endpoints(issuer=settings.issuer, authorization_endpoint="", token_endpoint="")
        if settings.discovers:
            well_known = discovery.openid_url if settings.protocol == "oidc" else discovery.oauth_url
            url = settings.metadata_endpoint or well_known(settings.issuer or "")
            found = discovery.discover(self, url, settings.issuer, tenants=bool(settings.tenants))
        found = msgspec.structs.replace(found, sends_iss=found.sends_iss or settings.require_iss)
        return msgspec.structs.replace(found, **{name: url for name, url in by_hand.items() if url})

    def provider_keys(self) -> "Keys":
        # Imported here because most calls verify nothing.
        from token_broker.oauth import provider_keys, signatures

        if self.settings.provider_keys:
            return signatures.fixed_keys(self.settings.provider_keys)
        if (jwks_uri := self.endpoints().jwks_uri) is None:
            detail = f"the provider's metadata has no jwks_uri; add {self.label}.jwks_endpoint"
            raise BrokerError(Code.not_configured, detail, retry_after=30)
        return provider_keys.from_jwks(self, jwks_uri)

    def request_audience(self) -> str:
        return self.settings.request_audience or self.settings.issuer or self.endpoints().authorization_endpoint

    def new_grant_secrets(self) -> dict[str, Secret]:
        return {dpop.HELD_AS: dpop.new_key()} if self.settings.dpop else {}

    def call_api(self, outgoing: Outgoing, token: Secret) -> Incoming:
        if self.dpop_key is None:
            return passthrough.send(self, outgoing.with_headers({"Authorization": f"Bearer {token.reveal()}"}))
        return dpop.with_proof(
            self, self.dpop_key, outgoing.url, token, lambda prove: passthrough.send(self, prove(outgoing))
        )
