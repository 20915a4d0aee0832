"""The one error type, and how a reply becomes one."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeVar

import httpx

T = TypeVar("T")


@dataclass(eq=False)
class BrokerError(Exception):
    """Every failure, whether the broker, its gateway, a provider or the network caused it. Branch on `code`."""

    code: str
    detail: str
    status: int | None = None  # if a reply caused this
    retryable: bool = False  # the same call is safe and may work later; the client has used its own retries
    retry_after: int | None = None  # in seconds
    request_id: str | None = None  # finds the call in the broker's log; the gateway's own replies have none
    body: str | None = field(default=None, repr=False)  # a provider's own error, which may hold personal data
    idempotency_key: str | None = None  # with `outcome_unknown`; never send that call again under another

    def __post_init__(self) -> None:
        self.args = (self.code, self.detail)

    def __str__(self) -> str:
        return f"{self.code}: {self.detail}"


def error_for(reply: httpx.Response) -> BrokerError:
    """The broker's own errors have Broker-Error. Of the others, a provider's have Broker-Request-Id."""
    status, request_id = reply.status_code, reply.headers.get("Broker-Request-Id")
    wait = reply.headers.get("Retry-After", "")

    def error(code: str, detail: str, retryable: bool, body: str | None = None) -> BrokerError:
        return BrokerError(code, detail, status, retryable, int(wait) if wait.isdecimal() else None, request_id, body)

    if code := reply.headers.get("Broker-Error"):
        problem = _problem_in(reply)
        return error(code, str(problem.get("detail", code)), problem.get("retryable") is True)
    if request_id:
        detail = f"the provider answered {status}; its reply is in this error's body"
        return error("provider_error", detail, is_outage(status), reply.text)
    if status == 401:
        return error("unauthenticated", "the gateway refused the token; check its issuer and audience", False)
    if status == 429 or is_outage(status):
        code = "rate_limited" if status == 429 else "gateway_error"
        return error(code, f"the gateway answered {status}; repeat the call later", True)
    return error("gateway_error", f"the gateway answered {status}; check the URL", False)


def is_outage(status: int) -> bool:
    """Such a status leaves it open whether the call has acted."""
    return status == 408 or status >= 500


def read(reply: httpx.Response, record: Callable[[Any], T]) -> T:
    try:
        return record(reply.json() if reply.content else None)
    except (ValueError, LookupError, TypeError):
        detail = f"the reply has status {reply.status_code}, but is not the JSON that was expected"
        raise BrokerError("invalid_reply", detail, reply.status_code, body=reply.text) from None


def _problem_in(reply: httpx.Response) -> dict[str, Any]:
    try:
        return dict(reply.json())
    except (ValueError, TypeError):
        return {}
