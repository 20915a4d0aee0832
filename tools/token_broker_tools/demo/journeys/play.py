"""What the journeys share: the apps, the checked steps, and the closing checks."""

import importlib
import time
import uuid
from collections.abc import Callable
from dataclasses import dataclass
from importlib.util import find_spec
from typing import Any

import httpx

from token_broker_tools.demo.app import App
from token_broker_tools.failure import Failure
from token_broker_tools.sandbox.builtin import Builtin
from token_broker_tools.sandbox.builtin.providers import kind_modules


def masked(secret: str) -> str:
    return f"<{len(secret)} characters>"


@dataclass
class Demo:
    http: httpx.Client
    api_url: str
    token: Callable[[str, str], str]
    providers: Builtin
    tick: Callable[[], None]  # runs what AWS would run within a minute
    events: Callable[[], list[str]]
    say: Callable[[str], None]

    def __post_init__(self) -> None:
        user = f"user-{uuid.uuid4().hex[:8]}"
        self.phone = App(self.http, self.api_url, self.token(user, "mobile"))
        self.stranger = App(self.http, self.api_url, self.token("another-user", "mobile"))
        self.server = App(self.http, self.api_url, self.token("server", "backend"), acting_for=user)
        self._replies: list[str] = []
        for app in (self.phone, self.stranger, self.server):
            app.observe = lambda response: self._replies.append(response.text)

    def play(self) -> None:
        paths = [f"{__package__}.{kind}" for kind in kind_modules()]
        journeys = [each for path in paths if find_spec(path) for each in importlib.import_module(path).JOURNEYS]
        for journey in (*journeys, Demo._ending):
            self.say(f"\n{journey.__doc__}")
            journey(self)

    def step(self, holds: object, text: str) -> None:
        if not holds:
            raise Failure(f"this step did not hold: {text}")
        self.say(f"  ok  {text}")

    def eventually(self, holds: Callable[[], Any]) -> bool:
        for _ in range(100):
            self.tick()
            if holds():
                return True
            time.sleep(0.2)
        return False

    def _ending(self) -> None:
        """Events for the operator's server, and what the apps never saw"""
        wanted = {"flow.completed", "identity.verified", "callback.received", "connection.revoked"}
        self.step(
            self.eventually(lambda: wanted <= set(self.events())),
            f"EventBridge got {', '.join(sorted(set(self.events())))}",
        )
        held = [s for label, s in self.providers.simulators.items() if label != "worldline.main"]
        tokens = [
            each
            for s in held
            for each in s.confidential
            if each.startswith(("access-", "refresh-", "code-", "secret-"))
        ]
        leaked = [token for token in tokens if any(token in reply for reply in self._replies)]
        self.step(
            tokens and not leaked,
            f"{len(leaked)} of {len(tokens)} codes, secrets and tokens (Worldline's aside) reached an app",
        )
