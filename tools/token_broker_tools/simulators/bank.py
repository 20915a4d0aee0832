"""A bank's Berlin Group API, with OAuth. Every call needs the TLS client certificate and a signature."""

import base64
import hashlib
import re
import uuid
from dataclasses import dataclass, field
from typing import Any

from cryptography import x509
from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import padding, rsa

from token_broker_tools.simulators.bank_oauth import AuthorizationServer, Grant
from token_broker_tools.simulators.base import Refusal, World, bearer
from token_broker_tools.web import Request, Response, json_response

_PAYMENTS = "(?:bulk-|periodic-)?payments/[a-z0-9.-]+"
PATHS = {"AIS": "consents", "PIS": _PAYMENTS, "SBS": "signing-baskets"}
_REQUIRED = {
    "AIS": ("access", "recurringIndicator", "validUntil", "frequencyPerDay", "combinedServiceIndicator"),
    "PIS": ("debtorAccount", "instructedAmount", "creditorAccount", "creditorName"),
    "SBS": (),
}
_PRODUCTS = ("sepa-credit-transfers", "instant-sepa-credit-transfers", "cross-border-credit-transfers")
_AMOUNT = {"currency": "[A-Z]{3}", "amount": r"[0-9]{1,14}(\.[0-9]{1,3})?"}
_ID_FIELD = {"AIS": "consentId", "PIS": "paymentId", "SBS": "basketId"}
_ACCOUNTS = {
    "current": {"iban": "HU00000000000000000000000001", "currency": "HUF", "name": "Current account"},
    "savings": {"iban": "HU00000000000000000000000002", "currency": "HUF", "name": "Savings"},
}
_TRANSACTIONS, _PAGE = 5, 2


@dataclass
class Resource:
    service: str
    content: dict[str, Any]
    approved: bool = False
    ended: str | None = None  # the status of one that was refused or deleted
    on_the_way: list[str] = field(default_factory=list)  # what an approved payment shows, once each, before ACSC

    def status(self) -> dict[str, str]:
        if self.service == "AIS":
            return {"consentStatus": self.ended or ("valid" if self.approved else "received")}
        if self.approved and self.on_the_way:
            return {"transactionStatus": self.on_the_way.pop(0)}
        return {"transactionStatus": self.ended or ("ACSC" if self.approved else "RCVD")}


def demand(condition: object, code: str, text: str, status: int = 401) -> None:
    if not condition:
        raise Refusal(json_response({"tppMessages": [{"category": "ERROR", "code": code, "text": text}]}, status))


class Bank(AuthorizationServer):
    SIGNED = True

    def __init__(
        self,
        world: World,
        url: str,
        browser_url: str,
        client_id: str,
        redirect_uri: str,
        magnet: bool,
        ca: x509.Certificate,
    ) -> None:
        super().__init__(world, url, browser_url, client_id, redirect_uri, magnet)
        self.resources: dict[str, Resource] = {}
        self._ca = ca
        for service, path in PATHS.items():
            self.route("POST", f"/v1/{path}", lambda request, service=service: self._create(request, service))
            self.route("GET", f"/v1/{path}/([^/]+)(/status)?", self._read)
            self.route("DELETE", f"/v1/{path}/([^/]+)", self._delete)
        self.route("GET", "/v1/accounts", self._accounts)
        self.route("GET", "/v1/accounts/([^/]+)(?:/(balances|transactions))?", self._account)

    def approved(self, grant: Grant) -> None:
        # An id that was not made here stands for a resource which the app has created by other means.
        self.execute(self.resources.setdefault(grant.resource_id, Resource(grant.service, {})))

    def execute(self, resource: Resource) -> None:
        self.ledger["payments"] += resource.service == "PIS" and not resource.approved
        resource.approved = True
        for member in (*resource.content.get("paymentIds", ()), *resource.content.get("consentIds", ())):
            self.execute(self.resources[member])

    def _create(self, request: Request, service: str) -> Response:
        self._check_sender(request)
        demand("tpp-redirect-uri" in request.headers, "FORMAT_ERROR", "missing: tpp-redirect-uri", 400)
        return json_response(self._new_resource(request, service)[1] | {"_links": {}}, 201)

    def _new_resource(self, request: Request, service: str) -> tuple[str, dict[str, Any]]:
        """Gives its id, and the reply's fields."""
        content, is_xml = request.json(), request.path.endswith("/pain.001-sepa-credit-transfers")
        missing = [name for name in _REQUIRED[service] if name not in content and not is_xml]
        missing += ["psu-ip-address"] * ("psu-ip-address" not in request.headers)
        demand(not missing, "FORMAT_ERROR", f"missing: {', '.join(missing)}", 400)
        if is_xml:
            well_formed = request.headers.get("content-type") == "application/xml" and request.body.startswith(b"<")
            demand(well_formed, "FORMAT_ERROR", "this product is XML", 400)
        elif service == "PIS":
            amount = content["instructedAmount"] if isinstance(content["instructedAmount"], dict) else {}
            well_formed = all(
                isinstance(amount.get(name), str) and re.fullmatch(form, amount[name]) for name, form in _AMOUNT.items()
            )
            demand(well_formed, "FORMAT_ERROR", "instructedAmount needs currency and amount, as text", 400)
            demand(request.path.rpartition("/")[2] in _PRODUCTS, "PRODUCT_UNKNOWN", "no such payment product", 404)
        if service == "SBS":
            members = [*content.get("paymentIds", ()), *content.get("consentIds", ())]
            demand(members and all(each in self.resources for each in members), "RESOURCE_UNKNOWN", "members", 400)
            demand(
                request.headers.get("tpp-explicit-authorisation-preferred") == "true", "FORMAT_ERROR", "explicit", 400
            )
        self.resources[resource_id := str(uuid.uuid4())] = resource = Resource(service, content)
        self.ledger[f"{service} created"] += 1
        return resource_id, {_ID_FIELD[service]: resource_id, **resource.status()}

    def _read(self, request: Request, resource_id: str, only_status: str | None) -> Response:
        resource = self._resource(request, resource_id)
        return json_response(resource.status() if only_status else resource.content | resource.status())

    def _delete(self, request: Request, resource_id: str) -> Response:
        resource = self._resource(request, resource_id)
        resource.approved, resource.ended = False, "terminatedByTpp" if resource.service == "AIS" else "CANC"
        self.ledger[f"{resource.service} deleted"] += 1
        return Response(204)

    def _resource(self, request: Request, resource_id: str) -> Resource:
        demand(self._grant(request).resource_id == resource_id, "RESOURCE_UNKNOWN", "not this token's", 403)
        return self.resources[resource_id]

    def _accounts(self, request: Request) -> Response:
        self._check_consent(request)
        return json_response({"accounts": [{"resourceId": name, **account} for name, account in _ACCOUNTS.items()]})

    def _account(self, request: Request, name: str, part: str | None) -> Response:
        self._check_consent(request)
        demand(name in _ACCOUNTS, "RESOURCE_UNKNOWN", "no such account", 404)
        if part is None:
            return json_response({"account": _ACCOUNTS[name]})
        if part == "balances":
            balance = {"balanceType": "closingBooked", "balanceAmount": {"currency": "HUF", "amount": "250000"}}
            return json_response({"balances": [balance]})
        page = request.query.get("page", "0")
        demand(
            "bookingStatus" in request.query and re.fullmatch("[0-9]{1,3}", page),
            "FORMAT_ERROR",
            "bookingStatus is needed",
            400,
        )
        first = int(page) * _PAGE
        booked = [
            {"transactionId": f"t{n}", "transactionAmount": {"currency": "HUF", "amount": f"-{(n + 1) * 1000}"}}
            for n in range(first, min(first + _PAGE, _TRANSACTIONS))
        ]
        href = f"{self.url}{request.path}?bookingStatus=booked&page={int(page) + 1}"
        links = {"next": {"href": href}} if first + _PAGE < _TRANSACTIONS else {}
        return json_response({"transactions": {"booked": booked, "_links": links}})

    def _check_consent(self, request: Request) -> None:
        grant = self._grant(request)
        mine = grant.service == "AIS" and request.headers.get("consent-id") == grant.resource_id
        demand(mine, "CONSENT_UNKNOWN", "Consent-ID is not this token's", 403)
        demand(self.resources[grant.resource_id].approved, "CONSENT_INVALID", "the consent is not valid")
        self.ledger["attended reads" if "psu-ip-address" in request.headers else "unattended reads"] += 1

    def _grant(self, request: Request) -> Grant:
        self._check_sender(request)
        demand(bearer(request) in self.grants, "TOKEN_UNKNOWN", "the token is unknown")
        grant = self.grants[bearer(request)]
        demand(not grant.revoked and grant.access_token == bearer(request), "TOKEN_INVALID", "the token is revoked")
        demand(self.now() < grant.expires_at and not self.switches.expired_token, "TOKEN_EXPIRED", "it has expired")
        return grant

    def _check_sender(self, request: Request) -> None:
        headers = request.headers
        demand(self.has_our_certificate(request), "CERTIFICATE_MISSING", "no TLS client certificate")
        demand(re.fullmatch(r"[0-9a-f-]{36}", headers.get("x-request-id", "")), "FORMAT_ERROR", "X-Request-ID", 400)
        if not self.SIGNED:
            return
        demand({"signature", "digest", "tpp-signature-certificate"} <= headers.keys(), "SIGNATURE_MISSING", "unsigned")
        digest = "SHA-256=" + base64.b64encode(hashlib.sha256(request.body).digest()).decode()
        try:
            signed = headers["digest"] == digest and self._signature_holds(headers)
        except (InvalidSignature, KeyError, ValueError):
            signed = False
        demand(signed, "SIGNATURE_INVALID", "the digest or the signature is wrong")

    def _signature_holds(self, headers: dict[str, str]) -> bool:
        fields = dict(re.findall(r'(\w+)="([^"]*)"', headers["signature"]))
        certificate = x509.load_der_x509_certificate(base64.b64decode(headers["tpp-signature-certificate"]))
        certificate.verify_directly_issued_by(self._ca)
        names, key = fields["headers"].split(), certificate.public_key()
        serial, _, issuer = fields["keyId"].removeprefix("SN=").partition(",CA=")
        if not isinstance(key, rsa.RSAPublicKey):
            return False
        text = "\n".join(f"{name}: {headers[name]}" for name in names).encode()
        key.verify(base64.b64decode(fields["signature"]), text, padding.PKCS1v15(), hashes.SHA256())
        return (
            fields["algorithm"] == "rsa-sha256"
            and headers.keys() & {"digest", "x-request-id", "tpp-redirect-uri", "psu-id"} <= set(names)
            and int(serial, 16) == certificate.serial_number
            and issuer == certificate.issuer.rfc4514_string().replace(" ", "%20")
        )
