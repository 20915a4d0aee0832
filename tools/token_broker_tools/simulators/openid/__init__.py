"""A strict OpenID provider with one client. `server.py` holds its state, and each other module serves one part."""

from typing import Any

from cryptography.hazmat.primitives.asymmetric.rsa import RSAPrivateKey

from token_broker_tools.simulators.base import World
from token_broker_tools.simulators.openid import (
    authentication,
    authorization,
    backchannel,
    discovery,
    requests,
    resources,
    tokens,
)
from token_broker_tools.simulators.openid.server import Client, Server
from token_broker_tools.web import Request

__all__ = ["Client", "OpenIdProvider"]


class OpenIdProvider(Server):
    def __init__(self, world: World, url: str, browser_url: str, client: Client, key: RSAPrivateKey) -> None:
        super().__init__(world, url, browser_url, client, key)
        for part in (discovery, authorization, tokens, resources, backchannel):
            part.install(self)

    def authenticate(self, request: Request) -> None:
        authentication.authenticate(self, request)

    def opened(self, request_object: str) -> dict[str, Any]:
        return requests.opened(self, request_object)
