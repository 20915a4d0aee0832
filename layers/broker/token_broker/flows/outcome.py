"""The final states of a flow, as rows that are ready to be written."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal

from msgspec import Struct

from token_broker.connections import records as connections
from token_broker.connections.records import Connection, Terms
from token_broker.core.errors import BrokerError
from token_broker.flows.records import Failure, Flow, FlowSecrets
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
    claims: Sequence[Claim] = ()


def ended(row: Row[Flow], status: Literal["denied", "expired"]) -> Row[Flow]:
    return _final(row).changed(status=status)


def failed(row: Row[Flow], error: BrokerError) -> Row[Flow]:
    return _final(row).changed(status="failed", failure=Failure(error.code.name, error.detail))


def connection_for(
    runtime: Runtime, row: Row[Flow], reply: TokenReply, terms: Terms, identity: "Identity | None" = None
) -> Row[Connection]:
    subject = identity.claims["sub"] if identity else None
    return connections.new_connection(runtime, row.data.provider, row.data.app, row.owner or "", reply, terms, subject)


def completed(runtime: Runtime, row: Row[Flow], connection: Row[Connection], verified: Verified) -> Row[Flow]:
    row = _final(row).changed(status="completed", connection=connections.view(connection, runtime.now()))
    if verified.identity is None:
        return row
    until = runtime.now() + runtime.options.identity_lifetime_seconds
    if row.data.redirect is None:
        # Such a flow can live for weeks, so the kind's schedule takes the identity out of it.
        row = row.changed(attempts=0).but(due=int(until) + 1)
    else:
        row = row.but(ttl=int(max(until, row.data.expires_at)) + 1)
    claims: dict[str, Any] = dict(verified.identity.claims)
    secrets = FlowSecrets(identity=claims, withheld=verified.withheld)
    return runtime.sealer.seal(row.changed(identity_until=until), secrets)


def _final(row: Row[Flow]) -> Row[Flow]:
    return row.changed(lease=None).but(sealed=None, due=None)
