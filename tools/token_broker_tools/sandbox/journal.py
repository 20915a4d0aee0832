"""What the sandbox has seen: log lines, events and each invocation's outside calls."""

import itertools
import json
import threading
from collections import deque
from collections.abc import Callable
from typing import Any

from token_broker_tools.sandbox.workers import Invocation


def _route(event: dict[str, Any]) -> str:
    match event:
        case {"routeKey": str(key)}:
            return key
        case {"Records": [{"eventSource": "aws:sqs"}, *_]}:
            return "queue"
        case {"Records": _}:
            return "stream"
    return "schedule"


class Journal:
    def __init__(self, say: Callable[[str], None]) -> None:
        self._say = say
        self._numbers = itertools.count(1)
        self._lock = threading.Lock()
        self._entries: deque[dict[str, Any]] = deque(maxlen=5000)

    def invoked(self, function: str, event: dict[str, Any], invocation: Invocation) -> None:
        route = _route(event)
        only_looked = all(call["what"] == "query" for call in invocation.calls)
        if route == "schedule" and only_looked and invocation.result is not None:
            return
        for line in invocation.log:
            self._say(line)
        entry = {
            "function": function,
            "request_id": event.get("requestContext", {}).get("requestId"),
            "route": route,
            "request": f"{event['requestContext']['http']['method']} {event['rawPath']}"
            if "rawPath" in event
            else None,
            "status": (invocation.result or {}).get("statusCode"),
            "calls": invocation.calls,
            "log": invocation.log,
        }
        self._add(entry)

    def published(self, event: dict[str, Any]) -> None:
        self._say(f"event {event['detail-type']} {json.dumps(event['detail'])}")
        self._add({"event": event["detail-type"], "detail": event["detail"]})

    def after(self, number: int) -> list[dict[str, Any]]:
        with self._lock:
            return [entry for entry in self._entries if entry["number"] > number]

    def _add(self, entry: dict[str, Any]) -> None:
        with self._lock:
            self._entries.append(entry | {"number": next(self._numbers)})
