"""The bank's API: creating a resource, the way in which it is approved, and who may read what."""

import uuid
from functools import partial
from typing import Any
from urllib.parse import urlencode

from token_broker_tools.simulators.bank import PATHS, Resource, demand
from token_broker_tools.simulators.bank_links import Authorisation
from token_broker_tools.simulators.bank_oauth import QUESTIONS, Grant
from token_broker_tools.simulators.dialects.bank.oauth import USER, OAuthBank
from token_broker_tools.simulators.dialects.bank.sender import well_formed
from token_broker_tools.web import Request, Response, json_response

_OPERATIONS = {"AIS": "consents", "PIS": "payments", "SBS": "baskets"}


class DialectBank(OAuthBank):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._creations: dict[str, Request] = {}  # by the name of the authorisation that each began
        at = self.at.operations
        for service, path in PATHS.items():
            base = at[_OPERATIONS[service]]
            self.serve("POST", base, partial(self._create, service=service), f"/{path}")
            self.serve("GET", base, self._read, f"/{path}/([^/]+)()")
            self.serve(
                "GET", at["payment_status"] if service == "PIS" else base, self._read, f"/{path}/([^/]+)(/status)"
            )
            self.serve("DELETE", base, self._delete, f"/{path}/([^/]+)")
            self.serve("POST", base, self._start, f"/{path}/([^/]+)/authorisations")
            self.serve("GET", base, self._sca_status, f"/{path}/[^/]+/authorisations/([^/]+)")
            self.serve("PUT", base, self._confirm, f"/{path}/[^/]+/authorisations/([^/]+)")
        self.serve("GET", at["accounts"], self._accounts, "/accounts")
        self.serve("GET", at["accounts"], self._account, "/accounts/([^/]+)(?:/(balances))?")
        self.serve("GET", at["transactions"], self._account, "/accounts/([^/]+)/(transactions)")
        self.serve("GET", at["transactions"], self._transaction, "/accounts/[^/]+/transactions/([^/]+)")
        self.route("GET", "/approve/([^/]+)", self._approval_page, browser=True)

    def approved(self, grant: Grant) -> None:
        if any(each.resource_id == grant.resource_id for each in self.authorisations.values()):
            super().approved(grant)
        elif grant.resource_id:
            self.execute(self.resources.setdefault(grant.resource_id, Resource(grant.service, {})))

    def _create(self, request: Request, service: str) -> Response:
        token = self.sender.token_in(request)
        if self.rules.authorize_by == "refusal" and token and token not in (*self.grants, *self._application_tokens):
            self._check_sender(request)
            return json_response({"result": {"url": f"{self.browser_url}/login"}}, 401)
        self._check_pre_step(request)
        self._check_user_headers(request)
        demand(self.services[service].approach != "token", "SERVICE_INVALID", "there are no consents", 405)
        resource_id, fields = self._new_resource(request, service)
        path = f"{request.path}/{resource_id}/authorisations"
        if self.rules.explicit_start:
            return json_response(fields | {"_links": {}}, 201)
        if request.headers.get("tpp-explicit-authorisation-preferred") == "true":
            return json_response(fields | {"_links": {"startAuthorisation": {"href": self.url + path}}}, 201)
        return json_response(fields | self._authorisation(request, path, resource_id), 201)

    def _authorisation(self, request: Request, path: str, resource_id: str) -> dict[str, Any]:
        name, service = str(uuid.uuid4()), self.resources[resource_id].service
        self.authorisations[name] = authorisation = Authorisation(resource_id)
        self._creations[name] = request
        fields, links = {"authorisationId": name, "scaStatus": "received"}, {"scaStatus": f"{self.url}{path}/{name}"}
        if self.dialect.confirmation and not self.rules.always_confirm:
            links["confirmation"] = links["scaStatus"]
        if self._is_decoupled(request):  # the page stands for the bank's app on the user's phone
            question = f"An app asks to {QUESTIONS[service]}."
            self.ask(question, lambda approved: self._in_the_app(authorisation, approved), resource_id)
            fields["psuMessage"] = "Open your bank's app, and approve the request there."
        elif self.services[service].approach == "links" and self.rules.plain_redirect:
            links["scaRedirect"] = f"{self.browser_url}/approve/{name}"
        elif self.services[service].approach == "links":
            links["scaOAuth"] = f"{self.url}/sca-metadata/{name}"
        return fields | {"_links": {each: {"href": href} for each, href in links.items()}}

    def _is_decoupled(self, request: Request) -> bool:
        """After a login, a bank with no page of its own has only its app left."""
        has_no_page = self.rules.pre_step == "user" and not self.rules.plain_redirect
        return has_no_page or request.headers.get("tpp-decoupled-preferred") == "true"

    def _approval_page(self, request: Request, name: str) -> Response:
        authorisation, headers = self._known(name), self._creations[name].headers
        well_formed(("state" in request.query) == self.rules.state_in_link, "state")

        def decided(approved: bool) -> Response:
            self._decided(authorisation, approved=approved)
            success, added = headers["tpp-redirect-uri"], dict(request.query)
            if approved and self.dialect.confirmation:
                added[self.rules.confirmation_parameter] = authorisation.code = self.issue("code")
            link = success if approved else headers.get("tpp-nok-redirect-uri", success)
            if not approved and self.rules.state_in_link:
                link, added = success, added | {"error": "access_denied"}
            query = f"{'&' if '?' in link else '?'}{urlencode(added)}" if added else ""
            return Response(303, headers={"Location": link + query})

        return self.ask(f"An app asks to {QUESTIONS[self.resources[authorisation.resource_id].service]}.", decided)

    def _in_the_app(self, authorisation: Authorisation, approved: bool) -> Response:
        page = super()._in_the_app(authorisation, approved)
        if authorisation.status == "unconfirmed":  # there is no code to confirm it with
            authorisation.status = "finalised"
            self.execute(self.resources[authorisation.resource_id])
        return page

    def _confirm(self, request: Request, name: str) -> Response:
        authorisation = self._known(name)
        self._check_sender(request)
        demand(authorisation.status == "unconfirmed", "STATUS_INVALID", "there is nothing to confirm", 409)
        if authorisation.code is None:
            proven = self._grant(request).resource_id == authorisation.resource_id
        else:
            proven = request.json().get("confirmationCode") == authorisation.code
        demand(proven, "SCA_INVALID", "the token or the code is not this authorisation's", 400)
        authorisation.status = "finalised"
        self.execute(self.resources[authorisation.resource_id])
        return json_response({"scaStatus": "finalised"})

    def _transaction(self, request: Request, name: str) -> Response:
        self._check_consent(request)
        details = {"transactionId": name, "transactionAmount": {"currency": "HUF", "amount": "-1000"}}
        return json_response({"transactionsDetails": details})

    def _check_user_headers(self, request: Request) -> None:
        rules, headers = self.rules, request.headers
        prefers_the_app = headers.get("tpp-decoupled-preferred") == "true"
        well_formed(prefers_the_app or not rules.always_decoupled, "TPP-Decoupled-Preferred")
        well_formed(
            prefers_the_app or headers.get("tpp-redirect-uri", "").startswith(self.redirect_uri), "TPP-Redirect-URI"
        )
        well_formed(
            prefers_the_app or not rules.send_failure_uri or "tpp-nok-redirect-uri" in headers, "TPP-Nok-Redirect-URI"
        )
        well_formed(not prefers_the_app or rules.pre_step == "user" or "psu-id" in headers, "PSU-ID")
        well_formed(not rules.psu_id_from_token or rules.pre_step != "user" or headers.get("psu-id") == USER, "PSU-ID")
        well_formed(headers.get("psu-id-type") == rules.psu_id_type, "PSU-ID-Type")

    def _resource(self, request: Request, resource_id: str) -> Resource:
        demand(resource_id in self.resources, "RESOURCE_UNKNOWN", "no such resource", 404)
        if self.rules.user_token_for_resources:
            self._check_access(request, resource_id)
        else:
            self._check_application(request)
        return self.resources[resource_id]

    def _check_consent(self, request: Request) -> None:
        if self.services["AIS"].approach == "token":
            self._grant(request)
            return
        consent_id = request.headers.get("consent-id", "")
        self._check_access(request, consent_id)
        consent = self.resources.get(consent_id)
        demand(consent and consent.service == "AIS", "CONSENT_UNKNOWN", "no such consent", 403)
        demand(consent and consent.approved, "CONSENT_INVALID", "the consent is not valid")
        demand(not self.switches.expired_token, "CONSENT_EXPIRED", "the consent has expired")

    def _check_access(self, request: Request, resource_id: str) -> None:
        """A resource that a token was given for takes that token."""
        if any(grant.resource_id == resource_id for grant in self.grants.values()):
            demand(self._grant(request).resource_id == resource_id, "RESOURCE_UNKNOWN", "not this token's", 403)
        else:
            self._check_pre_step(request)

    def _check_pre_step(self, request: Request) -> None:
        if self.rules.pre_step == "user":
            self._grant(request)
        else:
            self._check_application(request)

    def _check_application(self, request: Request) -> None:
        self._check_sender(request)
        token = self.sender.token_in(request)
        if self.rules.pre_step == "application":
            demand(self.now() < self._application_tokens.get(token, 0), "TOKEN_EXPIRED", "no live token")
        else:
            demand(not token, "TOKEN_UNKNOWN", "this call takes no token")

    def _grant(self, request: Request) -> Grant:
        self._check_sender(request)
        token = self.sender.token_in(request)
        demand(token in self.grants, "TOKEN_UNKNOWN", "the token is unknown")
        grant = self.grants[token]
        demand(not grant.revoked and grant.access_token == token, "TOKEN_INVALID", "the token is revoked")
        demand(self.now() < grant.expires_at and not self.switches.expired_token, "TOKEN_EXPIRED", "it has expired")
        return grant

    def _check_sender(self, request: Request) -> None:
        self.sender.check_api_call(request)
