"""The providers that an app may use, as the build has listed them."""

import msgspec
from msgspec import Struct

from token_broker.api.call import Call
from token_broker.api.service import Route


class Start(Struct, frozen=True):
    """The call that begins a flow, and the fields of its body."""

    path: str
    required: list[str]
    optional: list[str]


class ProviderView(Struct, frozen=True):
    """`start` is null for a kind with no flows. `choices` has what this app may ask for, such as `scopes`."""

    id: str
    kind: str
    name: str
    start: Start | None
    choices: dict[str, list[str]]


class ProviderList(Struct, frozen=True):
    providers: list[ProviderView]


def list_providers(call: Call) -> ProviderList:
    """List the providers that this app may use, and what a start at each takes."""
    return msgspec.json.decode(call.runtime.config.catalogs[call.caller.app_name], type=ProviderList)


ROUTE = Route("GET /v1/providers", list_providers)
