"""`[checkout.NAME]` in broker.toml."""

from collections.abc import Iterator
from typing import Annotated, Literal

from msgspec import Meta

from token_broker.core.config import (
    AppName,
    DecryptionKey,
    Endpoint,
    EndpointPrefix,
    HeaderText,
    PublicKeyFile,
    SecretText,
    SigningAlgorithms,
    SigningKey,
)
from token_broker.oauth.settings import ENCRYPTIONS, ClientSettings, Encryption, Registration

Purpose = Literal["weak", "strong"]
Language = Literal["fi", "sv", "en"]


class Settings(ClientSettings, frozen=True, kw_only=True):
    client_id: HeaderText
    client_auth: Literal["basic", "body", "private_key_jwt"]
    client_secret: SecretText | None = None
    request_object: bool = False
    authorize_endpoint: Endpoint = "/oauth/authorize"
    token_endpoint: Endpoint = "/oauth/token"
    profile_endpoint: Endpoint = "/oauth/profile"
    wall_endpoint: EndpointPrefix = "/api/embedded-ui"
    signed_jwks_endpoint: Endpoint = "/jwks/broker-signed"
    issuer: str | None = None
    request_audience: str | None = None
    outer_parameters: tuple[Literal["client_id", "response_type", "scope"], ...] = ()
    decryption_keys: Annotated[tuple[DecryptionKey, ...], Meta(min_length=1, max_length=4)]
    signing_keys: tuple[SigningKey, ...] = ()
    entity_keys: tuple[SigningKey, ...] = ()
    provider_keys: tuple[PublicKeyFile, ...] = ()
    provider_entity_keys: tuple[PublicKeyFile, ...] = ()
    signing_algorithms: SigningAlgorithms = ("RS256", "PS256")
    encryption_algorithms: tuple[Encryption, ...] = ENCRYPTIONS
    required_claims: tuple[str, ...]
    required_acr: tuple[str, ...] = ()
    max_authentication_age_seconds: Annotated[int, Meta(ge=0)] = 600
    scopes: tuple[str, ...] = ("openid", "profile", "personal_identity_code")
    # Checkout's specification has both separators and both spellings.
    scope_separator: Literal[" ", ","] = " "
    identity_code_scope: Literal["personal_identity_code", "personal_identification_code"] = "personal_identity_code"
    check_profile_subject: bool = True  # Checkout's and OP's example profile has another `sub` than their ID token
    purposes: dict[Purpose, tuple[AppName, ...]] = {}
    withheld_claims: tuple[str, ...] = ()
    service_name: str | None = None
    service_names: dict[Language, str] = {}
    organization_name: str | None = None

    def mistakes(self) -> Iterator[tuple[str, str]]:
        yield from self.registration.mistakes()
        if self.client_auth != "private_key_jwt" and self.request_object and not self.signing_keys:
            yield "signing_keys", 'is missing, and requests must be signed; add signing_keys = ["kms:NAME"]'
        if bool(self.provider_keys) == bool(self.provider_entity_keys):
            yield ("provider_keys", "or provider_entity_keys must verify ID tokens; give exactly one of the two")
        if set(self.decryption_keys) & {*self.signing_keys, *self.entity_keys}:
            yield ("decryption_keys", "shares a key with signing_keys or entity_keys; use a key for one purpose")
        if {"weak", "strong"} & set(self.scopes):
            yield "scopes", "holds a purpose; grant weak and strong under purposes"
        if not any(name.startswith("RSA") for name in self.encryption_algorithms) or all(
            name.startswith("RSA") for name in self.encryption_algorithms
        ):
            yield "encryption_algorithms", "needs an RSA algorithm and an AES one; add the missing kind"

    def choices(self, app: str) -> dict[str, list[str]]:
        return {"scopes": list(self.scopes), "purpose": [name for name, apps in self.purposes.items() if app in apps]}

    def destinations(self) -> dict[str, str | None]:
        return {name: getattr(self, name) for name in ("base_url", "token_endpoint", "profile_endpoint")}

    @property
    def registration(self) -> Registration:
        return Registration(
            client_id=self.client_id,
            method=self.client_auth,
            secret=self.client_secret,
            signing_keys=self.signing_keys,
            assertion_audience="token_endpoint",  # OP's rule
            assertion_life=600,  # OP's suggestion
        )

    @property
    def expected_issuer(self) -> str:
        return self.issuer or self.base_url
