"""`[oauth.NAME]` in broker.toml."""

from collections.abc import Iterator
from typing import Annotated, Literal

from msgspec import Meta

from token_broker.core.config import (
    AppName,
    BaseUrl,
    CertificateFile,
    DecryptionKey,
    Endpoint,
    HeaderText,
    Issuer,
    PublicKeyFile,
    Rule,
    SecretText,
    SigningKey,
    TlsIdentity,
)
from token_broker.oauth.authorization import SIGNED_ANSWER
from token_broker.oauth.request_object import JSON_PARAMETERS
from token_broker.oauth.settings import (
    ENCRYPTIONS,
    CertificateHeader,
    ClientSettings,
    Encryption,
    Method,
    Registration,
    SignedSecret,
    SigningAlgorithm,
)
from token_broker.wire import jsontext

Scope = Annotated[str, Meta(pattern=r"^[!#-\[\]-~]{1,512}\Z", description="one scope, with no space or quote in it")]
Tenant = Annotated[str, Meta(pattern=r"^(\*|[0-9a-f-]{36})\Z", description='a GUID in lower case, or "*"')]
SecretKey = Annotated[str, Meta(extra={"form": "reference", "use": "sign", "algorithm": "ES256"})]

_SET_BY_THE_BROKER = {
    *("response_type", "response_mode", "client_id", "redirect_uri", "scope", "state", "nonce"),
    *("code_challenge", "code_challenge_method", "request", "request_uri", "dpop_jkt"),
}
_ABOUT_THE_ID_TOKEN = (
    *("decryption_keys", "required_acr", "max_authentication_age_seconds"),
    *("required_claims", "person_claim", "tenants", "decoupled_apps"),
)


class Settings(ClientSettings, frozen=True, kw_only=True):
    base_url: BaseUrl | None = None  # type: ignore[assignment]  # the issuer usually stands in for it
    issuer: Issuer | None = None
    issuer_aliases: tuple[str, ...] = ()
    tenants: tuple[Tenant, ...] = ()
    protocol: Literal["oidc", "oauth2"]
    metadata_endpoint: Endpoint | None = None
    authorize_endpoint: Endpoint | None = None
    token_endpoint: Endpoint | None = None
    revocation_endpoint: Endpoint | None = None
    userinfo_endpoint: Endpoint | None = None
    jwks_endpoint: Endpoint | None = None
    par_endpoint: Endpoint | None = None
    backchannel_endpoint: Endpoint | None = None

    client_id: HeaderText
    client_auth: Method = "basic"
    client_secret: SecretText | None = None
    encode_basic: bool = True
    signed_secret: bool = False
    secret_key: SecretKey | None = None
    secret_key_id: HeaderText | None = None
    team_id: HeaderText | None = None
    assertion_audience: Literal["issuer", "token_endpoint", "url"] = "issuer"
    signing_keys: tuple[SigningKey, ...] = ()
    signing_algorithm: SigningAlgorithm = "RS256"
    signing_certificate: CertificateFile | None = None
    certificate_header: CertificateHeader = "x5t#S256"
    tls_certificate: TlsIdentity | None = None
    tls_password: SecretText | None = None

    scopes: tuple[Scope, ...] = ()
    scope_separator: Literal[" ", ","] = " "
    required_scope_prefix: Scope | None = None
    response_mode: Literal["query", "form_post", "jwt"] = "query"
    require_iss: bool = False
    pkce: bool = True
    par: bool = False
    dpop: bool = False
    request_object: bool = False
    request_audience: str | None = None
    outer_parameters: tuple[Literal["client_id", "response_type", "scope"], ...] = (
        "client_id",
        "response_type",
        "scope",
    )
    authorization_details_types: tuple[str, ...] | None = None
    payment_types: tuple[str, ...] = ("payment_initiation",)  # the type in RFC 9396's examples
    decoupled_apps: tuple[AppName, ...] = ()
    extra_parameters: dict[str, str] = {}

    signing_algorithms: Annotated[tuple[Literal["RS256", "PS256", "ES256"], ...], Meta(min_length=1)] = (
        "RS256",
        "PS256",
        "ES256",
    )
    provider_keys: tuple[PublicKeyFile, ...] = ()
    decryption_keys: Annotated[tuple[DecryptionKey, ...], Meta(max_length=4)] = ()
    encryption_algorithms: tuple[Encryption, ...] = ENCRYPTIONS
    required_claims: tuple[str, ...] = ()
    required_acr: tuple[str, ...] = ()
    max_authentication_age_seconds: Annotated[int, Meta(ge=0)] | None = None
    withheld_claims: tuple[str, ...] = ()
    person_claim: str | None = None
    name_parameter: str | None = None
    userinfo_signed: bool = False
    userinfo_encrypted: bool = False

    refresh: bool = True
    revocation: Literal["rfc7009", "delete_as_client", "delete_as_user", "none"] = "rfc7009"
    grant_lifetime_days: Annotated[int, Meta(ge=1, le=3650)] | None = None
    api_url: BaseUrl | None = None
    allow: tuple[Rule, ...] = ()
    hand_out: bool = False
    client_scopes: tuple[Scope, ...] = ()
    client_allow: tuple[Rule, ...] | None = None

    def mistakes(self) -> Iterator[tuple[str, str]]:
        yield from self._mistakes_of_address()
        yield from self._mistakes_of_credentials()
        yield from self._mistakes_of_request()
        if self.userinfo_encrypted and not self.decryption_keys:
            yield "decryption_keys", 'is missing, and the provider encrypts; add decryption_keys = ["kms:NAME"]'
        for name in _ABOUT_THE_ID_TOKEN if self.protocol == "oauth2" else ():
            if getattr(self, name) not in ((), None):
                yield name, 'would not be checked, since OAuth 2.0 has no ID token; use preset = "oidc", or remove it'

    def _mistakes_of_address(self) -> Iterator[tuple[str, str]]:
        names_itself = (
            self.protocol == "oidc" or self.response_mode == "jwt" or self.userinfo_signed or self.require_iss
        )
        if self.issuer is None and (names_itself or self.metadata_endpoint or self.signed_secret):
            yield "issuer", "is missing; add the provider's issuer URL, exactly as the provider writes it"
        elif self.issuer is None and self.discovers:
            yield "issuer", "is missing; add it, or give both authorize_endpoint and token_endpoint"
        if (self.allow or self.client_allow) and self.api is None:
            yield "api_url", "is missing, so the allowed paths lead nowhere; add the URL of the provider's API"
        if self.par and self.par_endpoint is None and not self.discovers:
            yield "par_endpoint", "is missing, and no metadata is read; add it, or set par = false"
        if self.revocation.startswith("delete") and self.revocation_endpoint is None:
            yield "revocation_endpoint", f'is missing, and revocation is "{self.revocation}"; add it'

    def _mistakes_of_credentials(self) -> Iterator[tuple[str, str]]:
        if not self.signed_secret:
            yield from self.registration.mistakes()
        for name in ("secret_key", "secret_key_id", "team_id"):
            if self.signed_secret and getattr(self, name) is None:
                yield name, "is missing, and the client secret is signed; add it from the provider's console"
            elif not self.signed_secret and getattr(self, name) is not None:
                yield name, "has no use without signed_secret = true; add that or remove this"
        if self.signed_secret and (self.client_secret or self.client_auth not in ("basic", "body")):
            yield "signed_secret", 'takes the place of client_secret; remove that, and set client_auth = "body"'
        if self.request_object and not self.signing_keys and self.client_auth != "private_key_jwt":
            yield "signing_keys", 'is missing, and requests must be signed; add signing_keys = ["kms:NAME"]'
        if (
            self.revocation == "delete_as_client"
            and self.client_secret is None
            and self.client_auth not in ("basic", "body")
        ):
            yield "revocation", "needs client_secret; add that, or choose another way"
        if self.client_auth == "tls" and self.tls_certificate is None:
            yield "tls_certificate", 'is missing, and client_auth is "tls"; add tls_certificate = "secret:NAME"'
        if self.tls_password and not self.tls_certificate:
            yield "tls_password", "has no use without tls_certificate; add that or remove this"
        if set(self.decryption_keys) & set(self.signing_keys):
            yield "decryption_keys", "shares a key with signing_keys; use a key for one purpose"

    def _mistakes_of_request(self) -> Iterator[tuple[str, str]]:
        for name, value in self.extra_parameters.items():
            if name in _SET_BY_THE_BROKER:
                yield f"extra_parameters.{name}", "is a parameter that the broker sets; remove it"
            elif name in JSON_PARAMETERS:
                try:
                    jsontext.parse(value.encode())
                except jsontext.InvalidJson as error:
                    yield f"extra_parameters.{name}", f"must hold JSON: {error}"
        prefix = self.required_scope_prefix
        if prefix and not any(scope.startswith(prefix) for scope in self.scopes):
            yield "scopes", f'lacks the provider\'s own scope for you; add "{prefix}" followed by your code'
        if not self.pkce and self.client_auth == "none":
            yield "pkce", "is all that protects a public client's code; turn it on"

    def warnings(self) -> Iterator[tuple[str, str, str]]:
        if self.hand_out and self.dpop:
            yield "hand_out", "has no effect, since a DPoP token is of no use without its key", "remove it"
        if not self.pkce and self.protocol == "oauth2":
            yield "pkce", "is off and there is no nonce, so nothing ties a code to its flow", "turn it on if you can"

    def choices(self, app: str) -> dict[str, list[str]]:
        return {"scopes": list(self.scopes)}

    def destinations(self) -> dict[str, str | None]:
        """An endpoint that comes from discovery is vouched for by the issuer."""
        names = ("issuer", "metadata_endpoint", "token_endpoint", "revocation_endpoint", "userinfo_endpoint")
        return {name: getattr(self, name) for name in names} | {"api_url": self.api_url or self.base_url}

    def revokes(self) -> bool:
        return self.revocation != "none" and (self.discovers or self.revocation_endpoint is not None)

    @property
    def discovers(self) -> bool:
        """Metadata is read unless the section itself has every endpoint that a login needs."""
        has_keys = self.protocol == "oauth2" or self.jwks_endpoint or self.provider_keys
        by_hand = self.authorize_endpoint and self.token_endpoint and has_keys
        return self.metadata_endpoint is not None or not by_hand

    @property
    def mandatory_scopes(self) -> list[str]:
        prefix = self.required_scope_prefix
        own = [scope for scope in self.scopes if prefix and scope.startswith(prefix)]
        return ["openid", *own] if self.protocol == "oidc" else own

    @property
    def carried(self) -> tuple[str, ...]:
        """The parameters of a return that are read, beyond OAuth's own."""
        return tuple(name for name in (self.response_mode == "jwt" and SIGNED_ANSWER, self.name_parameter) if name)

    @property
    def protects_userinfo(self) -> bool:
        return self.userinfo_signed or self.userinfo_encrypted

    @property
    def api(self) -> str | None:
        return self.api_url or self.base_url or (self.issuer and self.issuer.removesuffix("/"))

    @property
    def registration(self) -> Registration:
        made = SignedSecret(self.secret_key or "", self.secret_key_id or "", self.team_id or "")
        return Registration(
            client_id=self.client_id,
            method=self.client_auth,
            secret=self.client_secret,
            signed_secret=made if self.signed_secret else None,
            encode_basic=self.encode_basic,
            id_in_body=self.client_auth == "private_key_jwt",
            signing_keys=self.signing_keys,
            signing_algorithm=self.signing_algorithm,
            signing_certificate=self.signing_certificate,
            certificate_header=self.certificate_header,
            rfc_9101=True,
            assertion_audience=self.assertion_audience,
        )
