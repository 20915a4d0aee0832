"""A bank whose reply to a creation says, in its links, how the user is to approve. Its requests need no signature."""

import uuid
from dataclasses import dataclass
from typing import Any, Literal
from urllib.parse import urlencode

from token_broker_tools.simulators.bank import PATHS, Bank, Resource, demand
from token_broker_tools.simulators.bank_oauth import QUESTIONS, Grant
from token_broker_tools.simulators.base import bearer, require
from token_broker_tools.web import Request, Response, json_response


@dataclass
class Dialect:
    sca: Literal["redirect", "decoupled", "oauth"] = "redirect"
    pre_step: Literal["none", "application", "user"] = "none"
    explicit: bool = False  # an authorisation must be started; a basket's always must
    confirmation: bool = False  # nothing is executed until the broker has confirmed it
    consents: bool = True  # if not, a token alone gives the accounts


@dataclass
class Authorisation:
    resource_id: str
    status: str = "received"
    code: str | None = None


class LinkBank(Bank):
    SIGNED = False

    def __init__(self, *arguments: Any, dialect: Dialect) -> None:
        super().__init__(*arguments)
        self.dialect = dialect
        self.authorisations: dict[str, Authorisation] = {}
        self._application_tokens: dict[str, float] = {}
        for path in PATHS.values():
            self.route("POST", f"/v1/{path}/([^/]+)/authorisations", self._start)
            self.route("GET", f"/v1/{path}/[^/]+/authorisations/([^/]+)", self._sca_status)
            self.route("PUT", f"/v1/{path}/[^/]+/authorisations/([^/]+)", self._confirm)
        self.route("GET", "/.well-known/openid-configuration", self._metadata_of_one)
        self.route("GET", "/authorize/([^/]+)", self._authorize_one, browser=True)

    def is_a_login(self, service: str) -> bool:
        return self.dialect.pre_step == "user" or (service == "AIS" and not self.dialect.consents)

    def approved(self, grant: Grant) -> None:
        for authorisation in self.authorisations.values():
            if authorisation.resource_id == grant.resource_id:
                self._decided(authorisation, approved=True)

    def _token(self, request: Request) -> Response:
        if request.form.get("grant_type") != "client_credentials":
            return super()._token(request)
        require(self.has_our_certificate(request), "the TLS client certificate is missing", "invalid_client", 401)
        self._application_tokens[token := self.issue("access")] = self.now() + self.token_life
        self.ledger["application tokens"] += 1
        return json_response({"access_token": token, "token_type": "Bearer", "expires_in": self.token_life})

    def _create(self, request: Request, service: str) -> Response:
        self._check_pre_step(request)
        self._check_user_headers(request)
        demand(service != "AIS" or self.dialect.consents, "SERVICE_INVALID", "there are no consents", 405)
        resource_id, fields = self._new_resource(request, service)
        self.resources[resource_id].on_the_way = ["ACSP"] * (service == "PIS")
        path = f"{request.path}/{resource_id}/authorisations"
        if self.dialect.explicit or request.headers.get("tpp-explicit-authorisation-preferred") == "true":
            return json_response(fields | {"_links": {"startAuthorisation": {"href": path}}}, 201)
        return json_response(fields | self._authorisation(request, path, resource_id), 201)

    def _start(self, request: Request, resource_id: str) -> Response:
        self._check_pre_step(request)
        self._check_user_headers(request)
        demand(resource_id in self.resources, "RESOURCE_UNKNOWN", "no such resource", 404)
        demand(not self.resources[resource_id].approved, "STATUS_INVALID", "it is authorised already", 409)
        self.ledger["explicit starts"] += 1
        return json_response(self._authorisation(request, request.path, resource_id), 201)

    def _authorisation(self, request: Request, path: str, resource_id: str) -> dict[str, Any]:
        name = str(uuid.uuid4())
        self.authorisations[name] = authorisation = Authorisation(resource_id)
        links = {"scaStatus": f"{path}/{name}"} | (
            {"confirmation": f"{path}/{name}"} if self.dialect.confirmation else {}
        )
        fields = {"authorisationId": name, "scaStatus": "received"}
        question = f"An app asks to {QUESTIONS[self.resources[resource_id].service]}."
        if self.dialect.sca == "oauth":
            links["scaOAuth"] = f"{self.url}/.well-known/openid-configuration?authorizationId={name}"
        elif self.dialect.sca == "redirect":
            self.ask(question, lambda approved: self._send_back(request, authorisation, approved), name)
            links["scaRedirect"] = f"{self.browser_url}/consent/{name}"
        else:  # the page stands for the bank's app on the user's phone
            self.ask(question, lambda approved: self._in_the_app(authorisation, approved), resource_id)
            self.ledger["prompts"] += 1
            fields["psuMessage"] = "Open your bank's app, and approve the request there."
        return fields | {"_links": {each: {"href": href} for each, href in links.items()}}

    def _send_back(self, asked: Request, authorisation: Authorisation, approved: bool) -> Response:
        self._decided(authorisation, approved=approved)
        success = asked.headers["tpp-redirect-uri"]
        link = success if approved else asked.headers.get("tpp-nok-redirect-uri", success)
        if approved and self.dialect.confirmation:
            authorisation.code = self.issue("code")
            link += ("&" if "?" in link else "?") + urlencode({"confirmationCode": authorisation.code})
        return Response(303, headers={"Location": link})

    def _in_the_app(self, authorisation: Authorisation, approved: bool) -> Response:
        self._decided(authorisation, approved=approved)
        return Response(200, b"<p>Thank you. You can go back to the app.</p>", {"Content-Type": "text/html"})

    def _decided(self, authorisation: Authorisation, *, approved: bool) -> None:
        resource = self.resources[authorisation.resource_id]
        if not approved:
            authorisation.status, resource.ended = "failed", "rejected" if resource.service == "AIS" else "RJCT"
        elif self.dialect.confirmation:
            authorisation.status = "unconfirmed"
        else:
            authorisation.status = "finalised"
            self.execute(resource)

    def _confirm(self, request: Request, name: str) -> Response:
        authorisation = self._known(name)
        resource = self._resource(request, authorisation.resource_id)
        demand(authorisation.status == "unconfirmed", "STATUS_INVALID", "there is nothing to confirm", 409)
        if self.dialect.sca == "oauth":
            proven = self._grant(request).resource_id == authorisation.resource_id
        else:
            proven = request.json().get("confirmationCode") == authorisation.code
        demand(proven, "SCA_INVALID", "the token or the code is not this authorisation's", 400)
        authorisation.status = "finalised"
        self.execute(resource)
        return json_response({"scaStatus": "finalised"})

    def _sca_status(self, request: Request, name: str) -> Response:
        self._resource(request, self._known(name).resource_id)
        return json_response({"scaStatus": self._known(name).status})

    def _metadata_of_one(self, request: Request) -> Response:
        self._check_sender(request)
        name = request.query.get("authorizationId", "")
        self._known(name)
        page = f"{self.browser_url}/authorize/{name}"
        return json_response(
            {"issuer": self.url, "authorization_endpoint": page, "token_endpoint": f"{self.url}/token"}
        )

    def _authorize_one(self, request: Request, name: str) -> Response:
        require(request.query.get("scope", "").endswith(f":{self._known(name).resource_id}"), "another resource's")
        return self._authorize(request)

    def _known(self, name: str) -> Authorisation:
        demand(name in self.authorisations, "RESOURCE_UNKNOWN", "no such authorisation", 404)
        return self.authorisations[name]

    def _resource(self, request: Request, resource_id: str) -> Resource:
        if self.dialect.sca == "oauth" and bearer(request) in self.grants:
            return super()._resource(request, resource_id)
        self._check_pre_step(request)
        demand(resource_id in self.resources, "RESOURCE_UNKNOWN", "no such resource", 404)
        return self.resources[resource_id]

    def _check_consent(self, request: Request) -> None:
        if self.dialect.sca == "oauth":
            super()._check_consent(request)
        elif not self.dialect.consents:
            self._grant(request)
        else:
            self._check_pre_step(request)
            consent = self.resources.get(request.headers.get("consent-id", ""))
            demand(consent and consent.service == "AIS", "CONSENT_UNKNOWN", "no such consent", 403)
            demand(consent and consent.approved, "CONSENT_INVALID", "the consent is not valid")
            demand(not self.switches.expired_token, "CONSENT_EXPIRED", "the consent has expired")

    def _check_user_headers(self, request: Request) -> None:
        if self.dialect.sca != "decoupled":
            demand("tpp-redirect-uri" in request.headers, "FORMAT_ERROR", "missing: tpp-redirect-uri", 400)
        elif self.dialect.pre_step != "user":
            demand("psu-id" in request.headers, "FORMAT_ERROR", "missing: psu-id", 400)

    def _check_pre_step(self, request: Request) -> None:
        self._check_sender(request)
        if self.dialect.pre_step == "user":
            self._grant(request)
        elif self.dialect.pre_step == "application":
            demand(self.now() < self._application_tokens.get(bearer(request), 0), "TOKEN_EXPIRED", "no live token")
        else:
            demand("authorization" not in request.headers, "TOKEN_UNKNOWN", "this call takes no token")
