"""A request to a provider and its reply, as plain values whose reprs show nothing."""

from collections.abc import Mapping
from urllib.parse import quote, urlencode

from msgspec import Struct, structs

from token_broker.core.errors import BrokerError, Code


class Outgoing(Struct, frozen=True):
    method: str
    url: str
    headers: Mapping[str, str] = {}
    body: bytes = b""
    takes_redirect: bool = False  # a 3xx is then a reply like any other; it is still never followed

    def __repr__(self) -> str:
        return f"Outgoing({self.method})"

    def with_headers(self, headers: Mapping[str, str]) -> "Outgoing":
        return structs.replace(self, headers={**self.headers, **headers})


class Incoming(Struct, frozen=True):
    status: int
    headers: Mapping[str, str]  # names in lower case
    body: bytes

    def __repr__(self) -> str:
        return f"Incoming({self.status})"

    @property
    def ok(self) -> bool:
        return 200 <= self.status < 300

    @property
    def outage(self) -> bool:
        return self.status >= 500 or self.status in (408, 429)

    def raise_for_outage(self) -> None:
        if self.outage:
            asked = self.headers.get("retry-after", "")
            wait = int(asked) if asked.isascii() and asked.isdigit() and len(asked) < 6 else 2
            detail = f"the provider answered {self.status}; repeat the call later"
            raise BrokerError(Code.provider_unavailable, detail, retry_after=max(wait, 1))


def with_query(url: str, parameters: Mapping[str, str]) -> str:
    return url + ("&" if "?" in url else "?") + urlencode(parameters, quote_via=quote)
