"""`[psd2.NAME]` in broker.toml."""

import re
from collections.abc import Iterator
from typing import Annotated, Literal, get_args

from msgspec import Meta, field

from token_broker.core.config import (
    SEGMENT,
    AppName,
    BaseUrl,
    CertificateFile,
    Endpoint,
    EndpointPrefix,
    HeaderName,
    HeaderText,
    Rule,
    SecretText,
    SigningKey,
    TlsIdentity,
)
from token_broker.oauth.pkce import Encoding
from token_broker.oauth.settings import ClientSettings, Registration

Service = Literal["AIS", "PIS", "SBS"]
Approach = Literal["oauth", "links", "token"]
Operation = Literal["consents", "accounts", "transactions", "payments", "payment_status", "baskets"]
AuthorizeParameter = Literal[
    "response_type", "client_id", "scope", "state", "redirect_uri", "code_challenge", "code_challenge_method"
]
KeyIdPart = Literal["serial", "serial_hex", "serial_hex_lower", "issuer", "issuer_spaced", "issuer_packed", "client_id"]
Host = Annotated[str, Meta(pattern=r"^[A-Za-z0-9.-]+(:[0-9]{1,5})?\Z", description='a host name, like "bank.example"')]
Path = Annotated[str, Meta(pattern=rf"^(/{SEGMENT})+\Z", description='a path, like "/psd2/v1"')]
AnyHeaderName = Annotated[str, Meta(pattern=r"^[A-Za-z0-9_-]+\Z", description="letters, digits, - and _")]
SignedName = Annotated[str, Meta(pattern=r"^([a-z0-9-]+|\(request-target\))\Z", description="a name in lower case")]

_RESOURCE_PATH = re.compile(r"/(?:consents|signing-baskets|(?:bulk-|periodic-)?payments/[^/]+)/(\{[^/]*\})")
_ACCOUNT_PARTS = ("", "/balances", "/transactions", "/transactions/{transaction}")
_READS: dict[str, tuple[str, ...]] = {
    "AIS": (
        "GET /v1/accounts",
        *(f"GET /v1/accounts/{{account}}{part}" for part in _ACCOUNT_PARTS),
        "GET /v1/consents/{resource_id}",
        "GET /v1/consents/{resource_id}/status",
    ),
    "PIS": tuple(
        f"GET /v1/{kind}payments/{{product}}/{{resource_id}}{part}"
        for kind in ("", "bulk-", "periodic-")
        for part in ("", "/status")
    ),
    "SBS": ("GET /v1/signing-baskets/{resource_id}", "GET /v1/signing-baskets/{resource_id}/status"),
}
UNBOUND_RISK = "whoever forwards its link can take the approver's access"


class Settings(ClientSettings, frozen=True, kw_only=True):
    approach: Approach = "oauth"
    payment_approach: Literal["oauth", "links"] | None = None
    pre_step: Literal["none", "application", "user"] = "none"
    application_scope: HeaderText | None = None
    link_hosts: tuple[Host, ...] = ()
    explicit_start: bool = False
    always_decoupled: bool = False
    decoupled_apps: tuple[AppName, ...] = ()

    plain_redirect: bool = True
    send_failure_uri: bool = False
    unbound_redirect: bool = False
    accept_unbound_redirect: bool = False
    always_confirm: bool = False
    confirmation_parameter: str = "confirmationCode"
    state_in_link: bool = False

    client_id: HeaderText
    client_auth: Literal["tls", "none", "basic", "body", "private_key_jwt", "signature"] = "tls"
    client_secret: SecretText | None = None
    encode_basic: bool = True
    id_in_body: bool = False
    tls_certificate: TlsIdentity | None = None
    tls_password: SecretText | None = None

    authorize_endpoint: Endpoint = "/authorize"
    authorize_by: Literal["browser", "redirect", "lookup", "refusal"] = "browser"
    token_endpoint: Endpoint = "/token"
    revocation_endpoint: Endpoint | None = None
    revocation_bearer: bool = False
    use_metadata: bool = False
    metadata_endpoint: Endpoint = "/.well-known/oauth-authorization-server"
    issuer: str | None = None
    id_placement: Literal["scope", "parameter"] = "scope"
    scope_template: HeaderText | None = None
    id_parameters: dict[Service, str] = field(
        default_factory=lambda: {"AIS": "consent_id", "PIS": "payment_id", "SBS": "signing_basket_id"}
    )
    response_type: str = "code"
    parameter_names: dict[AuthorizeParameter, str] = {}
    extra_parameters: dict[str, str] = {}
    pkce: bool = True
    challenge_method: Literal["S256", "s256"] = "S256"
    challenge_encoding: Encoding = "base64url"
    verifier_length: Annotated[int, Meta(ge=43, le=128)] = 64
    grant_type: str = "authorization_code"
    token_request: Literal["body", "query"] = "body"
    scope_in_exchange: bool = False
    refresh: bool = True
    redirect_uri_in_refresh: bool = False
    grant_lifetime_days: Annotated[int, Meta(ge=1, le=3650)] = 180

    api_url: BaseUrl | None = None
    api_path: Path = "/v1"
    paths: dict[Operation, EndpointPrefix] = {}
    api_query: dict[str, str] = {}
    extra_headers: dict[HeaderName, HeaderText] = {}
    secret_headers: dict[HeaderName, SecretText] = {}
    client_id_headers: tuple[AnyHeaderName, ...] = ()
    request_id_headers: tuple[HeaderName, ...] = ("X-Request-ID",)
    token_header: HeaderName = "Authorization"
    user_token_for_resources: bool = True
    send_date: bool = False
    psu_id_type: HeaderText | None = None
    psu_id_from_token: bool = False
    allow: dict[Service, tuple[Rule, ...]] = {}

    signing_keys: Annotated[tuple[SigningKey, ...], Meta(max_length=1)] = ()
    signing_certificate: CertificateFile | None = None
    signature_required: bool = False
    signature_algorithm: Literal["rsa-sha256", "rsa-sha512"] = "rsa-sha256"
    signature_algorithm_name: HeaderName | None = None
    digest: Literal["SHA-256", "sha-256", "SHA-512", "sha-512"] = "SHA-256"
    signed_headers: tuple[SignedName, ...] = (
        "digest",
        "x-request-id",
        "psu-id",
        "psu-corporate-id",
        "date",
        "tpp-redirect-uri",
    )
    key_id: HeaderText = "SN={serial_hex},CA={issuer}"
    certificate_format: Literal["der", "pem"] = "der"

    def mistakes(self) -> Iterator[tuple[str, str]]:
        yield from self.registration.mistakes()
        signs_assertions_only = self.client_auth == "private_key_jwt" and not self.signing_certificate
        if bool(self.signing_keys) != bool(self.signing_certificate) and not signs_assertions_only:
            yield "signing_certificate", "and signing_keys go together; give both or neither"
        elif not self.signing_certificate and (self.signature_required or self.client_auth == "signature"):
            yield "signing_certificate", "is missing, and this bank wants requests signed; add it and signing_keys"
        if self.client_auth == "signature" and self.pre_step != "application":
            yield "pre_step", 'must be "application" where client_auth is "signature"'
        if self.tls_password and not self.tls_certificate:
            yield "tls_password", "has no use without tls_certificate; add that or remove this"
        if re.search(r"[{}]", self.scope_for("AIS", "1")):
            yield "scope_template", "has an unknown placeholder; use {service}, {service_lower} and {id}"
        elif "{id}" in (self.scope_template or "") and (self.pre_step == "user" or self.approach == "token"):
            yield "scope_template", "has {id}, but the user logs in before there is any resource; remove {id}"
        if re.search(r'[{}"]', re.sub(rf"\{{({'|'.join(get_args(KeyIdPart))})\}}", "", self.key_id)):
            yield "key_id", f"has a quote or an unknown placeholder; use {', '.join(get_args(KeyIdPart))}"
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
        if self.accept_unbound_redirect:
            cure = "Ask the bank for a confirmation step, and then remove the setting. docs/psd2.md explains the risk."
            yield "accept_unbound_redirect", f"is on, so where the bank does not bind a flow, {UNBOUND_RISK}", cure
        elif self.unbound_redirect:
            cure = "Read about plain redirects in docs/psd2.md. To take the risk, set accept_unbound_redirect = true."
            yield "unbound_redirect", f"is on, so each flow is refused: {UNBOUND_RISK}", cure

    def destinations(self) -> dict[str, str | None]:
        return {
            "base_url": self.base_url,
            "api_url": self.api,
            "token_endpoint": self.metadata_endpoint if self.use_metadata else self.token_endpoint,
            "revocation_endpoint": self.revocation_endpoint,
        } | {f"paths.{operation}": url for operation, url in self.paths.items()}

    def choices(self, app: str) -> dict[str, list[str]]:
        return {"service": list(get_args(Service))}

    def revokes(self) -> bool:
        """A bank with no revocation endpoint still has a consent to delete."""
        return self.approach != "token" or self.use_metadata or self.revocation_endpoint is not None

    @property
    def api(self) -> str:
        return self.api_url or self.base_url

    @property
    def registration(self) -> Registration:
        return Registration(
            client_id=self.client_id,
            method="tls" if self.client_auth == "signature" else self.client_auth,
            secret=self.client_secret,
            encode_basic=self.encode_basic,
            id_in_body=self.id_in_body,
            signing_keys=self.signing_keys,
            code_grant_type=self.grant_type,
            token_request=self.token_request,
        )

    def approach_for(self, service: str) -> Approach:
        """A payment is always a resource. After a login, only the bank's reply can say what comes next."""
        if self.approach == "token" and service == "AIS":
            return "token"
        if self.pre_step == "user":
            return "links"
        approach = self.approach if service == "AIS" else self.payment_approach or self.approach
        return "links" if approach == "token" else approach

    def rules_for(self, service: str) -> tuple[str, ...]:
        return next((rules for each, rules in self.allow.items() if each == service), _READS[service])

    def scope_for(self, service: str, resource_id: str | None) -> str:
        names_it = self.id_placement == "scope" and resource_id
        template = self.scope_template or ("{service}:{id}" if names_it else "{service}")
        return (
            template.replace("{service}", service)
            .replace("{service_lower}", service.lower())
            .replace("{id}", resource_id or "")
        )
