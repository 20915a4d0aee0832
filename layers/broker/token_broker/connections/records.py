"""A connection as it is stored, and as its owner sees it."""

import math
from datetime import UTC, datetime
from typing import Any, ClassVar, Literal

import msgspec
from msgspec import Struct

from token_broker.api.call import Call, not_found
from token_broker.core.identifiers import random_id
from token_broker.core.secret import Secret
from token_broker.jobs.records import Retried
from token_broker.oauth.tokens import TokenReply
from token_broker.runtime.process import Runtime
from token_broker.store.rows import Key, Row, Table

NOTICE = 7 * 86400  # how long before its end a longer grant is announced as expiring

_KEPT_AFTER_THE_END = 30 * 86400  # so that an app which comes back is told to authorize again


class Connection(Retried, frozen=True, kw_only=True):
    TYPE: ClassVar[str] = "connection"

    app: str
    status: Literal["active", "reauthorization_required", "revoked"]
    scope: str
    created_at: float
    expires_at: float | None = None  # the end of the grant, refreshes included
    token_expires_at: float | None = None  # a little early, where the token can be refreshed
    revocable_until: float | None = None  # how long a revocation is worth trying
    details: dict[str, str] = {}  # the kind's own ids; those that ConnectionView has are shown
    moves_money: bool = False  # it was made to pay, so starting over would pay again
    stray: bool = False  # tokens that no connection holds, kept only to be revoked
    refused_since: float | None = None  # every refresh since then was refused
    disconnected_at: float | None = None
    refreshed_at: float | None = None
    warned: bool = False  # connection.expiring has been sent

    @classmethod
    def from_format_1(cls, data: dict[str, Any]) -> dict[str, Any]:
        details = {name: data[name] for name in ("service", "resource_id") if name in data}
        return data | {"details": details, "moves_money": data.get("service") in ("PIS", "SBS")}


class Tokens(Struct, frozen=True, omit_defaults=True):
    """The sealed part."""

    access_token: Secret  # empty where the provider gives none
    refresh_token: Secret | None = None
    subject: Secret | None = None
    held: dict[str, Secret] = {}  # the kind's own secrets
    person: Secret | None = None  # who logged in, where the subject changes with each login


class Terms(Struct, frozen=True, kw_only=True):
    """What a provider's code says about a grant, beyond its token reply."""

    scope: str
    refreshable: bool = False
    longest_life: int | None = None  # of a grant whose end the token reply does not give
    ends_at: float | None = None  # the end of the grant, where the provider has named one
    details: dict[str, str] = {}
    held: dict[str, Secret] = {}
    moves_money: bool = False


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
    api_url: str | None = None  # add the provider's own path to it


def instant(seconds: float) -> datetime:
    return datetime.fromtimestamp(int(seconds), UTC)


def new_connection(
    runtime: Runtime,
    label: str,
    app: str,
    owner: str,
    reply: TokenReply,
    terms: Terms,
    subject: str | None = None,
    person: str | None = None,
) -> Row[Connection]:
    """For a provider that gives no token, `reply` has an empty one."""
    refresh_token = reply.refresh_token if terms.refreshable else None
    longest = terms.ends_at or (None if terms.longest_life is None else reply.received_at + terms.longest_life)
    ends = (longest,) if refresh_token else (reply.expires_at, terms.ends_at)
    expires_at = min((each for each in ends if each is not None), default=None)
    end = expires_at or longest
    # Where only the broker's own limit ends the grant, its refresh token outlives that.
    outlives = end is not None and refresh_token is not None and terms.ends_at is None
    ttl = None if end is None else int(end) + _KEPT_AFTER_THE_END
    label = runtime.config.current(label)
    connection = Connection(
        provider=label,
        origins=runtime.config.entries[label].origins,
        app=app,
        status="active",
        scope=terms.scope,
        created_at=reply.received_at,
        expires_at=expires_at,
        token_expires_at=reply.renew_at if refresh_token else reply.expires_at,
        revocable_until=ttl if outlives else end,
        details=terms.details,
        moves_money=terms.moves_money,
    )
    row = Row(Key(Table.CONNECTIONS, owner, random_id()), label.partition(".")[0], connection, owner, ttl)
    tokens = Tokens(
        reply.access_token,
        refresh_token,
        Secret(subject) if subject else None,
        terms.held,
        Secret(person) if person else None,
    )
    return runtime.sealer.seal(scheduled(runtime, row, tokens), tokens)


def scheduled(runtime: Runtime, row: Row[Connection], tokens: Tokens | None) -> Row[Connection]:
    """An active connection, due at the next thing that time alone brings it. No `tokens` means none to refresh."""
    times = [row.data.expires_at, warning_time(row.data)]
    if tokens is not None and tokens.refresh_token is not None:
        times.append(keep_alive_time(runtime, row.data))
    first = min((each for each in times if each is not None), default=None)
    return row.changed(attempts=0).but(due=None if first is None else math.ceil(first))


def warning_time(connection: Connection) -> float | None:
    end = connection.expires_at
    if end is None or connection.warned or connection.moves_money or end - connection.created_at <= NOTICE:
        return None
    return end - NOTICE


def keep_alive_time(runtime: Runtime, connection: Connection) -> float | None:
    entry = runtime.config.entries.get(runtime.config.current(connection.provider))
    if entry is None or entry.keep_alive_days is None or connection.moves_money:
        return None
    return (connection.refreshed_at or connection.created_at) + entry.keep_alive_days * 86400


def is_active(connection: Connection, now: float) -> bool:
    return connection.status == "active" and (connection.expires_at is None or now < connection.expires_at)


def is_visible(call: Call, connection: Connection) -> bool:
    label, caller = call.runtime.config.current(connection.provider), call.caller
    if connection.status == "revoked":
        return False
    if call.label:
        return label == call.label
    if label not in call.runtime.config.providers:
        # No `allow` can name a provider that is gone, and its connections must still be seen and disconnected.
        return caller.app.trusted or connection.app == caller.app_name
    return label in caller.app.allow


def load(call: Call) -> Row[Connection]:
    """The connection that the path names. The owner is part of its key, so another's cannot be read."""
    key = Key(Table.CONNECTIONS, call.caller.owner, call.record_id("connection"))
    row = call.runtime.store.get(key, Connection)
    if row is None or not is_visible(call, row.data):
        raise not_found("connection")
    return row


def located(call: Call, shown: ConnectionView) -> ConnectionView:
    """Adds what a stored view lacks: today's name of the provider, and the URL, which depends on the API's own."""
    label = call.runtime.config.current(shown.provider)
    api_url = call.public_url(f"/v1/{label.replace('.', '/')}/connections/{shown.id}/api")
    return msgspec.structs.replace(shown, provider=label, api_url=api_url)


def view(runtime: Runtime, row: Row[Connection]) -> ConnectionView:
    connection, label = row.data, runtime.config.current(row.data.provider)
    usable = is_active(connection, runtime.now()) and label in runtime.config.providers
    return ConnectionView(
        row.key.sk,
        label,
        "active" if usable else "reauthorization_required",
        connection.scope,
        instant(connection.created_at),
        None if connection.expires_at is None else instant(connection.expires_at),
        **{name: value for name, value in connection.details.items() if name in ConnectionView.__struct_fields__},
    )
