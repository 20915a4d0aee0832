"""Worldline Direct's hosted checkout."""

import json
import uuid
from collections.abc import Callable
from email.utils import parsedate_to_datetime
from functools import partial
from typing import Any
from urllib.parse import unquote, urlsplit

from token_broker_tools.simulators import webhooks
from token_broker_tools.simulators.base import require
from token_broker_tools.simulators.merchants.base import Payment, PaymentProvider, field
from token_broker_tools.web import Request, Response, json_response

MERCHANT_ID = "shop"

_KEY_LIFE = 86400


class Direct(PaymentProvider):
    TITLE = "Worldline Direct"

    def add_routes(self) -> None:
        self._by_key: dict[str, tuple[float, Response]] = {}
        base = f"/v2/{MERCHANT_ID}"
        self.route("POST", f"{base}/hostedcheckouts", partial(self._signed, self._create))
        self.route("GET", f"{base}/payments/([^/]+)", partial(self._signed, self._read))
        self.route("POST", f"{base}/payments/([^/]+)/(capture|refund)", partial(self._signed, self._modify))

    def _signed(self, action: Callable[..., Response], request: Request, *parts: str) -> Response:
        headers = request.headers
        text = f"{request.method}\n{headers.get('content-type', '')}\n{headers.get('date')}\n"
        text += "".join(f"{name}:{headers[name]}\n" for name in sorted(headers) if name.startswith("x-gcs"))
        text += f"{urlsplit(self.url).path}{request.path}{request.raw_query and '?'}{unquote(request.raw_query)}\n"
        expected = f"GCS v1HMAC:{self.account.client_id}:{webhooks.b64(webhooks.mac(self.account.secret, text))}"
        require("date" in headers and headers.get("authorization") == expected, "wrong signature", status=403)
        require(abs(parsedate_to_datetime(headers["date"]).timestamp() - self.now()) < 300, "stale date", status=403)
        if (key := headers.get("x-gcs-idempotence-key")) is None:
            return action(request, *parts)
        require(len(key) <= 40, "the idempotence key is too long")
        if self._by_key.get(key, (0, None))[0] <= self.now():  # the first outcome stands, whatever the body
            self._by_key[key] = self.now() + _KEY_LIFE, action(request, *parts)
        return self._by_key[key][1]

    def _create(self, request: Request) -> Response:
        body = request.json()
        require(isinstance(field(body, "hostedCheckoutSpecificInput", "returnUrl"), str), "returnUrl is missing")
        amount, currency = (field(body, "order", "amountOfMoney", name) for name in ("amount", "currencyCode"))
        payment, page = self.create(request, amount, currency, self._decided)
        return json_response({"hostedCheckoutId": payment.id, "redirectUrl": page, "RETURNMAC": uuid.uuid4().hex})

    def _decided(self, payment: Payment) -> str:
        self._announce(payment)
        return str(payment.request["hostedCheckoutSpecificInput"]["returnUrl"])

    def _read(self, _request: Request, payment_id: str) -> Response:
        return json_response(self._view(self.find(payment_id)))

    def _modify(self, request: Request, payment_id: str, what: str) -> Response:
        payment = self.find(payment_id)
        if what == "capture":
            self.capture(payment, request.json().get("amount"))
        else:
            self.refund(payment, field(request.json(), "amountOfMoney", "amount"))
        self._announce(payment)
        return json_response(self._view(payment), 201)

    def _view(self, payment: Payment) -> dict[str, Any]:
        status = {None: "CREATED", True: "PENDING_CAPTURE", False: "CANCELLED"}[payment.approved]
        status = "REFUNDED" if payment.refunded else "CAPTURED" if payment.captured else status
        output = {"amountOfMoney": payment.request["order"]["amountOfMoney"]}
        return {"id": payment.id, "status": status, "paymentOutput": output}

    def _announce(self, payment: Payment) -> None:
        view = self._view(payment)
        event = {"id": str(uuid.uuid4()), "merchantId": MERCHANT_ID, "type": f"payment.{view['status'].lower()}"}
        body = json.dumps(event | {"payment": view}).encode()
        self.notify(lambda secret: webhooks.worldline(self.account.webhook_url, secret, body))
