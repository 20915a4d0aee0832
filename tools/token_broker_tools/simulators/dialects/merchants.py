"""The payment providers, for one merchant's own account."""

from collections.abc import Callable
from functools import partial

from token_broker_tools.simulators.base import require
from token_broker_tools.simulators.merchants.direct import Direct
from token_broker_tools.simulators.merchants.paytrail import Paytrail
from token_broker_tools.simulators.merchants.vipps import Vipps
from token_broker_tools.web import Request, Response


class OwnPaytrail(Paytrail):
    algorithm = "sha256"

    def _signed(self, action: Callable[..., Response], request: Request, *transaction: str) -> Response:
        require(request.headers.get("checkout-algorithm") == self.algorithm, f"use {self.algorithm}", status=401)
        return super()._signed(action, request, *transaction)


class OwnVipps(Vipps):
    unit: tuple[str | None, str | None] = (None, None)  # the subscription key and the serial number

    def _require_unit(self, request: Request) -> None:
        unit = request.headers.get("ocp-apim-subscription-key"), request.headers.get("merchant-serial-number")
        require(unit == self.unit, "wrong subscription key or sales unit", status=401)


class OwnDirect(Direct):
    """The merchant's id is in each call's path and in no setting, so any is taken."""

    def add_routes(self) -> None:
        self._by_key = {}
        self.route("POST", "/v2/[^/]+/hostedcheckouts", partial(self._signed, self._create))
        self.route("GET", "/v2/[^/]+/payments/([^/]+)", partial(self._signed, self._read))
        self.route("POST", "/v2/[^/]+/payments/([^/]+)/(capture|refund)", partial(self._signed, self._modify))
