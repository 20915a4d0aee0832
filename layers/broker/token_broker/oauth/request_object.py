"""An authorization request as a signed JWT (RFC 9101)."""

from collections.abc import Collection, Mapping
from typing import Any

from token_broker.oauth.client import Client
from token_broker.wire import jsontext

JSON_PARAMETERS = ("max_age", "claims", "authorization_details")  # text in a URL, and typed in a JWT


def wrap(client: Client[Any], parameters: Mapping[str, str], audience: str, outer: Collection[str]) -> dict[str, str]:
    """The parameters to send in place of these: the signed object, and the `outer` ones beside it."""
    # Imported here because most clients sign nothing.
    from token_broker.oauth.signing import single_use

    registration, runtime = client.registration, client.runtime
    claims = {
        name: jsontext.parse(value.encode()) if name in JSON_PARAMETERS else value for name, value in parameters.items()
    }
    typ = "JWT"
    if registration.rfc_9101:
        typ, claims["nbf"] = "oauth-authz-req+jwt", int(runtime.now())
    signed = single_use(client, registration, audience, claims, runtime.options.flow_lifetime_seconds, typ)
    return {name: parameters[name] for name in outer if name in parameters} | {"request": signed}
