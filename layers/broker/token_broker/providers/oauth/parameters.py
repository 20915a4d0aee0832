"""What an app may ask for in a start, and the parameters that the provider gets for it."""

from typing import Annotated, Any

import msgspec
from msgspec import Meta

from token_broker.core.errors import BrokerError, Code
from token_broker.flows.start import StartRequest
from token_broker.providers.oauth.settings import Scope, Settings


class OauthFlowRequest(StartRequest, frozen=True, kw_only=True):
    """Without `scopes`, it asks for all that the provider's settings list."""

    return_uri: Annotated[
        str, Meta(max_length=2048, description="One of the app's registered return URIs. Required, unless `decoupled`.")
    ] = ""
    scopes: Annotated[tuple[Scope, ...], Meta(max_length=50)] | None = None
    login_hint: Annotated[str, Meta(min_length=1, max_length=1024)] | None = None
    authorization_details: (
        Annotated[list[dict[str, Any]], Meta(min_length=1, description="RFC 9396. Each has a `type`.")] | None
    ) = None
    decoupled: Annotated[bool, Meta(description="The user approves on another device. Needs `login_hint`.")] = False
    binding_message: (
        Annotated[str, Meta(min_length=1, max_length=255, description="Shown on both devices of a decoupled flow.")]
        | None
    ) = None


def scopes_for(settings: Settings, request: OauthFlowRequest) -> list[str]:
    mandatory = settings.mandatory_scopes
    asked = settings.scopes if request.scopes is None else request.scopes
    if not set(asked) <= {*settings.scopes, *mandatory}:
        raise BrokerError(Code.invalid_scope, f"`scopes` may hold {', '.join(settings.scopes) or 'nothing'}")
    return list(dict.fromkeys([*mandatory, *asked]))


def check_details(settings: Settings, request: OauthFlowRequest) -> None:
    allowed = settings.authorization_details_types
    for index, each in enumerate(request.authorization_details or ()):
        if not isinstance(each.get("type"), str) or not each["type"]:
            raise BrokerError(Code.invalid_request, f"`authorization_details[{index}]` has no `type`; give it as text")
        if allowed is not None and each["type"] not in allowed:
            detail = f"`authorization_details` may have the types: {', '.join(allowed) or 'none'}"
            raise BrokerError(Code.not_permitted, detail)


def pays(settings: Settings, request: OauthFlowRequest) -> bool:
    """Whether the user's approval alone may make a payment."""
    return any(each["type"] in settings.payment_types for each in request.authorization_details or ())


def for_provider(
    settings: Settings, request: OauthFlowRequest, scopes: list[str], own: dict[str, str | None]
) -> dict[str, str]:
    """`own` are those that only this way of authorizing has. One with no value is left out."""
    max_age, details = settings.max_authentication_age_seconds, request.authorization_details
    parameters = {
        "scope": settings.scope_separator.join(scopes),
        "acr_values": " ".join(settings.required_acr),
        "max_age": None if max_age is None else str(max_age),
        **own,
        **settings.extra_parameters,
        **({"login_hint": request.login_hint} if request.login_hint else {}),
        **({"authorization_details": msgspec.json.encode(details).decode()} if details else {}),
    }
    return {name: value for name, value in parameters.items() if value}
