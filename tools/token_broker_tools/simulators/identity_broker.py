"""Checkout's Identity Service Broker of 2018, and OP's stricter one."""

import uuid
from collections.abc import Callable
from typing import Any

from cryptography.hazmat.primitives.asymmetric.rsa import RSAPrivateKey, RSAPublicKey

from token_broker_tools.simulators import jose
from token_broker_tools.simulators.base import Simulator, World, basic_credentials, bearer, require
from token_broker_tools.web import Request, Response, json_response

# Numbers from 900 up are never given to a person.
TEST_IDENTITY = {
    "name": "Testihenkilö Åäö",
    "given_name": "Åäö",
    "family_name": "Testihenkilö",
    "birthdate": "1970-01-01",
    "personal_identity_code": "010170Y999R",
}

_SCOPES = {"openid", "profile", "personal_identity_code", "weak", "strong"}
_BANKS = {"fi-test-a": "Test bank A", "fi-test-b": "Test bank B"}
_TEXTS = {
    "fi": ("Tunnistuksen tarjoaa simulaattori", "Jatkamalla annan palvelulle nimeni ja henkilötunnukseni"),
    "sv": (
        "Identifieringen görs av en simulator",
        "Genom att fortsätta ger jag tjänsten mitt namn och min personbeteckning",
    ),
    "en": ("A simulator provides the identification", "By continuing I give the service my name and identity code"),
}


class CheckoutBroker(Simulator):
    TITLE = "Identity Service Broker"
    CANCELLED = "access_denied"

    def __init__(
        self,
        world: World,
        url: str,
        browser_url: str,
        client_id: str,
        redirect_uri: str,
        key: RSAPrivateKey,
        client_key: RSAPublicKey,
    ) -> None:
        super().__init__(world, url, browser_url)
        self.client_id, self.redirect_uri = client_id, redirect_uri
        self.signing_key, self.encryption_key = key, client_key
        self.client_secrets: set[str] = set()
        self.identity = dict(TEST_IDENTITY)
        self.issuer, self.scopes = url, set(_SCOPES)
        self.scope_separator, self.identity_code_scope = " ", "personal_identity_code"
        self.last_request: dict[str, Any] = {}
        self.make_id_token: Callable[[dict[str, Any]], str] = self.sign_and_encrypt
        self._codes: dict[str, dict[str, Any]] = {}
        self._profiles: dict[str, tuple[dict[str, Any], float]] = {}
        self.route("GET", "/oauth/authorize", self._authorize, browser=True)
        self.route("POST", "/oauth/token", self._token)
        self.route("GET", "/oauth/profile", self._profile)
        self.route("GET", r"/fi-test-([ab])\.svg", self._logo, browser=True)
        self.route("GET", "/api/embedded-ui/([^/]+)", self._wall)

    def sign_and_encrypt(self, claims: dict[str, Any]) -> str:
        return jose.encrypt(jose.sign(claims, self.signing_key), self.encryption_key)

    def parameters(self, request: Request) -> dict[str, Any]:
        return request.query

    def authenticate(self, request: Request) -> None:
        form = request.form
        client_id, secret = basic_credentials(request) or (form.get("client_id"), form.get("client_secret"))
        require(client_id == self.client_id and secret in self.client_secrets, "wrong secret", "invalid_client", 401)
        require(form.get("redirect_uri") == self.redirect_uri, "redirect_uri is not the registered one")

    def standard_claims(self) -> dict[str, Any]:
        return {}

    def wall_extras(self) -> dict[str, Any]:
        return {}

    def _logo(self, _request: Request, letter: str) -> Response:
        shapes = f'<rect width="140" height="75" fill="#d2f4ec"/><text x="40" y="43">Bank {letter.upper()}</text>'
        image = f'<svg xmlns="http://www.w3.org/2000/svg" width="140" height="75">{shapes}</svg>'
        return Response(200, image.encode(), {"Content-Type": "image/svg+xml"})

    def _wall(self, request: Request, client_id: str) -> Response:
        language = request.query.get("lang", "fi")
        require(client_id == self.client_id and language in _TEXTS, "unknown client or language")
        self.ledger["walls"] += 1
        banks = [
            {"name": name, "imageUrl": f"{self.browser_url}/{idp}.svg", "ftn_idp_id": idp}
            for idp, name in _BANKS.items()
        ]
        info, consent = _TEXTS[language]
        return json_response(
            {"identityProviders": banks, "isbProviderInfo": info, "isbConsent": consent} | self.wall_extras()
        )

    def _authorize(self, request: Request) -> Response:
        self.last_request = asked = self.parameters(request)
        spelt = asked.get("scope", "").split(self.scope_separator)
        scopes = {"personal_identity_code" if each == self.identity_code_scope else each for each in spelt}
        require(self.identity_code_scope in spelt, "wrong scopes", "invalid_scope")
        require(asked.get("client_id") == self.client_id, "unknown client_id")
        require(asked.get("redirect_uri") == self.redirect_uri, "redirect_uri is not the registered one")
        require(asked.get("response_type") == "code", "response_type must be code")
        require({"openid", "personal_identity_code"} <= scopes <= self.scopes, "wrong scopes", "invalid_scope")
        require(asked.get("ui_locales", "fi") in _TEXTS and asked.get("prompt", "consent") == "consent", "bad option")
        require(asked.get("ftn_idp_id", "fi-test-a") in _BANKS, "unknown ftn_idp_id")

        def issue_code() -> str:
            known = (
                self.identity
                if "profile" in scopes
                else {"personal_identity_code": self.identity["personal_identity_code"]}
            )
            self.confidential.update(known.values())
            nonce = {"nonce": asked["nonce"]} if "nonce" in asked else {}
            self._codes[code := self.issue("code")] = {
                "sub": str(uuid.uuid4()),
                "auth_time": int(self.now()),
                **nonce,
                **known,
            }
            return code

        bank = _BANKS[asked.get("ftn_idp_id", "fi-test-a")]
        question = f"Identify with {bank}, and give the app your name and identity code."
        return self.ask_and_redirect(question, asked, issue_code, self.CANCELLED)

    def _token(self, request: Request) -> Response:
        self.authenticate(request)
        require(request.form.get("grant_type") == "authorization_code", "wrong grant_type", "unsupported_grant_type")
        self.ledger["codes presented"] += 1
        require(request.form.get("code") in self._codes, "the code is unknown or used")
        claims = self._codes.pop(request.form["code"])
        profile = {name: value for name, value in claims.items() if name not in ("nonce", "auth_time")}
        self._profiles[token := self.issue("access")] = (profile, self.now() + 3600)
        self.confidential.add(id_token := self.make_id_token(claims | self.standard_claims()))
        self.ledger["exchanges"] += 1
        return json_response({"access_token": token, "token_type": "Bearer", "expires_in": 3600, "id_token": id_token})

    def _profile(self, request: Request) -> Response:
        profile, expires_at = self._profiles.get(bearer(request), ({}, 0))
        require(self.now() < expires_at and not self.switches.expired_token, "unknown or expired", "invalid_token", 401)
        return json_response(profile)


class OpBroker(CheckoutBroker):
    CANCELLED = "cancel"
    ACR = "http://ftn.ficora.fi/2017/loatest2"

    def register(self, entity_key: RSAPrivateKey, client_signing_keys: list[RSAPublicKey]) -> None:
        self.entity_key, self.client_signing_keys = entity_key, client_signing_keys
        self.other_jwks: list[Any] = []
        self._used_ids: set[str] = set()
        self.route("GET", "/jwks/broker-signed", self._signed_jwks)

    def sign_and_encrypt(self, claims: dict[str, Any]) -> str:
        signed = jose.sign(claims, self.signing_key, kid=jose.kid(self.signing_key.public_key()))
        return jose.encrypt(signed, self.encryption_key, kid=jose.kid(self.encryption_key))

    def parameters(self, request: Request) -> dict[str, Any]:
        require(list(request.query) == ["request"], "the one parameter is `request`")
        claims = self._signed_by_client(request.query["request"], "invalid_request")
        require(len(claims.get("nonce", "")) >= 22, "the nonce must have 128 bits")
        return claims

    def authenticate(self, request: Request) -> None:
        form = request.form
        require(request.headers.get("accept") == "application/json", "Accept must be application/json")
        jwt_bearer = "urn:ietf:params:oauth:client-assertion-type:jwt-bearer"
        require(form.get("client_assertion_type") == jwt_bearer, "private_key_jwt is needed", "unauthorized_client")
        claims = self._signed_by_client(form.get("client_assertion", ""), "unauthorized_client")
        meant = claims.get("sub") == self.client_id and claims.get("aud") == self.link("/oauth/token")
        require(meant, "wrong sub or aud", "unauthorized_client")

    def standard_claims(self) -> dict[str, Any]:
        now = int(self.now())
        return {"iss": self.issuer, "aud": self.client_id, "iat": now, "exp": now + 600, "acr": self.ACR}

    def wall_extras(self) -> dict[str, Any]:
        return {"privacyNoticeText": "How your data is handled", "privacyNoticeLink": f"{self.url}/privacy"}

    def _signed_by_client(self, token: str, error: str) -> dict[str, Any]:
        header, claims = jose.verify(token, self.client_signing_keys, ["RS256"])
        require("kid" in header and claims.get("iss") == self.client_id, "not signed by the client", error)
        require(claims.get("exp", 0) > self.now(), "expired", error)
        require(claims.get("jti") and claims["jti"] not in self._used_ids, "jti is missing or used", error)
        self._used_ids.add(claims["jti"])
        return claims

    def _signed_jwks(self, _request: Request) -> Response:
        self.ledger["key sets"] += 1
        keys, now = [*self.other_jwks, jose.public_jwk(self.signing_key.public_key())], int(self.now())
        claims = {"keys": keys, "iss": self.issuer, "sub": self.issuer, "iat": now, "exp": now + 3600}
        token = jose.sign(claims, self.entity_key, typ="JWS", kid=jose.kid(self.entity_key.public_key()))
        return Response(200, token.encode(), {"Content-Type": "application/jose"})
