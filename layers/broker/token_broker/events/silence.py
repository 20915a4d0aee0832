"""Keeps an endpoint that hangs from using up the workers that all endpoints share.

Once a call to it has failed slowly, it gets one call at a time, and two a minute, until it answers again.
"""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import ClassVar

from token_broker.core.errors import BrokerError, NeverSent
from token_broker.events import endpoints
from token_broker.runtime.provider import Provider
from token_broker.store.leases import is_held
from token_broker.store.rows import Key, Lease, Record, Row, Table
from token_broker.store.tables import Conflict

_SLOW = 0.3  # of the timeout; connecting gives up at 0.4
_KEPT = 86400


class Silence(Record, frozen=True):
    TYPE: ClassVar[str] = "silence"

    lease: Lease | None = None  # of the one call that may be made


@contextmanager
def turn_to_call(endpoint: Provider[endpoints.Settings]) -> Iterator[None]:
    """The call inside raises BrokerError if it fails."""
    runtime, key = endpoint.runtime, Key(Table.FLOWS, f"{endpoints.KIND}#silence#{endpoint.first_label}")
    silence, began, hung = _claimed(endpoint, key), runtime.now(), False
    try:
        yield
    except BrokerError:
        hung = runtime.now() - began >= _SLOW * runtime.options.provider_timeout_seconds
        raise
    finally:
        with suppress(BrokerError):  # this only saves time, and the next call sets it right
            if hung and silence is None:
                runtime.store.put(Row(key, endpoints.KIND, Silence(), ttl=int(began) + _KEPT))
            elif not hung and silence is not None:
                runtime.store.delete(key, silence.rev)


def _claimed(endpoint: Provider[endpoints.Settings], key: Key) -> Row[Silence] | None:
    runtime = endpoint.runtime
    if (silence := runtime.store.get(key, Silence)) is None:
        return None
    if not is_held(silence.data.lease, runtime.now()):
        with suppress(Conflict):
            return runtime.store.put(silence.changed(lease=runtime.lease()).but(ttl=int(runtime.now()) + _KEPT))
    raise NeverSent("the endpoint has stopped answering; the event waits until it does")
