"""`[mcash.NAME]` in broker.toml."""

from collections.abc import Iterator
from typing import Annotated, Literal

from msgspec import Meta

from token_broker.core.config import (
    AppName,
    BaseUrl,
    Endpoint,
    EndpointPrefix,
    HeaderText,
    PublicKeyFile,
    Rule,
    SecretText,
    SigningAlgorithms,
    SigningKey,
)
from token_broker.oauth.settings import ClientSettings

_SCOPES = ("openid", "address", "phone", "email", "profile", "shipping_address", "fodselsnummer", "bankid")

# The national id's names, as a scope, a path and a claim. Withholding one of them withholds all.
_NATIONAL_ID = ("fodselsnummer", "bankid", "personal_id", "national_id_number", "identity_documentation")

USERINFO = "/oauth2/v1/userinfo"


class Settings(ClientSettings, frozen=True, kw_only=True):
    merchant_id: HeaderText
    user_id: HeaderText | None = None
    integrator_id: HeaderText | None = None
    secret: SecretText | None = None
    signing_keys: Annotated[tuple[SigningKey, ...], Meta(max_length=2)] = ()
    testbed_token: SecretText | None = None
    header_prefix: Annotated[str, Meta(pattern=r"^[Xx]-[A-Za-z0-9]+-\Z", description='like "X-Auka-"')] = "X-Mcash-"
    merchant_endpoint: EndpointPrefix = "/merchant/v1"
    provider_keys: Annotated[tuple[PublicKeyFile, ...], Meta(min_length=1)]
    callback_key_bits: Annotated[int, Meta(ge=1024)] = 2048
    callback_max_age_seconds: Annotated[int, Meta(ge=1, le=30 * 86400)] = 86400
    callback_retention_days: Annotated[int, Meta(ge=1, le=3650)] = 7
    permission_form: Literal["mcash", "settle"] = "mcash"
    permission_apps: tuple[AppName, ...] = ()
    poll_interval_seconds: Annotated[int, Meta(ge=1, le=3600)] = 5
    pos_id: str = "token-broker"
    legal_terms_url: str | None = None
    scopes: tuple[str, ...] = _SCOPES
    client_id: HeaderText | None = None
    client_secret: SecretText | None = None
    authorize_endpoint: Endpoint = "/oauth2/auth"
    token_endpoint: Endpoint = "/oauth2/token"
    api_url: BaseUrl | None = None
    issuer: str | None = None
    id_token_keys: tuple[PublicKeyFile, ...] = ()
    signing_algorithms: SigningAlgorithms = ("RS256",)
    withheld_claims: tuple[str, ...] = ()
    allow: tuple[Rule, ...] = (
        f"GET {USERINFO}",
        "GET /oauth2/v1/scope/shipping_address",
        "GET /oauth2/v1/scope/personal_id/no/id",
        "GET /oauth2/v1/scope/personal_id/no/bankid",
    )

    @property
    def withheld(self) -> tuple[str, ...]:
        names_the_id = not set(self.withheld_claims).isdisjoint(_NATIONAL_ID)
        return tuple(dict.fromkeys(self.withheld_claims + (_NATIONAL_ID if names_the_id else ())))

    def choices(self, app: str) -> dict[str, list[str]]:
        return {"scopes": list(self.scopes)}

    def destinations(self) -> dict[str, str | None]:
        named = {name: getattr(self, name) for name in ("base_url", "merchant_endpoint", "token_endpoint")}
        return named | {"api_url": self.api_url or self.base_url}

    def smallest_public_key(self, key: str) -> int:
        return self.callback_key_bits if key == "provider_keys" else super().smallest_public_key(key)

    def mistakes(self) -> Iterator[tuple[str, str]]:
        if self.integrator_id and self.user_id:
            yield "integrator_id", "never goes together with user_id; remove one of them"
        if not self.integrator_id and not self.user_id:
            yield "user_id", "is missing; add it, or integrator_id"
        if self.integrator_id and self.secret:
            yield "secret", "is not allowed for an integrator, who must sign; use signing_keys"
        elif bool(self.secret) == bool(self.signing_keys):
            yield "signing_keys", "or secret must authenticate the merchant; give exactly one of the two"
        if bool(self.client_id) != bool(self.client_secret):
            yield "client_secret", "and client_id go together; give both or neither"
        if self.id_token_keys and not self.issuer:
            yield "issuer", "is missing, and id_token_keys needs it; add the `iss` of mCASH's ID tokens"
