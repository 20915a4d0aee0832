"""A bank's authorization server: MagNet's, or a plain Berlin Group one that also refreshes."""

import base64
import hashlib
import re
from dataclasses import dataclass

from cryptography import x509
from cryptography.x509.oid import NameOID

from token_broker_tools.simulators.base import Simulator, World, bearer, require
from token_broker_tools.web import Request, Response, json_response

_ID_PARAMETERS = {"AIS": "consent_id", "PIS": "payment_id", "SBS": "signing_basket_id"}
QUESTIONS = {"AIS": "read your accounts", "PIS": "make a payment", "SBS": "sign several orders at once"}


@dataclass
class Grant:
    service: str
    resource_id: str
    access_token: str = ""
    refresh_token: str = ""
    expires_at: float = 0
    revoked: bool = False


class AuthorizationServer(Simulator):
    TITLE = "Bank"

    def __init__(
        self, world: World, url: str, browser_url: str, client_id: str, redirect_uri: str, magnet: bool
    ) -> None:
        super().__init__(world, url, browser_url)
        self.client_id, self.redirect_uri, self.magnet = client_id, redirect_uri, magnet
        self.token_life = 3600
        self.grants: dict[str, Grant] = {}  # by each access token and refresh token ever issued
        self._codes: dict[str, tuple[Grant, str, float]] = {}
        self._root = "/NetBankOAuth/psd2" if magnet else ""
        self.authorize_path = "/NetBankOAuth/psd2-authorize.xhtml" if magnet else "/authorize"
        self.route("GET", self.authorize_path, self._authorize, browser=True)
        self.route("POST", f"{self._root}/token", self._token)
        self.route("POST", f"{self._root}/token/revoke", self._revoke)
        self.route("GET", f"{self._root}/.well-known/oauth-authorization-server", self._metadata)

    def approved(self, grant: Grant) -> None:
        """The user has approved the grant's resource."""

    def is_a_login(self, service: str) -> bool:
        """Whether a code is asked for with no resource."""
        return False

    def has_our_certificate(self, request: Request) -> bool:
        if request.client_certificate is None:
            return False
        subject = x509.load_der_x509_certificate(request.client_certificate).subject
        return [each.value for each in subject.get_attributes_for_oid(NameOID.ORGANIZATION_IDENTIFIER)] == [
            self.client_id
        ]

    def _metadata(self, _request: Request) -> Response:
        self.ledger["metadata"] += 1
        return json_response(
            {
                "issuer": self.url + self._root,
                "authorization_endpoint": self.url + self.authorize_path,
                "token_endpoint": f"{self.url}{self._root}/token",
                "revocation_endpoint": f"{self.url}{self._root}/token/revoke",
                "code_challenge_methods_supported": ["S256"],
            }
        )

    def _authorize(self, request: Request) -> Response:
        query = request.query
        require(query.get("client_id") == self.client_id, "unknown client_id")
        require(query.get("redirect_uri") == self.redirect_uri, "redirect_uri is not the registered one")
        require(query.get("response_type") == "code" and query.get("state"), "response_type=code and state are needed")
        require(query.get("code_challenge_method") == "S256" and query.get("code_challenge"), "PKCE S256 is needed")
        service, _, in_scope = query.get("scope", "").partition(":")
        require(service in _ID_PARAMETERS, "scope must be AIS, PIS or SBS", "invalid_scope")
        in_parameter = query.get(_ID_PARAMETERS[service], "") if self.magnet else ""
        times = 0 if self.is_a_login(service) else 1
        require(bool(in_scope) + bool(in_parameter) == times, f"the resource's id must be given {times} times")
        grant = Grant(service, in_scope or in_parameter)

        def issue_code() -> str:
            self.approved(grant)
            self._codes[code := self.issue("code")] = (grant, query["code_challenge"], self.now() + 600)
            return code

        return self.ask_and_redirect(f"An app asks to {QUESTIONS[service]}.", query, issue_code)

    def _token(self, request: Request) -> Response:
        fields = request.form or (request.query if self.magnet else {})
        require(self.has_our_certificate(request), "the TLS client certificate is missing", "invalid_client", 401)
        require(fields.get("client_id") == self.client_id, "unknown client_id", "invalid_client", 401)
        if fields.get("grant_type") == "refresh_token" and not self.magnet:
            grant = self.grants.get(fields.get("refresh_token", ""), Grant("", "", revoked=True))
            current = not grant.revoked and grant.refresh_token == fields.get("refresh_token")
            require(current, "the refresh token is unknown, used or revoked", "invalid_grant")
            self.ledger["refreshes"] += 1
            return self._issue_tokens(grant)
        wanted = "authorisationCode" if self.magnet else "authorization_code"
        require(fields.get("grant_type") == wanted, f"grant_type must be {wanted}", "unsupported_grant_type")
        self.ledger["codes presented"] += 1
        require(fields.get("code") in self._codes, "the code is unknown or used", "invalid_grant")
        grant, challenge, expires_at = self._codes.pop(fields["code"])
        verifier = fields.get("code_verifier", "")
        require(re.fullmatch(r"[A-Za-z0-9._~-]{43,128}", verifier), "code_verifier is malformed", "invalid_grant")
        self.confidential.add(verifier)
        digest = base64.urlsafe_b64encode(hashlib.sha256(verifier.encode()).digest()).decode().rstrip("=")
        require(digest == challenge and self.now() < expires_at, "PKCE fails, or the code is old", "invalid_grant")
        require(fields.get("redirect_uri") == self.redirect_uri, "redirect_uri differs", "invalid_grant")
        self.ledger["exchanges"] += 1
        return self._issue_tokens(grant)

    def _issue_tokens(self, grant: Grant) -> Response:
        grant.access_token, grant.refresh_token = self.issue("access"), self.issue("refresh")
        grant.expires_at = self.now() + self.token_life
        self.grants[grant.access_token] = self.grants[grant.refresh_token] = grant
        return json_response(
            {
                "access_token": grant.access_token,
                "token_type": "Bearer",
                "expires_in": self.token_life,
                "refresh_token": grant.refresh_token,
                "scope": f"{grant.service}:{grant.resource_id}".removesuffix(":"),
            }
        )

    def _revoke(self, request: Request) -> Response:
        require(self.has_our_certificate(request), "the TLS client certificate is missing", "invalid_client", 401)
        token = bearer(request) if self.magnet else request.form.get("token")
        require(token, "no token is given")
        if (grant := self.grants.get(token or "")) and not grant.revoked:
            grant.revoked = True
            self.ledger["revocations"] += 1
        return Response()
