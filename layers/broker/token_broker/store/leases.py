"""Waiting for another process that holds a row's lease."""

from token_broker.core.clock import Clock
from token_broker.core.errors import BrokerError, Code
from token_broker.store.rows import Lease


def is_held(lease: Lease | None, now: float) -> bool:
    return lease is not None and now < lease.until


class Waiter:
    def __init__(self, clock: Clock, seconds: float) -> None:
        self._clock = clock
        self._give_up = clock.now() + seconds
        self._pause = 0.02

    def wait(self, what: str) -> None:
        if self._clock.now() >= self._give_up:
            raise BrokerError(Code.in_progress, f"{what} by another request; repeat the call")
        self._clock.sleep(self._pause)
        self._pause = min(self._pause * 1.5, 0.4)
