"""One Idempotency-Key, one attempt to create a resource.

The attempt is written before the bank is called. It is removed only if the bank surely created nothing.
"""

from contextlib import suppress
from typing import ClassVar

from msgspec import Struct

from token_broker.api.call import Call
from token_broker.core.errors import BrokerError, Code
from token_broker.core.identifiers import derived_id
from token_broker.core.secret import Secret
from token_broker.flows.start import fingerprint, require_same_request
from token_broker.providers.psd2.resources import Psd2FlowRequest, unknown_outcome
from token_broker.store.leases import Waiter, is_held
from token_broker.store.rows import Key, Lease, Record, Row, Table
from token_broker.store.tables import Conflict

_REMEMBERED = 86400


class Attempt(Record, frozen=True):
    TYPE: ClassVar[str] = "attempt"

    fingerprint: str
    lease: Lease | None = None
    flow_id: str | None = None


class Started(Struct, frozen=True):
    """The sealed part, since the URL holds the state."""

    authorize_url: Secret


def begin(call: Call, key: str, request: Psd2FlowRequest) -> Row[Attempt]:
    """This call's own attempt, or an earlier one that has a `flow_id`."""
    runtime, caller = call.runtime, call.caller
    place = Key(Table.FLOWS, f"psd2#attempt#{derived_id(caller.owner, caller.app_name, call.label, key)}")
    attempt = Attempt(fingerprint=fingerprint(call, request), lease=runtime.lease())
    waiter = Waiter(runtime.clock, 3)
    while True:
        with suppress(Conflict):
            return runtime.store.put(Row(place, call.kind, attempt, caller.owner, int(runtime.now()) + _REMEMBERED))
        if (earlier := runtime.store.get(place, Attempt)) is not None:
            require_same_request(earlier.data.fingerprint, attempt.fingerprint)
            if earlier.data.flow_id is not None:
                return earlier
            if not is_held(earlier.data.lease, runtime.now()):
                raise unknown_outcome("an earlier request with this key did not finish")
        waiter.wait("this Idempotency-Key is being used")


def give_up(call: Call, attempt: Row[Attempt], error: BrokerError) -> None:
    with suppress(BrokerError):
        if error.code is Code.outcome_unknown:
            call.runtime.store.put(attempt.changed(lease=None))
        else:
            call.runtime.store.delete(attempt.key, attempt.rev)


def finished(call: Call, attempt: Row[Attempt], flow_id: str, authorize_url: str) -> Row[Attempt]:
    return call.runtime.sealer.seal(attempt.changed(lease=None, flow_id=flow_id), Started(Secret(authorize_url)))
