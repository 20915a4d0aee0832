"""An API Gateway event (payload 2.0), read with its limits."""

import base64
import re
from collections.abc import Mapping
from typing import Any
from urllib.parse import parse_qsl

from token_broker.core import limits
from token_broker.core.errors import BrokerError, Code

_IDEMPOTENCY_KEY = re.compile(r"[!-~]{1,255}")


class Request:
    def __init__(self, event: Mapping[str, Any]) -> None:
        self._event = event
        self._context = event["requestContext"]
        self.route: str = event["routeKey"]
        self.method: str = self._context["http"]["method"]
        self.source_ip: str = self._context["http"]["sourceIp"]
        self.domain: str = self._context["domainName"]
        self.raw_path: str = event["rawPath"]
        self.raw_query: str = event.get("rawQueryString") or ""
        self.path: Mapping[str, str] = event.get("pathParameters") or {}
        self.headers = {name.lower(): value for name, value in (event.get("headers") or {}).items()}

    def claims(self) -> Mapping[str, Any]:
        """What the gateway's authorizer has verified; empty where none has run."""
        return ((self._context.get("authorizer") or {}).get("jwt") or {}).get("claims") or {}

    def public_url(self, environ: Mapping[str, str], path: str) -> str:
        """The gateway leaves a custom domain's base path out of the event, so the stack tells us the URL."""
        return (environ.get("PUBLIC_BASE_URL") or f"https://{self.domain}").rstrip("/") + path

    def body(self, limit: int) -> bytes:
        """The bytes as they were sent."""
        text = self._event.get("body") or ""
        try:
            body = base64.b64decode(text) if self._event.get("isBase64Encoded") else text.encode()
        except ValueError:
            raise BrokerError(Code.invalid_request, "the body is not validly encoded") from None
        if len(body) > limit:
            raise BrokerError(Code.too_large, f"the body is larger than {limits.in_words(limit)}")
        return body

    def query(self) -> list[tuple[str, str]]:
        try:
            return parse_qsl(self.raw_query, keep_blank_values=True, errors="strict", max_num_fields=100)
        except ValueError:
            detail = "the query is not UTF-8 or has more than 100 parameters"
            raise BrokerError(Code.invalid_request, detail) from None

    def parameter(self, name: str) -> str | None:
        values = [value for key, value in self.query() if key == name]
        if len(values) > 1:
            raise BrokerError(Code.invalid_request, f"the query has `{name}` more than once")
        return values[0] if values else None

    def idempotency_key(self) -> str | None:
        key: str | None = self.headers.get("idempotency-key")
        if key is not None and not _IDEMPOTENCY_KEY.fullmatch(key):
            raise BrokerError(Code.invalid_request, "Idempotency-Key must be 1 to 255 visible ASCII characters")
        return key
