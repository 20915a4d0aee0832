"""Vipps MobilePay's ePayment API."""

import json
import re
import uuid
from collections.abc import Callable
from functools import partial
from typing import Any

from token_broker_tools.simulators import webhooks
from token_broker_tools.simulators.base import bearer, require
from token_broker_tools.simulators.merchants.base import Payment, PaymentProvider, field
from token_broker_tools.web import Request, Response, json_response

SERIAL_NUMBER = "123456"

_PAYMENTS = "/epayment/v1/payments"
_STATE = {None: "CREATED", True: "AUTHORIZED", False: "ABORTED"}


class Vipps(PaymentProvider):
    TITLE = "Vipps MobilePay"
    subscription_key = ""
    token_life = 3600

    def add_routes(self) -> None:
        self.tokens: dict[str, float] = {}  # when each expires
        self._by_key: dict[str, tuple[tuple[str, bytes], Response]] = {}
        self.route("POST", "/accesstoken/get", self._token)
        self.route("POST", _PAYMENTS, partial(self._once, self._create))
        self.route("GET", f"{_PAYMENTS}/([^/]+)", self._read)
        self.route("POST", f"{_PAYMENTS}/([^/]+)/(capture|refund)", partial(self._once, self._modify))

    def _require_unit(self, request: Request) -> None:
        unit = request.headers.get("ocp-apim-subscription-key"), request.headers.get("merchant-serial-number")
        require(unit == (self.subscription_key, SERIAL_NUMBER), "wrong subscription key or sales unit", status=401)

    def _token(self, request: Request) -> Response:
        self._require_unit(request)
        client = request.headers.get("client_id"), request.headers.get("client_secret")
        require(client == self.account[:2], "wrong client", "unauthorized_client", 401)
        require(not request.body, "this call has no body")
        self.tokens[token := self.issue("access")] = self.now() + self.token_life
        self.ledger["tokens"] += 1
        return json_response({"token_type": "Bearer", "expires_in": str(self.token_life), "access_token": token})

    def _require_token(self, request: Request) -> None:
        self._require_unit(request)
        is_live = self.now() < self.tokens.get(bearer(request), 0) and not self.switches.expired_token
        require(is_live, "the token is unknown or has expired", "invalid_token", 401)
        require("client_secret" not in request.headers, "the secret belongs in the token request alone")

    def _once(self, action: Callable[..., Response], request: Request, *parts: str) -> Response:
        self._require_token(request)
        require(0 < len(key := request.headers.get("idempotency-key", "")) <= 50, "Idempotency-Key is missing")
        if key not in self._by_key:
            self._by_key[key] = (request.path, request.body), action(request, *parts)
        require(self._by_key[key][0] == (request.path, request.body), "the key has another request", status=409)
        return self._by_key[key][1]

    def _create(self, request: Request) -> Response:
        body = request.json()
        require(re.fullmatch("[A-Za-z0-9-]{8,64}", reference := str(body.get("reference"))), "wrong reference")
        require(reference not in self.payments, "the reference is used", status=409)
        require(field(body, "paymentMethod", "type") and body.get("userFlow"), "paymentMethod or userFlow is missing")
        require(isinstance(body.get("returnUrl"), str), "returnUrl is missing")
        amount, currency = field(body, "amount", "value"), field(body, "amount", "currency")
        _, page = self.create(request, amount, currency, self._decided, reference)
        return json_response({"reference": reference, "redirectUrl": page}, 201)

    def _decided(self, payment: Payment) -> str:
        self._announce(payment, _STATE[payment.approved], payment.amount)
        return str(payment.request["returnUrl"])

    def _read(self, request: Request, reference: str) -> Response:
        self._require_token(request)
        return json_response(self._view(self.find(reference)))

    def _modify(self, request: Request, reference: str, what: str) -> Response:
        payment, amount = self.find(reference), field(request.json(), "modificationAmount", "value")
        change, name = (self.capture, "CAPTURED") if what == "capture" else (self.refund, "REFUNDED")
        self._announce(payment, name, change(payment, amount))
        return json_response(self._view(payment))

    def _view(self, payment: Payment) -> dict[str, Any]:
        amount = payment.request["amount"]
        sums = {"authorized": payment.amount * bool(payment.approved), "captured": payment.captured}
        sums["refunded"] = payment.refunded
        aggregate = {f"{name}Amount": amount | {"value": value} for name, value in sums.items()}
        return {"reference": payment.id, "state": _STATE[payment.approved], "amount": amount, "aggregate": aggregate}

    def _announce(self, payment: Payment, name: str, value: int) -> None:
        event = {"msn": SERIAL_NUMBER, "reference": payment.id, "pspReference": str(uuid.uuid4()), "name": name}
        body = json.dumps(event | {"amount": payment.request["amount"] | {"value": value}, "success": True}).encode()
        self.notify(lambda secret: webhooks.vipps(self.account.webhook_url, secret, body, self.now()))
