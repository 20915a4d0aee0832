"""The routes under one path, such as a provider's API behind a connection."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

import httpx

from token_broker_client.errors import BrokerError, read
from token_broker_client.transport import Call, Transport


class Api:
    def __init__(self, transport: Transport, root: str) -> None:
        if not root.startswith("/v1/"):
            raise ValueError("the path must begin with /v1/")
        self._transport, self._root = transport, root

    def get(self, path: str, query: Mapping[str, str] | None = None) -> Any:
        return _json(self.send("GET", path, query=query))

    def post(self, path: str, body: object, *, idempotency_key: str | None = None) -> Any:
        """Give a payment a key of your own, such as its order's id, so that it is the same after a restart."""
        return _json(self.send("POST", path, body, idempotency_key=idempotency_key))

    def send(
        self,
        method: str,
        path: str,
        body: object = None,
        *,
        query: Mapping[str, str] | None = None,
        headers: Mapping[str, str] | None = None,
        idempotency_key: str | None = None,
    ) -> httpx.Response:
        """For any other method, for headers, and for a reply that is not JSON."""
        # A path often holds a provider's id, and httpx would let ".." lead to another of the broker's routes.
        if re.search(r"(?i)(^|/)(\.|%2e)", path.partition("?")[0]):
            raise BrokerError("invalid_path", "a segment of the path begins with a dot")
        target = f"{self._root}/{path.removeprefix('/')}"
        return self._transport.send(Call(method.upper(), target, body, query, headers, idempotency_key))

    def pages(self, path: str, query: Mapping[str, str] | None = None) -> Iterator[Any]:
        """Each page of a list, such as a bank's transactions."""
        seen: set[str] = set()
        reply = self.send("GET", path, query=query)
        while True:
            yield _json(reply)
            if "next" not in reply.links:
                return
            # Only the end of the link is used, so that the token goes to no other address.
            following = reply.links["next"]["url"].partition(f"{self._root}/")[2]
            if not following or following in seen:
                raise BrokerError("invalid_reply", "the link to the next page leads elsewhere, or in a circle")
            seen.add(following)
            reply = self.send("GET", following)


def _json(reply: httpx.Response) -> Any:
    return read(reply, lambda value: value)
