"""An identity broker anywhere between Checkout's and OP's."""

import base64
import hashlib
from dataclasses import dataclass
from typing import Any

from token_broker_tools.simulators import jose
from token_broker_tools.simulators.base import require
from token_broker_tools.simulators.dialects.client import Registered
from token_broker_tools.simulators.identity_broker import OpBroker
from token_broker_tools.web import Request


@dataclass(frozen=True)
class Rules:
    request_object: bool
    request_audience: str | None
    outer_parameters: tuple[str, ...]
    signing_algorithms: tuple[str, ...]
    encryption_algorithms: tuple[str, ...]
    required_claims: tuple[str, ...]
    required_acr: tuple[str, ...]
    scopes: tuple[str, ...]
    scope_separator: str
    identity_code_scope: str
    service_name: str | None
    service_names: dict[str, str]
    cancel_errors: tuple[str, ...]


class DialectBroker(OpBroker):
    def speak(self, rules: Rules, client: Registered) -> None:
        self.rules, self.client = rules, client
        self.scopes = {"openid", "personal_identity_code", "weak", "strong", *rules.scopes}
        self.scope_separator, self.identity_code_scope = rules.scope_separator, rules.identity_code_scope
        self.CANCELLED = next(iter(rules.cancel_errors), "cancel" if rules.request_object else "access_denied")

    def parameters(self, request: Request) -> dict[str, Any]:
        rules, asked = self.rules, dict[str, Any](request.query)
        require(("request" in asked) == rules.request_object, "`request` is missing or not wanted")
        if rules.request_object:
            require(set(rules.outer_parameters) <= asked.keys(), "a parameter is missing beside `request`")
            audience = rules.request_audience or self.link("/oauth/authorize")
            asked = self.client.signed(asked["request"], audience, self.now())
        require(asked.get("acr_values", "") == " ".join(rules.required_acr), "acr_values is missing or wrong")
        names = {rules.service_name, *rules.service_names.values()}
        require(asked.get("ftn_spname") in names, "ftn_spname is not a registered name")
        return asked

    def authenticate(self, request: Request) -> None:
        self.client.authenticate(request, request.form, self.link("/oauth/token"), self.now())

    def standard_claims(self) -> dict[str, Any]:
        """Only those that the client requires, since Checkout's own token has none of them."""
        rules, newest_token = self.rules, next(reversed(self._profiles))
        half = base64.urlsafe_b64encode(hashlib.sha256(newest_token.encode()).digest()[:16]).decode().rstrip("=")
        known = super().standard_claims() | {"at_hash": half, "azp": self.client_id, "nbf": int(self.now())}
        acr = {"acr": rules.required_acr[0]} if rules.required_acr else {}
        return {name: value for name, value in known.items() if name in rules.required_claims} | acr

    def sign_and_encrypt(self, claims: dict[str, Any]) -> str:
        rules, key = self.rules, self.signing_key
        claims = dict.fromkeys(rules.required_claims, "made up") | claims
        claims[rules.identity_code_scope] = claims.pop("personal_identity_code")
        signed = jose.sign(claims, key, alg=rules.signing_algorithms[0], kid=jose.kid(key.public_key()))
        encryption = first_encryption(rules.encryption_algorithms)
        return jose.encrypt(signed, self.encryption_key, kid=jose.kid(self.encryption_key), **encryption)


def first_encryption(allowed: tuple[str, ...]) -> dict[str, str]:
    """A JWE's `alg` and `enc`: the first of each kind that is allowed."""
    return {"alg" if name.startswith("RSA") else "enc": name for name in reversed(allowed)}
