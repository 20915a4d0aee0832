"""The identity service, as the shared OAuth client needs to know it."""

from token_broker.oauth.client import Client
from token_broker.oauth.discovery import Endpoints
from token_broker.oauth.settings import Registration
from token_broker.providers.checkout.settings import Settings
from token_broker.runtime.process import Runtime


class IdentityService(Client[Settings]):
    def __init__(self, runtime: Runtime, label: str) -> None:
        super().__init__(runtime, label, Settings)

    @property
    def registration(self) -> Registration:
        return self.settings.registration

    def endpoints(self) -> Endpoints:
        return Endpoints(
            issuer=self.settings.expected_issuer,
            authorization_endpoint=self.settings.authorize_endpoint,
            token_endpoint=self.settings.token_endpoint,
        )
