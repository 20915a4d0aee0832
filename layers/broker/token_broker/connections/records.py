"""A connection as it is stored, and as its owner sees it."""

from datetime import UTC, datetime
from typing import ClassVar, Literal

from msgspec import Struct

from token_broker.api.call import Call, not_found
from token_broker.core.identifiers import random_id
from token_broker.core.secret import Secret
from token_broker.jobs.schedule import Retried
from token_broker.oauth.tokens import TokenReply
from token_broker.runtime.process import Runtime
from token_broker.store.rows import Key, Lease, Row, Table

_KEPT_AFTER_THE_END = 30 * 86400  # so that an app which comes back is told to authorize again


class Connection(Retried, frozen=True, kw_only=True):
    TYPE: ClassVar[str] = "connection"

    app: str
    status: Literal["active", "reauthorization_required", "revoked"]
    scope: str
    created_at: float
    expires_at: float | None = None  # the end of the grant, refreshes included
    token_expires_at: float | None = None  # a little early, where the token can be refreshed
    revocable_until: float | None = None  # set where the provider can be asked to revoke
    service: str | None = None
    resource_id: str | None = None
    lease: Lease | None = None


class Tokens(Struct, frozen=True, omit_defaults=True):
    """The sealed part."""

    access_token: Secret
    refresh_token: Secret | None = None
    subject: Secret | None = None


class Terms(Struct, frozen=True, kw_only=True):
    """What a provider's code says about a grant, beyond its token reply."""

    scope: str
    refreshable: bool = False
    revocable: bool = False
    longest_life: int | None = None  # of a grant whose end the token reply does not give
    service: str | None = None
    resource_id: str | None = None


class ConnectionView(Struct, frozen=True, omit_defaults=True):
    """A user's grant at a provider. `expires_at` is null where the provider names no end."""

    id: str
    provider: str
    status: Literal["active", "reauthorization_required"]
    scope: str
    created_at: datetime
    expires_at: datetime | None
    service: str | None = None
    resource_id: str | None = None


def instant(seconds: float) -> datetime:
    return datetime.fromtimestamp(int(seconds), UTC)


def new_connection(
    runtime: Runtime, label: str, app: str, owner: str, reply: TokenReply, terms: Terms, subject: str | None = None
) -> Row[Connection]:
    refresh_token = reply.refresh_token if terms.refreshable else None
    longest = None if terms.longest_life is None else reply.received_at + terms.longest_life
    expires_at = longest if refresh_token else reply.expires_at
    end = expires_at or longest
    connection = Connection(
        provider=label,
        app=app,
        status="active",
        scope=terms.scope,
        created_at=reply.received_at,
        expires_at=expires_at,
        token_expires_at=refresh_time(reply) if refresh_token else reply.expires_at,
        revocable_until=end if terms.revocable else None,
        service=terms.service,
        resource_id=terms.resource_id,
    )
    ttl = None if end is None else int(end) + _KEPT_AFTER_THE_END
    row = Row(Key(Table.CONNECTIONS, owner, random_id()), label.partition(".")[0], connection, owner, ttl)
    return runtime.sealer.seal(row, Tokens(reply.access_token, refresh_token, Secret(subject) if subject else None))


def refresh_time(reply: TokenReply) -> float | None:
    if reply.expires_in is None:
        return None
    return reply.received_at + reply.expires_in - min(30, reply.expires_in / 10)


def is_active(connection: Connection, now: float) -> bool:
    return connection.status == "active" and (connection.expires_at is None or now < connection.expires_at)


def is_visible(call: Call, connection: Connection) -> bool:
    providers = (call.label,) if call.label else call.caller.app.allow
    return connection.status != "revoked" and connection.provider in providers


def load(call: Call) -> Row[Connection]:
    """The connection that the path names. The owner is part of its key, so another's cannot be read."""
    key = Key(Table.CONNECTIONS, call.caller.owner, call.record_id("connection"))
    row = call.runtime.store.get(key, Connection)
    if row is None or not is_visible(call, row.data):
        raise not_found("connection")
    return row


def view(row: Row[Connection], now: float) -> ConnectionView:
    connection = row.data
    return ConnectionView(
        row.key.sk,
        connection.provider,
        "active" if is_active(connection, now) else "reauthorization_required",
        connection.scope,
        instant(connection.created_at),
        None if connection.expires_at is None else instant(connection.expires_at),
        connection.service,
        connection.resource_id,
    )
