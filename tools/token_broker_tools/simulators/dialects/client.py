"""A client as a provider has registered it, and the check of its one way to authenticate."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from urllib.parse import unquote_plus

from token_broker_tools.simulators import jose
from token_broker_tools.simulators.base import basic_credentials, require
from token_broker_tools.web import Request

_ASSERTION_TYPE = "urn:ietf:params:oauth:client-assertion-type:jwt-bearer"


@dataclass
class Registered:
    id: str
    redirect_uri: str
    method: str  # basic, body, private_key_jwt, tls or none
    secret: str | None = None
    encode_basic: bool = False
    id_in_body: bool = False
    keys: list[jose.PublicKey] = field(default_factory=list)
    algorithm: str = "RS256"
    tls_certificate: bytes | None = None  # DER. With one, no other is taken, whatever the method
    _used_ids: set[str] = field(default_factory=set)

    def shows_its_certificate(self, request: Request) -> bool:
        return self.tls_certificate in (None, request.client_certificate)

    def authenticate(self, request: Request, fields: Mapping[str, str], audience: str, now: float) -> None:
        """`audience` is what an assertion must be addressed to."""
        shown = {
            "basic": basic_credentials(request) is not None,
            "body": "client_secret" in fields,
            "private_key_jwt": "client_assertion" in fields,
        }
        need(self.shows_its_certificate(request), "the TLS client certificate is missing or another's")
        need(all(used == (method == self.method) for method, used in shown.items()), f"use {self.method} alone")
        may_go_unnamed = self.method in ("basic", "private_key_jwt") and not self.id_in_body
        need(fields.get("client_id", self.id if may_go_unnamed else None) == self.id, "client_id is missing or unknown")
        if self.method == "basic":
            name, secret = (
                unquote_plus(each) if self.encode_basic else each for each in basic_credentials(request) or ()
            )
            need(name == self.id and self.is_its_secret(secret, now), "the id or the secret is wrong")
        elif self.method == "body":
            need(self.is_its_secret(fields["client_secret"], now), "the secret is wrong")
        elif self.method == "private_key_jwt":
            need(fields.get("client_assertion_type") == _ASSERTION_TYPE, "client_assertion_type is wrong")
            need(self.signed(fields["client_assertion"], audience, now).get("sub") == self.id, "sub is not the client")

    def is_its_secret(self, secret: str, now: float) -> bool:
        return secret == self.secret

    def check_header(self, header: Mapping[str, object]) -> None:
        """What else the header of a JWT that it has signed must have."""

    def signed(self, token: str, audience: str, now: float) -> dict[str, object]:
        """The claims of a JWT that the client has signed for one use."""
        header, claims = jose.verify(token, self.keys, [self.algorithm])
        need(claims.get("iss") == self.id, f"the client did not sign it with {self.algorithm}")
        self.check_header(header)
        need(claims.get("aud") == audience, f"aud must be {audience}")
        need(claims.get("exp", 0) > now, "it has expired")
        need(claims.get("jti") and claims["jti"] not in self._used_ids, "jti is missing or used")
        self._used_ids.add(claims["jti"])
        return claims


def need(condition: object, description: str) -> None:
    require(condition, description, "invalid_client", 401)
