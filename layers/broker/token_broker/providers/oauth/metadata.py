"""What a standard provider publishes, for `doctor --providers`."""

from token_broker.oauth import provider_keys
from token_broker.providers.oauth.server import Server
from token_broker.runtime.process import Runtime


def fetch(runtime: Runtime, label: str) -> list[str]:
    server = Server(runtime, label)
    jwks_uri, fetched = server.endpoints().jwks_uri, ["metadata"] if server.settings.discovers else []
    if server.settings.protocol == "oidc" and jwks_uri:
        list(provider_keys.from_jwks(server, jwks_uri)(None))
        fetched.append("key set")
    return fetched
