"""Replies in the gateway's form, and problem documents (RFC 9457)."""

import base64
from collections.abc import Mapping
from typing import Any

import msgspec
from msgspec import Struct

from token_broker.core.errors import BrokerError

_ALWAYS = {"Cache-Control": "no-store", "X-Content-Type-Options": "nosniff", "Referrer-Policy": "no-referrer"}


class Reply(Struct, frozen=True):
    status: int
    body: str | bytes = ""
    headers: Mapping[str, str] = {}

    def for_gateway(self, request_id: str, further_headers: Mapping[str, str] = {}) -> dict[str, Any]:
        body = self.body
        return {
            "statusCode": self.status,
            "headers": {**_ALWAYS, "Broker-Request-Id": request_id, **self.headers, **further_headers},
            "body": base64.b64encode(body).decode() if isinstance(body, bytes) else body,
            "isBase64Encoded": isinstance(body, bytes),
        }


class Problem(Struct, frozen=True):
    """An RFC 9457 problem document. Branch on `code`; `detail` is for people."""

    type: str
    title: str
    status: int
    code: str
    detail: str
    retryable: bool
    request_id: str


def json_reply(status: int, value: object, headers: Mapping[str, str] = {}) -> Reply:
    return Reply(status, msgspec.json.encode(value).decode(), {"Content-Type": "application/json", **headers})


def problem_reply(error: BrokerError, request_id: str) -> Reply:
    code = error.code
    title = code.name.replace("_", " ").capitalize()
    problem = Problem(
        f"urn:token-broker:{code.name}", title, code.status, code.name, error.detail, code.retryable, request_id
    )
    headers = {"Content-Type": "application/problem+json", "Broker-Error": code.name, **error.headers}
    if code.retryable:
        headers["Retry-After"] = str(error.retry_after)
    return json_reply(code.status, problem, headers)
