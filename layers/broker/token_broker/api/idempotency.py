"""One key, one action. Every route that takes Idempotency-Key goes through `once`.

An attempt is written before the provider is called, and removed only if the provider surely did nothing.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import ClassVar, TypeVar

import msgspec
from msgspec import Struct

from token_broker.api.call import Call
from token_broker.api.replies import Reply
from token_broker.core import limits
from token_broker.core.errors import BrokerError, Code, NoReply
from token_broker.core.identifiers import derived_id, random_id
from token_broker.store.leases import Waiter, is_held
from token_broker.store.rows import Key, Lease, Record, Row, Table
from token_broker.store.tables import Conflict

T = TypeVar("T")

DAY = 86400
_PATIENCE = 3


class Attempt(Record, frozen=True):
    """Erasure deletes it, unless it `moves_money`. Then it loses its owner and its result, and stays."""

    TYPE: ClassVar[str] = "attempt"

    fingerprint: str
    lease: Lease | None = None
    flow_id: str | None = None  # the flow that it began
    moves_money: bool = True
    nonce: str = ""


class Action(Struct, frozen=True, kw_only=True):
    """What is to be done once."""

    space: str  # one key may be used once in each space: an app's name for its flows, else a word that begins with /
    key: str
    request: object  # all that makes a repeat the same request
    find_out: str = "repeat the call"  # how the caller learns an unknown outcome; it ends an error's detail
    moves_money: bool = True
    repeatable: bool = False  # sending it again is safe, because the provider drops repeats or they do no harm
    life: int = 30 * DAY


class Turn:
    """This request's hold on a key."""

    def __init__(self, call: Call, row: Row[Attempt], first: bool) -> None:
        self._call = call
        self.row = row
        self.first = first  # if not, an earlier request with this key may have reached the provider
        self.acted = False  # set it once the provider may have acted, unless an error says so itself

    @property
    def provider_key(self) -> str:
        """For a provider that takes a key of its own: the same for each repeat, and new once the key is forgotten."""
        return derived_id(self.row.key.pk, self.row.data.nonce)

    def finished(self, result: object, flow_id: str | None = None) -> Row[Attempt]:
        """The attempt with its sealed result, for the caller to write."""
        return self._call.runtime.sealer.seal(self.row.changed(lease=None, flow_id=flow_id), result)


class _StoredReply(Struct, frozen=True):
    status: int
    headers: dict[str, str]
    body: bytes | None  # None if it was too large to keep


def once(call: Call, action: Action, act: Callable[[Turn], T], replay: Callable[[Row[Attempt]], T]) -> T:
    """`act` writes `turn.finished(…)`. `replay` gets that row when the request comes again."""
    turn = _begin(call, action)
    if not isinstance(turn, Turn):
        return replay(turn)
    try:
        return act(turn)
    except BrokerError as error:
        # A lost reply to an action that cannot be repeated is `outcome_unknown` already. Any other came before it.
        lost = error.code is Code.outcome_unknown or (action.repeatable and isinstance(error, NoReply))
        in_doubt = lost or turn.acted or not turn.first
        _release(call, turn, keep=in_doubt)
        may_repeat = action.repeatable and error.code.retryable
        if error.code is Code.outcome_unknown or (in_doubt and action.moves_money and not may_repeat):
            raise unknown(
                action, error.cause if turn.first else f"an earlier attempt may have acted, and {error.cause}"
            ) from None
        raise


def reply_once(call: Call, action: Action, send: Callable[[Turn], Reply]) -> Reply:
    """For a call whose result is the provider's own reply."""
    store = call.runtime.store

    def act(turn: Turn) -> Reply:
        call.runtime.sealer.prepare(call.kind)
        reply = send(turn)
        if reply.status < 400:
            turn.acted = True
            body = reply.body.encode() if isinstance(reply.body, str) else reply.body
            stored = _StoredReply(reply.status, dict(reply.headers), body if len(body) <= limits.STORED_REPLY else None)
            with suppress(BrokerError):  # the reply is true all the same, and a repeat finds the attempt
                store.put(turn.finished(stored), insist=True)
        elif reply.status >= 500 or (reply.status == 408 and turn.first):
            _release(call, turn, keep=True)
        elif turn.first:
            _release(call, turn, keep=False)
        else:  # a 4xx would tell the caller that nothing was done
            code = Code.provider_unavailable if reply.status in (408, 429) else Code.outcome_unknown
            raise BrokerError(code, f"the provider answered the repeat with {reply.status}; repeat the call later")
        return reply

    def replay(row: Row[Attempt]) -> Reply:
        stored = call.runtime.sealer.open(row, _StoredReply)
        if stored.body is None:
            raise unknown(action, f"this was done with status {stored.status}, and its reply was too large to keep")
        return Reply(stored.status, stored.body, stored.headers)

    return once(call, action, act, replay)


def unknown(action: Action, cause: str) -> BrokerError:
    return BrokerError(Code.outcome_unknown, f"{cause}; {action.find_out}")


def fingerprint(call: Call, request: object) -> str:
    """Tells a repeated request from a different one. It is keyed, since a body may hold a phone number."""
    return call.runtime.sealer.pseudonym(call.kind, "request", msgspec.json.encode(request, order="sorted").decode())


def require_same_request(earlier: str | None, now: str | None) -> None:
    if earlier != now:
        detail = "this key was used for a different request, which stands; use a new key only to do something more"
        raise BrokerError(Code.idempotency_conflict, detail)


def _begin(call: Call, action: Action) -> Turn | Row[Attempt]:
    """This request's turn, or an earlier attempt that has its result."""
    runtime, owner = call.runtime, call.caller.owner
    name = derived_id(owner, action.space, runtime.config.first_label(call.label), action.key)
    place = Key(Table.FLOWS, f"{call.kind}#attempt#{name}")
    attempt = Attempt(
        fingerprint=fingerprint(call, action.request),
        lease=runtime.lease(),
        moves_money=action.moves_money,
        nonce=random_id(),
    )
    waiter = Waiter(runtime.clock, _PATIENCE)
    while True:
        with suppress(Conflict):
            row = Row(place, call.kind, attempt, owner, int(runtime.now()) + action.life)
            return Turn(call, runtime.store.put(row), first=True)
        if (earlier := runtime.store.get(place, Attempt)) is not None:
            require_same_request(earlier.data.fingerprint, attempt.fingerprint)
            if earlier.owner is None:
                raise unknown(action, "this key was used, and its result was erased with the user's data")
            if earlier.sealed is not None:
                return earlier
            if not is_held(earlier.data.lease, runtime.now()):
                if not action.repeatable:
                    raise unknown(action, "an earlier request with this key may have reached the provider")
                with suppress(Conflict):
                    return Turn(call, runtime.store.put(earlier.changed(lease=attempt.lease)), first=False)
        waiter.wait("this Idempotency-Key is being used")


def _release(call: Call, turn: Turn, *, keep: bool) -> None:
    """If this write fails, the lease runs out, and the attempt counts as one that may have acted."""
    with suppress(BrokerError):
        if keep:
            call.runtime.store.put(turn.row.changed(lease=None))
        else:
            call.runtime.store.delete(turn.row.key, turn.row.rev)
