"""The operator's own server, which takes events that are signed as Standard Webhooks."""

from typing import Any

from token_broker_tools.simulators.base import Simulator, World, require
from token_broker_tools.simulators.webhooks import standard_signature
from token_broker_tools.web import Request, Response


class Endpoint(Simulator):
    TITLE = "Your server"

    def __init__(self, world: World, url: str, browser_url: str, secret: str) -> None:
        super().__init__(world, url, browser_url)
        self.secret = secret
        self.events: dict[str, dict[str, Any]] = {}  # by webhook-id
        self.confidential.add(secret)
        self.route("POST", "/events", self._take)

    def _take(self, request: Request) -> Response:
        message_id, timestamp = (request.headers.get(f"webhook-{name}", "") for name in ("id", "timestamp"))
        require(timestamp.isdigit() and abs(self.now() - int(timestamp)) <= 300, "the timestamp is stale", status=401)
        expected = standard_signature(self.secret, message_id, timestamp, request.body)
        require(expected in request.headers.get("webhook-signature", "").split(" "), "wrong signature", status=401)
        require(request.headers.get("content-type") == "application/json", "the body must be JSON", status=415)
        require(request.json().keys() == {"type", "timestamp", "data"}, "the body is not an event")
        self.ledger["repeats" if message_id in self.events else "events"] += 1
        self.events[message_id] = request.json()
        return Response(204)
