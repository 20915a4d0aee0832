"""A flow as it is stored, and as its owner sees it."""

from datetime import datetime
from typing import Any, ClassVar, Literal, TypeVar

from msgspec import Struct

from token_broker.api.call import Call, not_found
from token_broker.connections.records import ConnectionView, instant
from token_broker.core.errors import Code
from token_broker.core.identifiers import derived_id
from token_broker.core.secret import Secret
from token_broker.jobs.records import Retried
from token_broker.oauth.tokens import TokenReply
from token_broker.store.rows import Key, Lease, Row, Table

Status = Literal["pending", "completed", "denied", "failed", "expired"]
Language = Literal["en", "fi", "sv", "no", "hu"]

KEPT_AFTER_THE_END = 86400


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

    def status_at(self, now: float) -> Status:
        if self.status != "pending":
            return self.status
        # A completion that began in time may end after it.
        end = max(self.expires_at + self.grace, self.lease.until if self.lease else 0)
        if now < end:
            return "pending"
        return "failed" if self.moves_money else "expired"

    def failure_at(self, now: float) -> Failure | None:
        if self.status == "pending" and self.status_at(now) == "failed":
            return self.unknown_outcome("the flow ran out of time")
        return self.failure

    @property
    def moves_money(self) -> bool:
        """Whether the user's approval alone makes a payment, whatever becomes of the flow."""
        return False

    def unknown_outcome(self, cause: str) -> Failure:
        advice = "the payment may have been made, so do not start it again: read this flow for its status"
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

    def __repr__(self) -> str:
        return "FlowSecrets(...)"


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


def id_for(state: str) -> str:
    """The state finds the flow and is not stored. The id, which the app knows, does not give it away."""
    return derived_id("flow", state)


def key_for(kind: str, flow_id: str) -> Key:
    return Key(Table.FLOWS, f"{kind}#flow#{flow_id}")


def load(call: Call, shape: type[F], *, same_app: bool) -> Row[F]:
    row = call.runtime.store.get(key_for(call.kind, call.record_id("flow")), shape)
    if row is None or row.owner != call.caller.owner or not call.is_about(row.data.provider):
        raise not_found("flow")
    if row.data.app != call.caller.app_name and (same_app or not call.caller.app.trusted):
        raise not_found("flow")
    return row


def view(call: Call, row: Row[F], authorize_url: str | None = None) -> FlowView:
    flow, now = row.data, call.runtime.now()
    identity = None
    if flow.identity_until is not None and now < flow.identity_until:
        secrets = call.runtime.sealer.open(row, FlowSecrets)
        identity = visible_claims(call, secrets.identity or {}, secrets.withheld)
        call.audit("identity.read", flow=flow.id)
    return FlowView(
        flow.id,
        flow.status_at(now),
        instant(flow.expires_at),
        authorize_url,
        flow.resource_id,
        flow.connection,
        identity,
        flow.failure_at(now),
        **flow.shown(),
    )


def visible_claims(call: Call, claims: dict[str, Any], withheld: tuple[str, ...]) -> dict[str, Any]:
    return claims if call.caller.app.trusted else {k: v for k, v in claims.items() if k not in withheld}


def read_flow(call: Call) -> FlowView:
    """Read a flow. This never finishes one that goes through the browser."""
    return view(call, load(call, Flow, same_app=False))
