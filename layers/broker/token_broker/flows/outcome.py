"""The final states of a flow, as rows that are ready to be written."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal

from msgspec import Struct

from token_broker.connections import records as connections
from token_broker.connections import renewal
from token_broker.connections.records import Connection, Terms
from token_broker.core.errors import BrokerError
from token_broker.flows.records import F, Failure, FlowSecrets
from token_broker.oauth.tokens import TokenReply
from token_broker.runtime.process import Runtime
from token_broker.store.rows import Row
from token_broker.store.tables import Claim

if TYPE_CHECKING:
    from token_broker.oauth.id_token import Identity


class Verified(Struct, frozen=True, kw_only=True):
    """What a provider's code has found in a token reply that it accepts."""

    identity: "Identity | None" = None
    withheld: tuple[str, ...] = ()
    person_claim: str | None = None  # the claim that tells people apart, where `sub` changes with each login
    claims: Sequence[Claim] = ()


def ended(row: Row[F], status: Literal["denied", "expired", "completed"]) -> Row[F]:
    return _final(row).changed(status=status)


def failed(row: Row[F], error: BrokerError) -> Row[F]:
    """The failure is stored as the flow would show it, so that its event says the same."""
    row = _final(row).changed(status="failed", failure=Failure(error.code.name, error.detail))
    return row.changed(failure=row.data.failure_at(row.data.expires_at))


def connection_for(
    runtime: Runtime, row: Row[F], reply: TokenReply, terms: Terms, verified: Verified | None = None
) -> Row[Connection]:
    claims = verified.identity.claims if verified and verified.identity else {}
    person = claims.get(verified.person_claim) if verified and verified.person_claim else None
    flow, owner = row.data, row.owner or ""
    return connections.new_connection(
        runtime, flow.provider, flow.app, owner, reply, terms, claims.get("sub"), person and str(person)
    )


def connected(runtime: Runtime, row: Row[F], connection: Row[Connection], verified: Verified) -> list[Row[Any]]:
    """The completed flow, then its connection, then whatever a renewal leaves to be revoked."""
    if row.data.renews is None or row.data.moves_money:
        rows = [connection]
    else:
        rows = renewal.in_place_of(runtime, row.data.renews, connection)
    return [completed(runtime, row, rows[0], verified), *rows]


def completed(runtime: Runtime, row: Row[F], connection: Row[Connection], verified: Verified) -> Row[F]:
    row = _final(row).changed(status="completed", connection=connections.view(runtime, connection))
    if verified.identity is None:
        return row
    until = runtime.now() + runtime.options.identity_lifetime_seconds
    if row.data.redirect is None:
        # Such a flow can live for weeks, so the kind's job takes the identity out of it.
        row = row.but(due=int(until) + 1)
    else:
        row = row.but(ttl=int(max(until, row.data.expires_at)) + 1)
    claims: dict[str, Any] = dict(verified.identity.claims)
    secrets = FlowSecrets(identity=claims, withheld=verified.withheld)
    return runtime.sealer.seal(row.changed(identity_until=until), secrets)


def _final(row: Row[F]) -> Row[F]:
    """A payment is followed beyond its flow's end, so its job is due at once."""
    return row.changed(lease=None, attempts=0).but(sealed=None, due=0 if row.data.moves_money else None)
