"""Worldline's token service, with the token request in any of its forms."""

from dataclasses import dataclass, replace
from typing import Any

from token_broker_tools.simulators import jose
from token_broker_tools.simulators.base import require
from token_broker_tools.simulators.worldline import Worldline
from token_broker_tools.web import Request, Response


@dataclass(frozen=True)
class Rules:
    token_endpoint: str
    audience: str
    algorithm: str
    assertion_lifetime_seconds: int
    time_format: str
    token_request: str
    assertion_field: str
    token_fields: dict[str, str]


class DialectWorldline(Worldline):
    def speak(self, rules: Rules, api_url: str) -> None:
        self.rules, self.audience = rules, rules.audience
        self._routes.clear()
        self.serve("POST", rules.token_endpoint, self._mint)
        for method in ("GET", "HEAD", "POST", "PUT", "PATCH", "DELETE"):
            self.serve(method, api_url, self._below_the_api, "(/.+)")

    def assertion_in(self, request: Request) -> str:
        rules = self.rules
        fields: dict[str, Any] = request.json() if rules.token_request == "json" else request.form
        require(fields, f"send the fields as {rules.token_request}")
        for name, value in rules.token_fields.items():
            require(fields.get(name) == value, f"{name} is missing or wrong")
        assertion = str(fields.get(rules.assertion_field))
        _, claims = jose.verify(assertion, self.keys, [rules.algorithm])
        require(claims, f"{rules.assertion_field} is not signed with {rules.algorithm}", "invalid_grant")
        begins, ends = claims.get("iat"), claims.get("exp")
        spelling = str if rules.time_format == "string" else int
        require(isinstance(begins, spelling) and isinstance(ends, spelling), f"a time is a {rules.time_format}")
        require(int(claims["exp"]) - int(claims["iat"]) <= rules.assertion_lifetime_seconds, "the JWT lives too long")
        return assertion

    def _below_the_api(self, request: Request, path: str) -> Response:
        return self._api(replace(request, target=path))
