"""An OpenID or OAuth provider of any dialect, with an API that answers whatever its client may call."""

import base64
import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any
from urllib.parse import quote, unquote_plus

from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding

from token_broker_tools.simulators import jose
from token_broker_tools.simulators.base import basic_credentials, require
from token_broker_tools.simulators.dialects.client import Registered, need
from token_broker_tools.simulators.dialects.identity import first_encryption
from token_broker_tools.simulators.openid import OpenIdProvider, resources
from token_broker_tools.simulators.openid.server import Grant
from token_broker_tools.web import Request, Response, json_response

_REGISTERED = ("iss", "aud", "exp", "iat", "nbf", "azp")  # claims whose value a client checks
_TENANT = "00000000-0000-4000-8000-000000000000"


@dataclass(frozen=True)
class Rules:
    protocol: str
    issuer: str | None
    issuer_aliases: tuple[str, ...]
    tenants: tuple[str, ...]
    assertion_audience: str
    scopes: tuple[str, ...]
    scope_separator: str
    required_scope_prefix: str | None
    client_scopes: tuple[str, ...]
    response_mode: str
    pkce: bool
    par: bool
    dpop: bool
    request_object: bool
    request_audience: str | None
    outer_parameters: tuple[str, ...]
    extra_parameters: dict[str, str]
    signing_algorithms: tuple[str, ...]
    encryption_algorithms: tuple[str, ...]
    required_claims: tuple[str, ...]
    required_acr: tuple[str, ...]
    max_authentication_age_seconds: int | None
    person_claim: str | None
    name_parameter: str | None
    userinfo_signed: bool
    userinfo_encrypted: bool
    refresh: bool
    revocation: str
    cancel_errors: tuple[str, ...]


@dataclass(frozen=True)
class SignedSecret:
    """A client secret that is a JWT, as Apple's is."""

    key: jose.PublicKey
    key_id: str
    team_id: str
    audience: str


@dataclass
class OpenIdClient(Registered):
    signed_secret: SignedSecret | None = None
    certificate: x509.Certificate | None = None  # with one, a JWT names its key by it
    certificate_header: str = ""

    def is_its_secret(self, secret: str, now: float) -> bool:
        if (made := self.signed_secret) is None:
            return super().is_its_secret(secret, now)
        _, claims = jose.verify(secret, [made.key], ["ES256"], made.key_id)
        named = [claims.get(name) for name in ("iss", "sub", "aud")]
        return named == [made.team_id, self.id, made.audience] and claims.get("exp", 0) > now

    def check_header(self, header: Mapping[str, object]) -> None:
        if self.certificate is None:
            return
        name, der = self.certificate_header, self.certificate.public_bytes(Encoding.DER)
        digest = hashlib.new("sha1" if name == "x5t" else "sha256", der).digest()
        thumbprint = base64.urlsafe_b64encode(digest).decode().rstrip("=")
        need(header.get(name) == ([base64.b64encode(der).decode()] if name == "x5c" else thumbprint), f"wrong {name}")


class DialectProvider(OpenIdProvider):
    TITLE = "Login"

    def speak(
        self, rules: Rules, registered: OpenIdClient, places: Mapping[str, str], metadata_url: str | None
    ) -> None:
        """`places` has the URL of each endpoint that is not to be where the provider would have it."""
        self.rules, self.registered, self.issuer = rules, registered, rules.issuer or ""
        self._take(rules)
        others = ("/.well-known", "/api/", "/userinfo", *(() if rules.revocation == "rfc7009" else ("/revoke",)))
        self._routes = [route for route in self._routes if not route[1].pattern.startswith(others)]
        self.route("GET", "/userinfo", lambda request: resources.userinfo_for(self, resources.grant_of(self, request)))
        self.route("GET", "/prompt", self._newest_prompt, browser=True)
        if rules.revocation == "delete_as_client":
            self.route("DELETE", "/revoke/([^/]+)/token", self._delete_as_client)
        elif rules.revocation == "delete_as_user":
            self.route("DELETE", "/revoke", lambda request: self._end(resources.grant_of(self, request)))
        self.move({"/authorize": f"{self.browser_url}/authorize", **places})
        for name, value in self.metadata.items():
            if isinstance(value, str) and value.startswith(self.url):
                self.metadata[name] = self.link(value.removeprefix(self.url))
        if metadata_url is not None:
            self.serve("GET", metadata_url, lambda _: json_response({"issuer": self.issuer} | self.metadata))

    def offer(self, method: str, api_url: str, pattern: str) -> None:
        """An operation of the API. Its reply only says what was called."""
        self.serve(method, api_url, self._operation, f"({pattern})")

    def authenticate(self, request: Request) -> None:
        token_endpoint = self.link("/token")
        audiences = {"issuer": self.issuer, "url": self.url + request.target}
        audience = audiences.get(self.rules.assertion_audience) or token_endpoint
        self.registered.authenticate(request, request.form, audience, self.now())

    def opened(self, request_object: str) -> dict[str, Any]:
        audience = self.rules.request_audience or self.issuer or self.link("/authorize")
        return self.registered.signed(request_object, audience, self.now())

    def check_further(self, asked: dict[str, str]) -> None:
        rules, max_age = self.rules, self.rules.max_authentication_age_seconds
        wanted = {"acr_values": " ".join(rules.required_acr), "max_age": "" if max_age is None else str(max_age)}
        for name, value in (wanted | rules.extra_parameters).items():
            is_the_apps_own = name in ("login_hint", "authorization_details") and name in asked
            require(is_the_apps_own or _same(asked.get(name, ""), value), f"{name} is missing or wrong")
        require(asked.get("response_mode", "query") == rules.response_mode, f"use response_mode {rules.response_mode}")
        require(("code_challenge" in asked) == rules.pkce, "code_challenge is not wanted")
        prefix = rules.required_scope_prefix
        has_it = prefix is None or any(scope.startswith(prefix) for scope in self.scopes_in(asked))
        require(has_it, f"a scope must begin with {prefix}", "invalid_scope")

    def claims_for(self, grant: Grant) -> dict[str, Any]:
        named = (*self.rules.required_claims, *filter(None, [self.rules.person_claim]))
        return {name: self.user.get(name, "made up") for name in named if name not in _REGISTERED} | super().claims_for(
            grant
        )

    def signed(self, claims: dict[str, Any], *, encrypted: bool = False) -> str:
        rules = self.rules
        if "at_hash" in claims:  # an ID token
            own = {"iss": next(iter(rules.issuer_aliases), self.issuer), "aud": self.client.id, "azp": self.client.id}
            claims = claims | own | {"nbf": claims["iat"]}
            if rules.required_acr:
                claims["acr"] = rules.required_acr[0]
            if rules.tenants:
                claims["tid"] = _TENANT if rules.tenants[0] == "*" else rules.tenants[0]
        return super().signed(claims, encrypted=encrypted)

    def _dispatch(self, request: Request) -> Response:
        if "request" in request.query:
            beside = {name for name in self.rules.outer_parameters if name != "scope" or self.scopes}
            require(beside <= request.query.keys(), "a parameter is missing beside `request`")
        return super()._dispatch(request)

    def _take(self, rules: Rules) -> None:
        client, is_openid = self.client, rules.protocol == "oidc"
        self.scopes = {*rules.scopes, *(["openid"] if is_openid else [])}
        self.client_scopes, self.scope_separator = set(rules.client_scopes), rules.scope_separator
        self.wants_pkce, self.wants_nonce, self.refreshes_unasked = rules.pkce, is_openid, rules.refresh
        self.cancelled = next(iter(rules.cancel_errors), self.cancelled)
        self.metadata["authorization_response_iss_parameter_supported"] = rules.issuer is not None
        if not rules.refresh:
            del self.grant_types["refresh_token"]
        if rules.name_parameter:
            name = {"firstName": self.user["given_name"], "lastName": self.user["family_name"]}
            self.further_answer = {rules.name_parameter: json.dumps({"name": name})}
        client.par, client.dpop, client.signs_requests = rules.par, rules.dpop, rules.request_object
        client.id_token_algorithm = rules.signing_algorithms[0]
        client.encryption = first_encryption(rules.encryption_algorithms)
        client.userinfo = "encrypted" if rules.userinfo_encrypted else "signed" if rules.userinfo_signed else "json"

    def _newest_prompt(self, request: Request) -> Response:
        require(self.prompts, "no one was asked to log in", status=404)
        return self._consent_page(request, self.prompts[-1].rpartition("/")[2])

    def _operation(self, request: Request, path: str) -> Response:
        grant = resources.grant_of(self, request)
        self.ledger["calls for a user" if grant.subject else "calls for the client"] += 1
        return json_response({"simulated": f"{request.method} {path}", "scope": " ".join(grant.scopes)})

    def _delete_as_client(self, request: Request, client_id: str) -> Response:
        credentials = [unquote_plus(each) for each in basic_credentials(request) or ()]
        need(credentials == [self.registered.id, self.registered.secret], "the id or the secret is wrong")
        need(client_id == quote(self.registered.id, safe=""), "the path names another client")
        token = self.access_tokens.get(str(request.json().get("access_token")))
        if token is None or token.expires_at <= self.now():
            return Response(404)
        return self._end(token.grant)

    def _end(self, grant: Grant) -> Response:
        grant.revoked = True
        self.ledger["revocations"] += 1
        return Response(204)


def _same(sent: str, wanted: str) -> bool:
    """A request object holds JSON as it is, so its spacing may have changed."""
    try:
        return sent == wanted or bool(json.loads(sent) == json.loads(wanted))
    except ValueError:
        return False
