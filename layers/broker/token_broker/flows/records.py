"""A flow as it is stored, and as its owner sees it."""

import math
from datetime import datetime
from typing import Any, ClassVar, Literal, TypeVar

from msgspec import Struct

from token_broker.api.call import Call, not_found
from token_broker.connections.records import ConnectionView, instant, located
from token_broker.core.errors import Code
from token_broker.core.identifiers import derived_id
from token_broker.core.secret import Secret
from token_broker.jobs.records import Retried
from token_broker.oauth.tokens import TokenReply
from token_broker.store.rows import Key, Lease, Row, Table

Status = Literal["pending", "completed", "denied", "failed", "expired"]
Language = Literal["en", "fi", "sv", "no", "hu"]

KEPT_AFTER_THE_END = 86400
KEPT_AFTER_A_PAYMENT = 90 * 86400  # the flow is where an app learns what became of it

# Only the provider's own refusal shows that a payment was not made. Any other error leaves that open.
_TRUE_OF_A_PAYMENT = (Code.provider_rejected_request.name, Code.outcome_unknown.name)


class Failure(Struct, frozen=True):
    """Why a flow failed, as in a problem document."""

    code: str
    detail: str


class Redirect(Struct, frozen=True, omit_defaults=True):
    """What only a flow through the browser has."""

    return_uri: str
    redirect_uri: str
    ticket_key: bytes
    button: bool = False
    language: Language | None = None
    carried: tuple[str, ...] = ()  # further parameters of the return that its ticket holds


class Flow(Retried, frozen=True, kw_only=True):
    """A kind that stores more has a subclass, and reads its flows only as that."""

    TYPE: ClassVar[str] = "flow"

    id: str
    app: str
    status: Status
    scope: str
    created_at: float
    expires_at: float
    redirect: Redirect | None = None
    resource_id: str | None = None  # the provider's id of the thing being authorized
    grace: int = 0  # how long past `expires_at` an answer that was given in time may still arrive
    next_poll: float = 0  # of a flow with no browser
    lease: Lease | None = None
    failure: Failure | None = None
    connection: ConnectionView | None = None
    identity_until: float | None = None
    reference: str | None = None  # the app's own
    renews: str | None = None  # the id of the connection whose place the new grant takes
    device: str | None = None  # the one that began it, and alone may finish it
    has_message: bool = False  # it is sealed, since it may name the user

    @property
    def pending_until(self) -> float:
        """A completion that began in time may end after it."""
        return max(self.expires_at + self.grace, self.lease.until if self.lease else 0)

    def status_at(self, now: float) -> Status:
        if self.status != "pending":
            return self.status
        if now < self.pending_until:
            return "pending"
        return "failed" if self.moves_money else "expired"

    def failure_at(self, now: float) -> Failure | None:
        if self.status == "pending" and self.status_at(now) == "failed":
            return self.unknown_outcome("the flow ran out of time")
        if self.failure and self.moves_money and self.failure.code not in _TRUE_OF_A_PAYMENT:
            return self.unknown_outcome(self.failure.detail.partition(";")[0])
        return self.failure

    @property
    def moves_money(self) -> bool:
        """Whether the user's approval alone makes a payment, whatever becomes of the flow."""
        return False

    def unknown_outcome(self, cause: str) -> Failure:
        advice = "the payment may have been made, so read this flow until its `payment.status` is final"
        return Failure(Code.outcome_unknown.name, f"{cause}; {advice}")

    def shown(self) -> dict[str, Any]:
        """The fields of FlowView that only this kind fills."""
        return {}


F = TypeVar("F", bound=Flow)


class FlowSecrets(Struct, frozen=True, omit_defaults=True):
    """The sealed part."""

    verifier: Secret | None = None
    nonce: Secret | None = None
    reply: TokenReply | None = None  # received, and not yet verified
    identity: dict[str, Any] | None = None
    withheld: tuple[str, ...] = ()  # claims that only a trusted app sees
    held: dict[str, Secret] = {}  # the kind's own secrets
    next_url: Secret | None = None  # where the user goes next, in a flow that takes two trips
    message: str | None = None  # the provider's words for the user

    def __repr__(self) -> str:
        return "FlowSecrets(...)"


class PaymentView(Struct, frozen=True):
    """`status` is the bank's `transactionStatus` at `checked_at`. Until the bank gives one, it is `unknown`."""

    status: str
    checked_at: datetime | None


class FlowView(Struct, frozen=True, omit_defaults=True):
    """An authorization. `connection` is as it was at completion; `identity` is kept only for a short time."""

    id: str
    status: Status
    expires_at: datetime
    authorize_url: str | None = None
    resource_id: str | None = None
    connection: ConnectionView | None = None
    identity: dict[str, Any] | None = None
    error: Failure | None = None
    message: str | None = None
    payment: PaymentView | None = None
    reference: str | None = None
    authorization_details: list[Any] | None = None  # what a standard provider has granted (RFC 9396)


def id_for(state: str) -> str:
    """The state finds the flow and is not stored. The id, which the app knows, does not give it away.

    What follows a dot is left to the flow's kind, so that one flow can have several states.
    """
    return derived_id("flow", state.partition(".")[0])


def timed(row: Row[F]) -> Row[F]:
    """Says how long a pending flow is kept. One that moves money is also due at its end, so that this is announced."""
    end = row.data.expires_at
    if row.data.moves_money:
        return row.but(ttl=int(end) + KEPT_AFTER_A_PAYMENT, due=math.ceil(end))
    return row.but(ttl=int(end) + KEPT_AFTER_THE_END)


def key_for(kind: str, flow_id: str) -> Key:
    return Key(Table.FLOWS, f"{kind}#flow#{flow_id}")


def load(call: Call, shape: type[F], *, same_app: bool) -> Row[F]:
    row = call.runtime.store.get(key_for(call.kind, call.record_id("flow")), shape)
    if row is None or row.owner != call.caller.owner or not call.is_about(row.data.provider):
        raise not_found("flow")
    if row.data.app != call.caller.app_name and (same_app or not call.caller.app.trusted):
        raise not_found("flow")
    if same_app and not is_on_its_device(call, row.data):
        raise not_found("flow")
    return row


def is_on_its_device(call: Call, flow: Flow) -> bool:
    """Where the caller's app has no binding, there is no device to compare."""
    return None in (flow.device, call.caller.device) or flow.device == call.caller.device


def view(call: Call, row: Row[F], authorize_url: str | None = None) -> FlowView:
    flow, now = row.data, call.runtime.now()
    identity = None
    if flow.identity_until is not None and now < flow.identity_until:
        secrets = call.runtime.sealer.open(row, FlowSecrets)
        identity = visible_claims(call, secrets.identity or {}, secrets.withheld)
        call.audit("identity.read", flow=flow.id)
    shown = flow.shown()
    if flow.has_message and flow.status_at(now) == "pending":
        shown["message"] = call.runtime.sealer.open(row, FlowSecrets).message
    return FlowView(
        flow.id,
        flow.status_at(now),
        instant(flow.expires_at),
        authorize_url,
        flow.resource_id,
        flow.connection and located(call, flow.connection),
        identity,
        flow.failure_at(now),
        reference=flow.reference,
        **shown,
    )


def visible_claims(call: Call, claims: dict[str, Any], withheld: tuple[str, ...]) -> dict[str, Any]:
    return claims if call.caller.app.trusted else {k: v for k, v in claims.items() if k not in withheld}


def read_flow(call: Call) -> FlowView:
    """Read a flow. This never finishes one that goes through the browser."""
    return view(call, load(call, Flow, same_app=False))
