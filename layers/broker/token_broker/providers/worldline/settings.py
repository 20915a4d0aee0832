"""`[worldline.NAME]` in broker.toml."""

from collections.abc import Iterator
from typing import Annotated, ClassVar, Literal

from msgspec import Meta, field

from token_broker.core.config import (
    METHOD,
    PATH_PATTERN,
    SEGMENT,
    AppName,
    BaseUrl,
    Endpoint,
    Name,
    ProviderSettings,
    Section,
    SigningKey,
)

Scope = Annotated[
    str, Meta(pattern=rf"^[\w.-]+:{METHOD}:{PATH_PATTERN}\Z", description='like "Service:POST:/v1/path/{id}"')
]
Pin = Annotated[str, Meta(pattern=rf"^{SEGMENT}\Z", description="one path segment")]


class Profile(Section, frozen=True, kw_only=True):
    scopes: Annotated[tuple[Scope, ...], Meta(min_length=1)]
    apps: Annotated[tuple[AppName, ...], Meta(min_length=1)]
    per_user: bool | None = None  # by default, wherever an untrusted app may use the profile
    pins: dict[str, Pin] = {}
    hand_out: bool | None = None  # by default not with pins, which only the pass-through route can enforce

    def mistakes(self) -> Iterator[tuple[str, str]]:
        for name in self.pins:
            if not any(f"{{{name}}}" in scope for scope in self.scopes):
                yield f"pins.{name}", "is a placeholder in none of the scopes; correct its name or remove it"

    @property
    def may_hand_out(self) -> bool:
        return not self.pins if self.hand_out is None else self.hand_out

    @property
    def rules(self) -> tuple[str, ...]:
        return tuple(scope.partition(":")[2].replace(":", " ", 1) for scope in self.scopes)


class Settings(ProviderSettings, frozen=True, kw_only=True):
    KEY_BITS: ClassVar[int | None] = 2048

    issuer: str
    signing_keys: Annotated[tuple[SigningKey, ...], Meta(min_length=1, max_length=2)]
    profiles: dict[Name, Profile] = {}
    api_url: BaseUrl | None = None
    token_endpoint: Endpoint = "/v2/oauth2/tokens"
    audience: str = "drwp"
    algorithm: Literal["RS256", "PS256"] = "RS256"
    assertion_lifetime_seconds: Annotated[int, Meta(ge=10, le=3600)] = 60
    time_format: Literal["number", "string"] = "number"  # Worldline's own examples show both
    token_request: Literal["form", "json"] = "form"
    assertion_field: str = "assertion"
    token_fields: dict[str, str] = field(
        default_factory=lambda: {"grant_type": "urn:ietf:params:oauth:grant-type:jwt-bearer"}
    )
    expiry_margin_seconds: Annotated[int, Meta(ge=0, le=600)] = 30

    def warnings(self) -> Iterator[tuple[str, str, str]]:
        for name, profile in self.profiles.items():
            if profile.pins and profile.may_hand_out:
                cure = "Remove hand_out, unless every app of the profile may use any value."
                yield f"profiles.{name}", "hands out tokens, which its pins do not bind", cure

    def choices(self, app: str) -> dict[str, list[str]]:
        return {"profile": [name for name, profile in self.profiles.items() if app in profile.apps]}

    def destinations(self) -> dict[str, str | None]:
        api_url = self.api_url or self.base_url
        return {"base_url": self.base_url, "token_endpoint": self.token_endpoint, "api_url": api_url}
