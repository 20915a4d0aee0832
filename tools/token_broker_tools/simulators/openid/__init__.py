"""A strict OpenID provider with one client. `server.py` holds its state, and each other module serves one part."""

from cryptography.hazmat.primitives.asymmetric.rsa import RSAPrivateKey

from token_broker_tools.simulators.base import World
from token_broker_tools.simulators.openid import authorization, backchannel, discovery, resources, tokens
from token_broker_tools.simulators.openid.server import Client, Server

__all__ = ["Client", "OpenIdProvider"]


class OpenIdProvider(Server):
    def __init__(self, world: World, url: str, browser_url: str, client: Client, key: RSAPrivateKey) -> None:
        super().__init__(world, url, browser_url, client, key)
        for part in (discovery, authorization, tokens, resources, backchannel):
            part.install(self)
