"""mCASH or Settle, for one merchant's account."""

from dataclasses import dataclass

from token_broker_tools.simulators.base import require
from token_broker_tools.simulators.mcash import Mcash
from token_broker_tools.web import Request, Response


@dataclass(frozen=True)
class Rules:
    header_prefix: str
    client_id: str | None
    issuer: str | None
    scopes: tuple[str, ...]
    signing_algorithms: tuple[str, ...]
    pos_id: str
    legal_terms_url: str | None


class DialectMcash(Mcash):
    def speak(self, rules: Rules) -> None:
        self.rules, self.prefix, self.client_id = rules, rules.header_prefix, rules.client_id or ""
        self.scopes, self.algorithm = set(rules.scopes), rules.signing_algorithms[0]
        self.claim_changes = {"iss": rules.issuer} if rules.issuer else {}

    def _request_permission(self, request: Request) -> Response:
        name, value = ("legal_terms_url", self.rules.legal_terms_url) if self.settle else ("pos_id", self.rules.pos_id)
        require(request.json().get(name) == value, f"{name} is missing or wrong")
        return super()._request_permission(request)
