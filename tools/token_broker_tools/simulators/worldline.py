"""Worldline's security service, and an API that counts each token's uses."""

import re
from dataclasses import dataclass
from typing import Any

from cryptography.hazmat.primitives.asymmetric.rsa import RSAPublicKey

from token_broker_tools.simulators import jose
from token_broker_tools.simulators.base import Simulator, World, bearer, require
from token_broker_tools.web import Request, Response, json_response


@dataclass
class Token:
    header: dict[str, Any]
    claims: dict[str, Any]
    expires_at: float
    uses_left: int | None


class Worldline(Simulator):
    TITLE = "Worldline"

    def __init__(self, world: World, url: str, browser_url: str, issuer: str, key: RSAPublicKey) -> None:
        super().__init__(world, url, browser_url)
        self.issuer, self.keys = issuer, [key]
        self.audience = "drwp"
        self.token_life = 1000
        self.uses: int | None = 10
        self.tokens: dict[str, Token] = {}
        self.paid_orders: set[str] = set()
        self.route("POST", "/v2/oauth2/tokens", self._mint)
        for method in ("GET", "POST", "PUT", "DELETE"):
            self.route(method, "/v[12]/.+", self._api)

    def assertion_in(self, request: Request) -> str:
        require(request.form.get("grant_type") == "urn:ietf:params:oauth:grant-type:jwt-bearer", "wrong grant_type")
        return request.form.get("assertion", "")

    def _mint(self, request: Request) -> Response:
        assertion = self.assertion_in(request)
        header, claims = jose.verify(assertion, self.keys, ["RS256", "PS256"])
        require(header.get("typ") == "JWT", "no registered key verifies the JWT", "invalid_grant")
        require(
            (claims.get("aud"), claims.get("iss")) == (self.audience, self.issuer), "wrong aud or iss", "invalid_grant"
        )
        require(claims.get("scope"), "scope is missing", "invalid_scope")
        in_time = int(claims.get("iat", 2**40)) - 5 <= self.now() < int(claims.get("exp", 0))
        require(in_time, "the JWT is not valid now", "invalid_grant")
        self.confidential.add(assertion)
        self.tokens[token := self.issue("access")] = Token(header, claims, self.now() + self.token_life, self.uses)
        self.ledger["mints"] += 1
        count = {} if self.uses is None else {"number_of_retries": self.uses}
        return json_response({"access_token": token, "token_type": "Bearer", "expires_in": self.token_life, **count})

    def _api(self, request: Request) -> Response:
        require(bearer(request) in self.tokens, "the token is unknown", "invalid_token", 401)
        token = self.tokens[bearer(request)]
        require(self.now() < token.expires_at and not self.switches.expired_token, "expired", "invalid_token", 401)
        self.ledger["overspent"] += token.uses_left == 0
        require(token.uses_left != 0, "the token is used up", "invalid_token", 401)
        scopes = [scope.split(":", 2) for scope in token.claims["scope"].split(" ")]
        covered = any(
            method == request.method and re.fullmatch(re.sub(r"\{\w+\}", "[^/]+", path), request.path)
            for _, method, path in scopes
        )
        require(covered, "the token's scope does not cover this", "insufficient_scope", 403)
        if token.uses_left is not None:
            token.uses_left -= 1
        self.ledger["calls"] += 1
        reply = {"status": "Processed", "reference": self.ledger["calls"]}
        if request.path.endswith("/transfer"):
            self.ledger["payments"] += 1
            self.paid_orders.add(str(request.json().get("orderId")))
        elif order := re.search(r"/orders/([^/]+)$", request.path):
            reply["paid"] = order[1] in self.paid_orders
        return json_response(reply)
