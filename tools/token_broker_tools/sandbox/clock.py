"""The time that the functions and the simulators share."""

import time

from token_broker.core.clock import Clock


class MovableClock(Clock):
    offset = 0.0

    def now(self) -> float:
        return time.time() + self.offset

    def advance(self, seconds: float) -> None:
        self.offset += seconds
