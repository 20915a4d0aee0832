"""Passing a caller's request on to a provider, and the reply back.

Nothing is forwarded as it came. The path is decoded, checked and matched, the query is parsed and encoded
again, and the only headers kept are two that say what the body is.
"""

import re
from collections.abc import Mapping
from typing import Any
from urllib.parse import quote, unquote, urlencode

from msgspec import Struct

from token_broker.api.replies import Reply
from token_broker.api.request import Request
from token_broker.core import limits
from token_broker.core.config import SEGMENT
from token_broker.core.errors import BrokerError, Code, NoReply
from token_broker.core.secret import Secret
from token_broker.runtime.provider import Provider
from token_broker.wire.messages import Incoming, Outgoing

_SEGMENT = re.compile(SEGMENT)
_HEADER_VALUE = re.compile(r"[!-~](?:[ -~]{0,254}[!-~])?")
_METHODS = {"GET", "HEAD", "POST", "PUT", "PATCH", "DELETE"}
# Servers take these for a header, the method or the credentials. Compared without case, "-" and "_".
_RESERVED_PARAMETERS = {"accesstoken", "authorization", "consentid", "method", "httpmethod", "xhttpmethodoverride"}
_REPLY_HEADERS = {"content-type": "Content-Type", "retry-after": "Retry-After", "x-request-id": "X-Request-ID"}


class Passed(Struct, frozen=True):
    method: str
    path: str
    query: str
    headers: Mapping[str, str]
    body: bytes

    def __repr__(self) -> str:
        return f"Passed({self.method})"

    def to(self, base_url: str, headers: Mapping[str, str]) -> Outgoing:
        url = base_url + self.path + (f"?{self.query}" if self.query else "")
        return Outgoing(self.method, url, {**self.headers, **headers}, self.body)

    def matches(self, method: str, pattern: str, pinned: Mapping[str, str] = {}) -> bool:
        """`{name}` in `pattern` stands for one segment: the pinned value, or else any."""
        wanted, given = pattern.removesuffix("/").split("/"), self.path.removesuffix("/").split("/")
        return (
            method == self.method
            and len(wanted) == len(given)
            and all(
                segment == (pinned.get(part[1:-1], segment) if part.startswith("{") else part)
                for part, segment in zip(wanted, given, strict=True)
            )
        )

    def require(self, rules: tuple[str, ...], pinned: Mapping[str, str] = {}) -> None:
        """Each rule is a method, a space and a pattern."""
        if not any(self.matches(method, pattern, pinned) for method, _, pattern in (r.partition(" ") for r in rules)):
            detail = f"this method and path are not passed on; allowed are: {', '.join(rules) or 'none'}"
            if pinned:
                detail += f" ({', '.join(f'{{{name}}}' for name in pinned)} may have only its one fixed value)"
            raise BrokerError(Code.path_not_allowed, detail)


def read(request: Request) -> Passed:
    if request.method not in _METHODS:
        raise BrokerError(Code.path_not_allowed, "this method is not passed on")
    headers = {"Accept": "application/json"}
    for name in ("Accept", "Content-Type"):
        if (value := request.headers.get(name.lower())) not in (None, "", "*/*"):
            if not _HEADER_VALUE.fullmatch(value):
                raise BrokerError(Code.invalid_request, f"{name} must be at most 256 printable ASCII characters")
            headers[name] = value
    body = request.body(limits.PASS_THROUGH_BODY)
    if body and request.method in ("GET", "HEAD"):
        raise BrokerError(Code.invalid_request, f"a {request.method} request has no body")
    return Passed(request.method, _path(request), _query(request), headers, body)


def send(provider: Provider[Any], outgoing: Outgoing) -> Incoming:
    try:
        return provider.send(outgoing)
    except NoReply as error:
        if outgoing.method in ("GET", "HEAD"):
            raise
        raise error.as_unknown_outcome() from None


def relay(incoming: Incoming, *hidden: Secret) -> Reply:
    """The provider's reply, with any echo of a token taken out."""
    body = incoming.body
    tokens = [secret.reveal() for secret in hidden]
    for token in tokens:
        for spelling in {token, token.replace("/", "\\/"), quote(token, safe="")}:
            body = body.replace(spelling.encode(), b"[redacted]")
    headers = {
        name: value
        for lower, name in _REPLY_HEADERS.items()
        if _HEADER_VALUE.fullmatch(value := incoming.headers.get(lower, "")) and not any(t in value for t in tokens)
    }
    return Reply(incoming.status, body, headers | {"Content-Security-Policy": "default-src 'none'; sandbox"})


def _path(request: Request) -> str:
    raw = request.raw_path.split("/")[request.route.count("/") :]
    if sum(map(len, raw)) + len(raw) > limits.PASS_THROUGH_PATH:
        raise BrokerError(Code.too_large, f"the path is longer than {limits.in_words(limits.PASS_THROUGH_PATH)}")
    segments = [unquote(segment) for segment in raw]
    named = segments[:-1] if segments[-1:] == [""] else segments
    if not named or not all(_SEGMENT.fullmatch(segment) for segment in named):
        detail = "a path segment is empty, begins with a dot, or has a character other than A-Z a-z 0-9 _~=@+.,:-"
        raise BrokerError(Code.invalid_path, detail)
    return "/" + "/".join(segments)


def _query(request: Request) -> str:
    if len(request.raw_query) > 4 * limits.PASS_THROUGH_PATH:
        raise BrokerError(Code.too_large, f"the query is longer than {limits.in_words(4 * limits.PASS_THROUGH_PATH)}")
    pairs = request.query()
    if any(re.sub(r"[^a-z]", "", name.lower()) in _RESERVED_PARAMETERS for name, _ in pairs):
        raise BrokerError(Code.invalid_request, "the query may not name a token, a consent or a method")
    return urlencode(pairs, quote_via=quote)
