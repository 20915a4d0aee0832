"""The identification wall, for an app that shows the banks itself."""

from typing import Any
from urllib.parse import quote

from msgspec import Struct, field

from token_broker.api.call import Call
from token_broker.api.service import Route
from token_broker.core.errors import BrokerError, Code
from token_broker.providers.checkout.settings import Settings
from token_broker.runtime.provider import Provider
from token_broker.wire import jsontext

_SECONDS = 300  # short, because the wall also announces outages


class IdentityProvider(Struct, frozen=True, rename="camel", omit_defaults=True):
    name: str
    ftn_idp_id: str = field(name="ftn_idp_id")
    image_url: str | None = None


class Disturbance(Struct, frozen=True):
    header: str = ""
    text: str = ""


class Wall(Struct, frozen=True, rename="camel", omit_defaults=True):
    """An app must show `isbProviderInfo`, `isbConsent` and, where given, the privacy notice."""

    identity_providers: list[IdentityProvider]
    isb_provider_info: str
    isb_consent: str
    isb_icon_url: str | None = None
    privacy_notice_text: str | None = None
    privacy_notice_link: str | None = None
    disturbance_info: Disturbance | None = None


def read_wall(call: Call) -> Wall:
    """Get the banks to choose from, and the texts that must be shown with them."""
    language = call.request.parameter("lang")
    if language not in (None, "fi", "sv", "en"):
        raise BrokerError(Code.invalid_request, "`lang` must be fi, sv or en")
    broker = Provider(call.runtime, call.label, Settings)
    url = f"{broker.settings.wall_endpoint}/{quote(broker.settings.client_id, safe='')}?lang={language or 'fi'}"
    try:
        return call.runtime.cache.get(("wall", url), _SECONDS, lambda: _wall(broker.fetch(url, "the wall")))
    except jsontext.InvalidJson as error:
        raise BrokerError(Code.provider_reply_invalid, f"the provider's wall cannot be read: {error}") from None


def _wall(body: bytes) -> Wall:
    """Only the texts that must be shown are demanded. One bank that cannot be read does not hide the others."""
    fields = jsontext.reply_as(body, dict[str, Any])
    if isinstance(banks := fields.get("identityProviders"), list):
        fields["identityProviders"] = [texts for texts in map(_texts, banks) if texts.keys() >= {"name", "ftn_idp_id"}]
    parts = {
        "identityProviders": fields.get("identityProviders"),
        "disturbanceInfo": _texts(fields.get("disturbanceInfo")) or None,
    }
    return jsontext.convert(_texts(fields) | parts, Wall)


def _texts(value: object) -> dict[str, str]:
    return {name: each for name, each in value.items() if isinstance(each, str)} if isinstance(value, dict) else {}


ROUTES = (
    Route(
        "GET /v1/checkout/{name}/identity-providers",
        read_wall,
        headers={"Cache-Control": f"private, max-age={_SECONDS}"},
    ),
)
