"""Calls that the operator's server makes in its own name, with a client-credentials token."""

import math

from token_broker.api import passthrough
from token_broker.api.call import Call
from token_broker.api.replies import Reply
from token_broker.api.service import Route
from token_broker.core.errors import BrokerError, Code
from token_broker.core.secret import Secret
from token_broker.oauth import dpop, grants
from token_broker.providers.oauth.server import Server


def call_as_client(call: Call) -> Reply:
    """Call the provider's API with the client's own token."""
    server, passed = Server(call.runtime, call.label), passthrough.read(call.request)
    settings = server.settings
    if (api := settings.api) is None:
        raise BrokerError(Code.path_not_allowed, f"the provider's API is not known; add {call.label}.api_url")
    passed.require(settings.allow if settings.client_allow is None else settings.client_allow)
    call.audit("token.used")
    if settings.dpop:  # like the token, its key is only in this process's memory
        server = server.bound_to(call.runtime.cache.get(("client DPoP key", call.label), math.inf, dpop.new_key))

    def send() -> Reply:
        refused: Secret | None = None
        while True:
            token = grants.client_token(server, " ".join(settings.client_scopes), refused)
            incoming = server.call_api(passed.to(api, {}), token)
            if incoming.status != 401 or refused is not None:  # a 401 says that the call was not acted on
                return passthrough.relay(incoming, token)
            refused = token

    return passthrough.once(call, passed, send)


ROUTES = (Route("ANY /v1/oauth/{name}/client/api/{path+}", call_as_client, "trusted"),)
