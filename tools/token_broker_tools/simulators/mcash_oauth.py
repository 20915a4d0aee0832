"""mCASH's OAuth server and the endpoints that its tokens open."""

import base64
import hashlib
from dataclasses import dataclass
from typing import Any

from cryptography.hazmat.primitives.asymmetric.rsa import RSAPrivateKey

from token_broker_tools.simulators import jose
from token_broker_tools.simulators.base import Simulator, World, basic_credentials, bearer, require
from token_broker_tools.web import Request, Response, json_response

_SCOPES = {"openid", "address", "phone", "email", "profile", "shipping_address", "fodselsnummer", "bankid"}
_USERINFO: dict[str, dict[str, Any]] = {
    "profile": {"name": "Testkunde Æøå"},
    "email": {"email": "customer@example.com"},
    "phone": {"phone_number": "+4700000000"},
    "address": {"address": {"formatted": "Testveien 0"}},
}
_SCOPED = {
    "shipping_address": ("shipping_address", {"street_address": "Testveien 0", "country": "NO"}),
    "personal_id/no/id": ("fodselsnummer", {"id": "00000000191", "proofs": ["test"]}),
    "personal_id/no/bankid": ("bankid", {"id": "00000000191", "proofs": ["bankid"]}),
}


@dataclass
class Grant:
    subject: str
    scopes: list[str]
    expires_at: float


class OAuthServer(Simulator):
    TITLE = "mCASH"

    def __init__(
        self, world: World, url: str, browser_url: str, redirect_uri: str, id_token_key: RSAPrivateKey
    ) -> None:
        super().__init__(world, url, browser_url)
        self.redirect_uri, self.id_token_key = redirect_uri, id_token_key
        self.client_id = "application"
        self.scopes, self.algorithm = set(_SCOPES), "RS256"
        self.client_secrets: set[str] = set()
        self.grants: dict[str, Grant] = {}
        self.claim_changes: dict[str, Any] = {}
        self._codes: dict[str, str] = {}
        self.confidential.update(("Testkunde Æøå", "customer@example.com", "4700000000", "Testveien 0", "00000000191"))
        self.route("GET", "/oauth2/auth", self._authorize, browser=True)
        self.route("POST", "/oauth2/token", self._token)
        self.route("GET", "/oauth2/v1/userinfo", self._userinfo)
        self.route("GET", f"/oauth2/v1/scope/({'|'.join(_SCOPED)})", self._scoped)

    def check_scope(self, scope: str) -> None:
        scopes = set(scope.split())
        require(scopes <= self.scopes, "unknown scope", "invalid_scope")
        require("openid" in scopes or not scopes & {"address", "phone", "email"}, "openid is needed", "invalid_scope")

    def tokens_for(self, scope: str, audience: str) -> dict[str, Any]:
        now, token, subject = int(self.now()), self.issue("access"), self.issue("subject")
        self.grants[token] = Grant(subject, scope.split(), now + 86400)
        tokens = {"access_token": token, "token_type": "Bearer", "expires_in": 86400, "scope": scope}
        tokens["refresh_token"] = self.issue("refresh")
        if "openid" in scope.split():
            half = base64.urlsafe_b64encode(hashlib.sha256(token.encode()).digest()[:16]).decode().rstrip("=")
            claims = {"iss": self.url, "sub": subject, "aud": audience, "azp": audience, "iat": now, "exp": now + 3600}
            tokens["id_token"] = id_token = jose.sign(
                claims | {"at_hash": half} | self.claim_changes, self.id_token_key, alg=self.algorithm
            )
            self.confidential.add(id_token)
        return tokens

    def is_live(self, token: str) -> bool:
        return token in self.grants and self.now() < self.grants[token].expires_at and not self.switches.expired_token

    def _authorize(self, request: Request) -> Response:
        query = request.query
        require(
            query.get("client_id") == self.client_id and query.get("response_type") == "code", "wrong client or type"
        )
        require(query.get("redirect_uri") == self.redirect_uri, "redirect_uri is not the registered one")
        self.check_scope(scope := query.get("scope", ""))

        def issue_code() -> str:
            self._codes[code := self.issue("code")] = scope
            return code

        return self.ask_and_redirect(f"Log in, and share: {scope or 'nothing'}.", query, issue_code)

    def _token(self, request: Request) -> Response:
        form, (client_id, secret) = request.form, basic_credentials(request) or ("", "")
        known = client_id == form.get("client_id") == self.client_id and secret in self.client_secrets
        require(known, "wrong client", "invalid_client", 401)
        require(
            form.get("grant_type") == "authorization_code" and form.get("redirect_uri") == self.redirect_uri,
            "bad request",
        )
        self.ledger["codes presented"] += 1
        require(form.get("code") in self._codes, "the code is unknown or used", "invalid_grant")
        self.ledger["exchanges"] += 1
        return json_response(self.tokens_for(self._codes.pop(form["code"]), self.client_id))

    def _grant(self, request: Request, scope: str) -> Grant:
        require(self.is_live(bearer(request)), "the token is unknown or expired", "invalid_token", 401)
        require(scope in self.grants[bearer(request)].scopes, f"{scope} is needed", "insufficient_scope", 403)
        return self.grants[bearer(request)]

    def _userinfo(self, request: Request) -> Response:
        grant = self._grant(request, "openid")
        known = {name: value for scope in grant.scopes for name, value in _USERINFO.get(scope, {}).items()}
        return json_response({"sub": grant.subject, **known})

    def _scoped(self, request: Request, path: str) -> Response:
        scope, content = _SCOPED[path]
        self._grant(request, scope)
        return json_response(content)
