"""The bank's OAuth endpoints."""

import base64
import hashlib
import json
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from token_broker_tools.simulators.bank_links import Dialect, LinkBank
from token_broker_tools.simulators.bank_oauth import QUESTIONS, Grant
from token_broker_tools.simulators.base import World, bearer, oauth_error, require
from token_broker_tools.simulators.dialects.bank.rules import Addresses, Service
from token_broker_tools.simulators.dialects.bank.sender import Sender
from token_broker_tools.web import Request, Response, json_response

USER = "user-at-the-bank"

_STANDARD = ("response_type", "client_id", "scope", "state", "redirect_uri", "code_challenge", "code_challenge_method")


@dataclass
class _Code:
    grant: Grant
    asked: dict[str, str]
    expires_at: float


class OAuthBank(LinkBank):
    def __init__(
        self, world: World, url: str, browser_url: str, sender: Sender, at: Addresses, services: Mapping[str, Service]
    ) -> None:
        client, rules = sender.client, sender.rules
        confirms = rules.always_confirm or rules.confirmation_parameter != "confirmationCode"
        dialect = Dialect(confirmation=confirms)
        super().__init__(world, url, browser_url, client.id, client.redirect_uri, False, None, dialect=dialect)
        self.sender, self.rules, self.at, self.services = sender, rules, at, services
        self._unspent: dict[str, _Code] = {}
        self._routes = [route for route in self._routes if route[1].pattern.startswith("/consent/")]
        pages = {"redirect": self._redirect_to_the_login, "lookup": self._name_the_login}
        if rules.authorize_by != "refusal":
            action = pages.get(rules.authorize_by, self._authorize)
            self.serve("GET", at.authorize_endpoint, action, browser=rules.authorize_by == "browser")
        self.route("GET", "/login", self._authorize, browser=True)
        self.route("GET", "/login/([^/]+)", self._authorize_one, browser=True)
        self.route("GET", "/sca-metadata/([^/]+)", self._metadata_for)
        self.serve("POST", at.token_endpoint, self._token)
        if at.revocation_endpoint:
            self.serve("POST", at.revocation_endpoint, self._revoke)
        if rules.use_metadata:
            self.serve("GET", at.metadata_endpoint, lambda _: self._metadata_with(at.authorize_endpoint))

    def _metadata_for(self, request: Request, name: str) -> Response:
        self.sender.check_any_call(request)
        self._known(name)
        return self._metadata_with(f"{self.browser_url}/login/{name}")

    def _metadata_with(self, page: str) -> Response:
        at = self.at
        named = {"token_endpoint": at.token_endpoint, "revocation_endpoint": at.revocation_endpoint}
        return json_response({"issuer": at.issuer, "authorization_endpoint": page, **named})

    def _redirect_to_the_login(self, request: Request) -> Response:
        self.sender.check_any_call(request)
        return Response(302, headers={"Location": f"{self.browser_url}/login?{request.raw_query}"})

    def _name_the_login(self, request: Request) -> Response:
        self._check_pre_step(request)
        return json_response({"location": f"{self.browser_url}/login"})

    def _authorize(self, request: Request) -> Response:
        asked = self._asked(request)
        for name, service in self.services.items():
            if (resource_id := self._resource_named(name, service, asked["scope"], request.query)) is not None:
                return self._ask_for(Grant(name, resource_id), asked)
        raise oauth_error("invalid_scope", "the scope, or the parameter with the resource's id, is not this bank's")

    def _authorize_one(self, request: Request, name: str) -> Response:
        asked, resource_id = self._asked(request), self._known(name).resource_id
        grant = Grant(self.resources[resource_id].service, resource_id)
        service = self.services[grant.service]
        require(asked["scope"] == service.scope.replace("{id}", resource_id), "wrong scope", "invalid_scope")
        named = service.id_parameter is None or request.query.get(service.id_parameter) == resource_id
        require(named, f"{service.id_parameter} is missing or wrong")
        return self._ask_for(grant, asked)

    def _asked(self, request: Request) -> dict[str, str]:
        """The request's parameters, under their standard names."""
        rules, query = self.rules, request.query
        spelt = {name: rules.parameter_names.get(name, name) for name in _STANDARD}
        asked = {name: query.get(spelling, "") for name, spelling in spelt.items()}
        wanted = {
            "response_type": rules.response_type,
            "client_id": self.client_id,
            "redirect_uri": self.redirect_uri,
            "code_challenge_method": rules.challenge_method if rules.pkce else "",
        }
        for name, value in wanted.items():
            require(asked[name] == value, f"{spelt[name]} is missing or wrong")
        require(asked["state"], f"{spelt['state']} is missing")
        require(bool(asked["code_challenge"]) == rules.pkce, f"{spelt['code_challenge']} is missing or not wanted")
        for name, value in rules.extra_parameters.items():
            require(query.get(name) == value, f"{name} is missing or wrong")
        return asked

    def _resource_named(self, name: str, service: Service, scope: str, query: Mapping[str, str]) -> str | None:
        """An empty id stands for a login. None says that the request is not for this service."""
        if service.approach == "token" or self.rules.pre_step == "user":
            return "" if scope == service.login_scope else None
        found = re.fullmatch(re.escape(service.scope).replace(r"\{id\}", "([^ ]+)"), scope)
        if found is None or service.approach != "oauth":
            return None
        ids = {*found.groups(), *([query.get(service.id_parameter, "")] if service.id_parameter else [])}
        resource_id = ids.pop() if len(ids) == 1 else ""
        known = self.resources.get(resource_id)
        return resource_id if resource_id and (known is None or known.service == name) else None

    def _ask_for(self, grant: Grant, asked: dict[str, str]) -> Response:
        def issue_code() -> str:
            self.approved(grant)
            self._unspent[code := self.issue("code")] = _Code(grant, asked, self.now() + 600)
            return code

        refusal = next(iter(self.rules.cancel_errors), "access_denied")
        return self.ask_and_redirect(f"An app asks to {QUESTIONS[grant.service]}.", asked, issue_code, refusal)

    def _token(self, request: Request) -> Response:
        rules = self.rules
        fields = request.query if rules.token_request == "query" and not request.body else request.form
        grant_type = fields.get("grant_type")
        self._authenticate(request, fields)
        if grant_type == "client_credentials" and rules.pre_step == "application":
            return self._application_token(fields)
        require(bool(request.body) == (rules.token_request == "body"), f"send the fields in the {rules.token_request}")
        if grant_type == "refresh_token" and rules.refresh:
            return self._refresh(fields)
        require(grant_type == rules.grant_type, f"grant_type must be {rules.grant_type}", "unsupported_grant_type")
        return self._exchange(fields)

    def _authenticate(self, request: Request, fields: Mapping[str, str]) -> None:
        sender = self.sender
        sender.check_any_call(request)
        if self.rules.client_auth != "signature":
            sender.client.authenticate(request, fields, self.at.issuer or self.at.token_endpoint, self.now())
        elif fields.get("grant_type") == "client_credentials":  # there is no token yet, so the signature stands in
            signature = request.headers.get("authorization", "").removeprefix("Signature ")
            sender.check_signature(request, signature, "SN={serial_hex}")
        else:
            self._check_pre_step(request)

    def _application_token(self, fields: Mapping[str, str]) -> Response:
        require(fields.get("scope") == self.rules.application_scope, "wrong scope", "invalid_scope")
        self._application_tokens[token := self.issue("access")] = self.now() + self.token_life
        self.ledger["application tokens"] += 1
        reply = {"access_token": token, "token_type": "Bearer", "expires_in": self.token_life}
        return json_response(reply | {"client_id": self.client_id})

    def _exchange(self, fields: Mapping[str, str]) -> Response:
        rules = self.rules
        require(fields.get("code") in self._unspent, "the code is unknown or used", "invalid_grant")
        code, verifier = self._unspent.pop(fields["code"]), fields.get("code_verifier", "")
        require(self.now() < code.expires_at, "the code is old", "invalid_grant")
        require(fields.get("redirect_uri") == self.redirect_uri, "redirect_uri differs", "invalid_grant")
        require(not rules.scope_in_exchange or fields.get("scope") == code.asked["scope"], "scope is missing or wrong")
        require(len(verifier) == rules.verifier_length * rules.pkce, "code_verifier has the wrong length")
        digest = hashlib.sha256(verifier.encode()).digest()
        challenge = digest.hex() if rules.challenge_encoding == "hex" else _base64url(digest)
        require(not rules.pkce or challenge == code.asked["code_challenge"], "PKCE fails", "invalid_grant")
        self.ledger["exchanges"] += 1
        return self._issue_tokens(code.grant)

    def _refresh(self, fields: Mapping[str, str]) -> Response:
        token = fields.get("refresh_token", "")
        grant = self.grants.get(token, Grant("", "", revoked=True))
        require(not grant.revoked and grant.refresh_token == token, "unknown, used or revoked", "invalid_grant")
        repeated = fields.get("redirect_uri") == self.redirect_uri
        require(repeated or not self.rules.redirect_uri_in_refresh, "redirect_uri is missing or wrong")
        self.ledger["refreshes"] += 1
        return self._issue_tokens(grant)

    def _issue_tokens(self, grant: Grant) -> Response:
        reply: dict[str, Any] = json.loads(super()._issue_tokens(grant).body)
        del reply["scope"]  # it is the one that was asked for, in this bank's own spelling
        if self.rules.psu_id_from_token:
            claims = _base64url(json.dumps({"sub": USER}).encode())
            reply["access_token"] = grant.access_token = f"e30.{claims}.{grant.access_token}"
            self.grants[grant.access_token] = grant
        return json_response(reply)

    def _revoke(self, request: Request) -> Response:
        if not self.rules.revocation_bearer:
            self._authenticate(request, request.form)
        self.sender.check_any_call(request)
        token = bearer(request) if self.rules.revocation_bearer else request.form.get("token", "")
        require(token, "no token is given")
        if (grant := self.grants.get(token)) and not grant.revoked:
            grant.revoked = True
            self.ledger["revocations"] += 1
        return Response()


def _base64url(data: bytes) -> str:
    return base64.urlsafe_b64encode(data).decode().rstrip("=")
