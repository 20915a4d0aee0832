"""What a function keeps between invocations, and the clock, deadline and log of the current one."""

import copy
import os
from collections.abc import Mapping

import msgspec

from token_broker.core.aws import Aws, Connect
from token_broker.core.cache import Cache
from token_broker.core.clock import Clock
from token_broker.core.config import Config
from token_broker.core.telemetry import Line
from token_broker.core.watching import Watch, unwatched
from token_broker.store.leases import Waiter
from token_broker.store.rows import Lease
from token_broker.store.sealing import Sealer
from token_broker.store.tables import Store

_BUILT_CONFIG = os.path.join(os.path.dirname(os.path.dirname(__file__)), "broker.json")
_TIME_TO_REPLY = 0.5
_TIME_TO_TAKE_OVER = 8.0


class Runtime:
    """Lambda gives a process one invocation at a time, so a runtime is not shared between threads."""

    def __init__(self, environ: Mapping[str, str], clock: Clock, connect: Connect, watch: Watch = unwatched) -> None:
        self.environ = environ
        self.clock = clock
        self.now = clock.now
        self.watch = watch
        self.stack = environ["BROKER_STACK"]
        with open(environ.get("BROKER_CONFIG", _BUILT_CONFIG), "rb") as file:
            self.config = msgspec.json.decode(file.read(), type=Config)
        self.options = self.config.options
        self.log = Line("")
        self._began = self._killed_at = self.now()
        self._assemble(connect)

    def _assemble(self, connect: Connect) -> None:
        self.cache = Cache(self.now)
        self.aws = Aws(connect, self.time_left, self._note_aws_failure, self.watch)
        self.store = Store(self.aws, self.environ, self.clock)
        seconds = self.options.key_cache_seconds
        self.sealer = Sealer(self.aws, self.store, self.cache, self.environ["SEALING_KEY"], seconds)

    def afresh(self) -> "Runtime":
        """One with the same deadline that remembers no key or document, and whose log line is never written."""
        fresh = copy.copy(self)
        fresh.log = Line(self.log.request_id)
        fresh._assemble(lambda service, config: self.aws.client(service))
        return fresh

    def begin(self, request_id: str, seconds: float) -> None:
        self.log = Line(request_id)
        self._began = self.now()
        self._killed_at = self._began + seconds

    def end(self) -> None:
        self.log.duration_ms = round((self.now() - self._began) * 1000, 1)
        self.log.write(self.stack)

    def time_left(self) -> float:
        return self._killed_at - _TIME_TO_REPLY - self.now()

    def lease(self) -> Lease:
        """A lease outlives the invocation that holds it, so it never has two living holders."""
        return Lease(self.log.request_id, self._killed_at + 1)

    def waiter_for_a_provider_call(self) -> Waiter:
        """Waits as long as another process's call may take, and leaves time to go on from its result."""
        seconds = min(self.options.provider_timeout_seconds + 2, self.time_left() - _TIME_TO_TAKE_OVER)
        return Waiter(self.clock, seconds)

    def _note_aws_failure(self, cause: str) -> None:
        self.log.aws_error = cause
