"""An authorization request as a signed JWT (RFC 9101)."""

from collections.abc import Collection, Mapping
from typing import Any

from token_broker.oauth.client import Client


def wrap(client: Client[Any], parameters: Mapping[str, str], audience: str, outer: Collection[str]) -> dict[str, str]:
    """The parameters to send in place of these: the signed object, and the `outer` ones beside it."""
    # Imported here because most clients sign nothing.
    from token_broker.oauth.signing import single_use

    signed = single_use(client, client.registration, audience, parameters, client.runtime.options.flow_lifetime_seconds)
    return {name: parameters[name] for name in outer} | {"request": signed}
