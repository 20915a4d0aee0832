"""`[oauth.NAME]` in broker.toml."""

from collections.abc import Iterator
from typing import Annotated, Literal

from msgspec import Meta

from token_broker.core.config import (
    BaseUrl,
    DecryptionKey,
    Endpoint,
    HeaderText,
    Issuer,
    Rule,
    SecretText,
    SigningKey,
    TlsIdentity,
)
from token_broker.oauth.settings import ENCRYPTIONS, ClientSettings, Encryption, Method, Registration, SigningAlgorithm

Scope = Annotated[str, Meta(pattern=r"^[!#-\[\]-~]{1,512}\Z", description="one scope, with no space or quote in it")]

_SET_BY_THE_BROKER = {
    *("response_type", "response_mode", "client_id", "redirect_uri", "scope", "state", "nonce"),
    *("code_challenge", "code_challenge_method", "request", "request_uri"),
}
_ABOUT_THE_ID_TOKEN = ("decryption_keys", "required_acr", "max_authentication_age_seconds")


class Settings(ClientSettings, frozen=True, kw_only=True):
    base_url: BaseUrl | None = None  # type: ignore[assignment]  # the issuer usually stands in for it
    issuer: Issuer | None = None
    protocol: Literal["oidc", "oauth2"]
    metadata_endpoint: Endpoint | None = None
    authorize_endpoint: Endpoint | None = None
    token_endpoint: Endpoint | None = None
    revocation_endpoint: Endpoint | None = None
    userinfo_endpoint: Endpoint | None = None
    jwks_endpoint: Endpoint | None = None

    client_id: HeaderText
    client_auth: Method = "basic"
    client_secret: SecretText | None = None
    encode_basic: bool = True
    assertion_audience: Literal["issuer", "token_endpoint", "url"] = "issuer"
    signing_keys: tuple[SigningKey, ...] = ()
    signing_algorithm: SigningAlgorithm = "RS256"
    tls_certificate: TlsIdentity | None = None
    tls_password: SecretText | None = None

    scopes: tuple[Scope, ...] = ()
    response_mode: Literal["query", "form_post"] = "query"
    extra_parameters: dict[str, str] = {}

    signing_algorithms: Annotated[tuple[Literal["RS256", "PS256", "ES256"], ...], Meta(min_length=1)] = (
        "RS256",
        "PS256",
        "ES256",
    )
    decryption_keys: Annotated[tuple[DecryptionKey, ...], Meta(max_length=4)] = ()
    encryption_algorithms: tuple[Encryption, ...] = ENCRYPTIONS
    required_acr: tuple[str, ...] = ()
    max_authentication_age_seconds: Annotated[int, Meta(ge=0)] | None = None
    withheld_claims: tuple[str, ...] = ()

    refresh: bool = True
    grant_lifetime_days: Annotated[int, Meta(ge=1, le=3650)] | None = None
    api_url: BaseUrl | None = None
    allow: tuple[Rule, ...] = ()
    hand_out: bool = False
    client_scopes: tuple[Scope, ...] = ()
    client_allow: tuple[Rule, ...] | None = None

    def mistakes(self) -> Iterator[tuple[str, str]]:
        yield from self.registration.mistakes()
        if self.issuer is None and (self.protocol == "oidc" or self.metadata_endpoint):
            yield "issuer", "is missing; add the provider's issuer URL, exactly as the provider writes it"
        elif self.issuer is None and self.discovers:
            yield "issuer", "is missing; add it, or give both authorize_endpoint and token_endpoint"
        if self.client_auth == "tls" and self.tls_certificate is None:
            yield "tls_certificate", 'is missing, and client_auth is "tls"; add tls_certificate = "secret:NAME"'
        if self.tls_password and not self.tls_certificate:
            yield "tls_password", "has no use without tls_certificate; add that or remove this"
        if set(self.decryption_keys) & set(self.signing_keys):
            yield "decryption_keys", "shares a key with signing_keys; use a key for one purpose"
        if (self.allow or self.client_allow) and self.api is None:
            yield "api_url", "is missing, so the allowed paths lead nowhere; add the URL of the provider's API"
        for name in _ABOUT_THE_ID_TOKEN if self.protocol == "oauth2" else ():
            if getattr(self, name) not in ((), None):
                yield name, 'would not be checked, since OAuth 2.0 has no ID token; use preset = "oidc", or remove it'
        for name in self.extra_parameters.keys() & _SET_BY_THE_BROKER:
            yield f"extra_parameters.{name}", "is a parameter that the broker sets; remove it"

    def choices(self, app: str) -> dict[str, list[str]]:
        return {"scopes": list(self.scopes)}

    def destinations(self) -> dict[str, str | None]:
        """An endpoint that comes from discovery is vouched for by the issuer."""
        names = ("issuer", "metadata_endpoint", "token_endpoint", "revocation_endpoint", "userinfo_endpoint")
        return {name: getattr(self, name) for name in names} | {"api_url": self.api_url or self.base_url}

    def revokes(self) -> bool:
        return self.discovers or self.revocation_endpoint is not None

    @property
    def discovers(self) -> bool:
        """Metadata is read unless the section itself has every endpoint that a login needs."""
        by_hand = self.authorize_endpoint and self.token_endpoint and (self.protocol == "oauth2" or self.jwks_endpoint)
        return self.metadata_endpoint is not None or not by_hand

    @property
    def api(self) -> str | None:
        return self.api_url or self.base_url or (self.issuer and self.issuer.removesuffix("/"))

    @property
    def registration(self) -> Registration:
        return Registration(
            client_id=self.client_id,
            method=self.client_auth,
            secret=self.client_secret,
            encode_basic=self.encode_basic,
            id_in_body=self.client_auth == "private_key_jwt",
            signing_keys=self.signing_keys,
            signing_algorithm=self.signing_algorithm,
            assertion_audience=self.assertion_audience,
        )
