"""A total time limit for a blocking call.

Socket timeouts restart with every byte, so a reply that drips defeats them. A timer signal does not.
Lambda runs a handler in the main thread, the only one that gets signals; elsewhere sockets' timeouts remain.
"""

import signal
import threading
from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")


class _Alarm(BaseException):
    """Not an Exception, or the HTTP libraries would catch it and try again."""


def _ring(_number: int, _frame: object) -> None:
    raise _Alarm


def within(seconds: float, action: Callable[[], T]) -> T:
    """Run `action`, or raise TimeoutError once `seconds` have passed. Calls do not nest."""
    if seconds <= 0:
        raise TimeoutError
    if threading.current_thread() is not threading.main_thread():
        return action()
    if signal.getsignal(signal.SIGALRM) is not _ring:
        signal.signal(signal.SIGALRM, _ring)
    try:
        try:
            signal.setitimer(signal.ITIMER_REAL, seconds)
            return action()
        finally:
            signal.setitimer(signal.ITIMER_REAL, 0)
    except _Alarm:
        raise TimeoutError from None
