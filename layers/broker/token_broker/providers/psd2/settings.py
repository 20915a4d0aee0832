"""`[psd2.NAME]` in broker.toml."""

import re
from collections.abc import Iterator
from typing import Annotated, Literal, get_args

from msgspec import Meta, field

from token_broker.core.config import (
    BaseUrl,
    CertificateFile,
    Endpoint,
    HeaderName,
    HeaderText,
    Rule,
    SecretText,
    SigningKey,
    TlsIdentity,
)
from token_broker.oauth.pkce import Encoding
from token_broker.oauth.settings import ClientSettings

Service = Literal["AIS", "PIS", "SBS"]
AuthorizeParameter = Literal[
    "response_type", "client_id", "scope", "state", "redirect_uri", "code_challenge", "code_challenge_method"
]

_RESOURCE_PATH = re.compile(r"/(?:consents|signing-baskets|(?:bulk-|periodic-)?payments/[^/]+)/(\{[^/]*\})")


class Settings(ClientSettings, frozen=True, kw_only=True):
    client_id: HeaderText
    api_url: BaseUrl | None = None
    authorize_endpoint: Endpoint
    token_endpoint: Endpoint
    revocation_endpoint: Endpoint | None = None
    revocation_bearer: bool = False
    use_metadata: bool = False
    metadata_endpoint: Endpoint
    issuer: str | None = None
    id_placement: Literal["scope", "parameter"] = "scope"
    scope_template: HeaderText | None = None
    id_parameters: dict[Service, str] = field(
        default_factory=lambda: {"AIS": "consent_id", "PIS": "payment_id", "SBS": "signing_basket_id"}
    )
    parameter_names: dict[AuthorizeParameter, str] = {}
    extra_parameters: dict[str, str] = {}
    extra_headers: dict[HeaderName, HeaderText] = {}
    secret_headers: dict[HeaderName, SecretText] = {}
    challenge_encoding: Encoding = "base64url"
    verifier_length: Annotated[int, Meta(ge=43, le=128)] = 64
    grant_type: str = "authorization_code"
    token_request: Literal["body", "query"] = "body"
    refresh: bool = True
    grant_lifetime_days: Annotated[int, Meta(ge=1, le=3650)] = 180
    tls_certificate: TlsIdentity | None = None
    tls_password: SecretText | None = None
    signing_keys: Annotated[tuple[SigningKey, ...], Meta(max_length=1)] = ()
    signing_certificate: CertificateFile | None = None
    allow: dict[Service, tuple[Rule, ...]]

    def mistakes(self) -> Iterator[tuple[str, str]]:
        if bool(self.signing_keys) != bool(self.signing_certificate):
            yield "signing_certificate", "and signing_keys go together; give both or neither"
        if self.tls_password and not self.tls_certificate:
            yield "tls_password", "has no use without tls_certificate; add that or remove this"
        if re.search(r"[{}]", self.scope_for("AIS", "1")):
            yield "scope_template", "has an unknown placeholder; use {service}, {service_lower} and {id}"
        standard = {*get_args(AuthorizeParameter), *self.parameter_names.values()}
        for name in self.extra_parameters.keys() & standard:
            yield f"extra_parameters.{name}", "is a parameter that the broker sets; remove it"
        for service, rules in self.allow.items():
            if any((found := _RESOURCE_PATH.search(rule)) and found[1] != "{resource_id}" for rule in rules):
                yield (f"allow.{service}", "would reach other users' resources; write their id as {resource_id}")

    def warnings(self) -> Iterator[tuple[str, str, str]]:
        if self.tls_certificate is None:
            cure = 'Set tls_certificate = "secret:qwac", and once deployed, store your QWAC with `keys put`.'
            yield "", "has no TLS client certificate, which banks demand", cure

    def destinations(self) -> dict[str, str | None]:
        return {
            "base_url": self.base_url,
            "api_url": self.api_url or self.base_url,
            "token_endpoint": self.metadata_endpoint if self.use_metadata else self.token_endpoint,
            "revocation_endpoint": self.revocation_endpoint,
        }

    def revokes(self) -> bool:
        return self.use_metadata or self.revocation_endpoint is not None

    def scope_for(self, service: str, resource_id: str) -> str:
        template = self.scope_template or ("{service}:{id}" if self.id_placement == "scope" else "{service}")
        return (
            template.replace("{service}", service)
            .replace("{service_lower}", service.lower())
            .replace("{id}", resource_id)
        )
