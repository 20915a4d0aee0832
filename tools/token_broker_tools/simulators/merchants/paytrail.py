"""Paytrail. It has no idempotency key, and here a repeated stamp makes a second payment."""

import uuid
from collections.abc import Callable
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from typing import Any

from token_broker_tools.simulators import webhooks
from token_broker_tools.simulators.base import require
from token_broker_tools.simulators.merchants.base import Payment, PaymentProvider, field
from token_broker_tools.web import Request, Response, json_response

_STATUS = {None: "new", True: "ok", False: "fail"}


class Paytrail(PaymentProvider):
    TITLE = "Paytrail"

    def add_routes(self) -> None:
        self._nonces: set[str] = set()
        self.route("POST", "/payments", partial(self._signed, self._create))
        self.route("GET", "/payments/([^/]+)", partial(self._signed, self._read))
        self.route("POST", "/payments/([^/]+)/refund", partial(self._signed, self._refund))

    def _signed(self, action: Callable[..., Response], request: Request, *transaction: str) -> Response:
        headers, secret = request.headers, self.account.secret
        require(headers.get("checkout-account") == self.account.client_id, "unknown account", status=401)
        require(headers.get("checkout-algorithm") in ("sha256", "sha512"), "unknown algorithm", status=401)
        expected = webhooks.paytrail_signature(secret, headers, request.body)
        require(headers.get("signature") == expected, "wrong signature", status=401)
        require(headers.get("checkout-method") == request.method, "checkout-method is not the method")
        require(headers.get("checkout-transaction-id") == next(iter(transaction), None), "wrong transaction header")
        require(headers.get("checkout-nonce", "") not in {"", *self._nonces}, "the nonce is used", status=401)
        sent_at = datetime.fromisoformat(headers.get("checkout-timestamp", "1970-01-01T00:00:00Z")).timestamp()
        require(abs(self.now() - sent_at) < 300, "the timestamp is stale", status=401)
        require(not request.body or headers.get("content-type") == "application/json; charset=utf-8", "wrong type")
        self._nonces.add(headers["checkout-nonce"])
        reply = action(request, *transaction)
        own = {name: headers[name] for name in ("checkout-account", "checkout-algorithm")}
        own |= {"checkout-nonce": uuid.uuid4().hex, "checkout-timestamp": f"{datetime.fromtimestamp(self.now(), UTC)}"}
        signature = webhooks.paytrail_signature(secret, own, reply.body)
        return replace(reply, headers=reply.headers | own | {"signature": signature})

    def _create(self, request: Request) -> Response:
        body = request.json()
        needed = [("stamp",), ("reference",), ("language",), ("customer", "email")]
        for names in [*needed, ("redirectUrls", "success"), ("redirectUrls", "cancel")]:
            require(isinstance(field(body, *names), str), f"{'.'.join(names)} is missing")
        require(body.get("currency") == "EUR", "the currency must be EUR")
        self.confidential.add(body["customer"]["email"])
        payment, page = self.create(request, body.get("amount"), "EUR", self._decided)
        return json_response({"transactionId": payment.id, "href": page, "reference": body["reference"]}, 201)

    def _decided(self, payment: Payment) -> str:
        payment.captured = payment.amount if payment.approved else 0
        asked, outcome = payment.request, "success" if payment.approved else "cancel"
        fields = self._fields(payment.id, payment.amount, asked["stamp"], _STATUS[payment.approved])
        fields["checkout-reference"] = asked["reference"]
        self._call_back(field(asked, "callbackUrls", outcome), fields)
        return webhooks.paytrail(asked["redirectUrls"][outcome], self.account.secret, fields).url

    def _read(self, _request: Request, payment_id: str) -> Response:
        payment = self.find(payment_id)
        about = {name: payment.request[name] for name in ("amount", "currency", "stamp", "reference")}
        return json_response({"transactionId": payment.id, "status": _STATUS[payment.approved], **about})

    def _refund(self, request: Request, payment_id: str) -> Response:
        body, refund_id = request.json(), str(uuid.uuid4())
        require(isinstance(url := field(body, "callbackUrls", "success"), str), "callbackUrls is missing")
        amount = self.refund(self.find(payment_id), body.get("amount"))
        self._call_back(url, self._fields(refund_id, amount, str(body.get("refundStamp", refund_id)), "ok"))
        return json_response({"transactionId": refund_id, "status": "ok", "provider": "nordea"}, 201)

    def _fields(self, transaction_id: str, amount: int, stamp: str, status: str) -> dict[str, str]:
        fields = {"account": self.account.client_id, "algorithm": "sha256", "amount": str(amount), "stamp": stamp}
        fields |= {"transaction-id": transaction_id, "status": status, "provider": "nordea"}
        return {f"checkout-{name}": value for name, value in fields.items()}

    def _call_back(self, url: Any, fields: dict[str, str]) -> None:
        if isinstance(url, str):
            self.notify(lambda secret: webhooks.paytrail(url, secret, fields))
