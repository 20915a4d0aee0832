"""Refreshing a connection's tokens and revoking them, each in its provider's way, and the kind's jobs."""

from contextlib import suppress
from typing import Any
from urllib.parse import quote

import msgspec

from token_broker.connections import upkeep
from token_broker.connections.access import Refresh
from token_broker.connections.records import Connection, Tokens
from token_broker.core.errors import BrokerError, Code
from token_broker.core.secret import Secret
from token_broker.flows import lapse, outcome, records
from token_broker.jobs.queue import Jobs
from token_broker.jobs.records import Job
from token_broker.oauth import authentication, dpop, encrypted, grants, revocation
from token_broker.oauth.compact import unverified_claims
from token_broker.oauth.tokens import Refused, TokenReply
from token_broker.providers.oauth.records import OauthFlow
from token_broker.providers.oauth.server import Server
from token_broker.runtime.process import Runtime
from token_broker.store.rows import Row, Table
from token_broker.wire.messages import Incoming, Outgoing


class _AnotherPerson(Refused):
    ending = "the refreshed ID token has another `sub` or `iss` than the login had"

    def __init__(self, issued: TokenReply) -> None:
        super().__init__(400, {"error": "invalid_grant"})
        self.issued = issued


def refresher(server: Server) -> Refresh | None:
    def refresh(token: Secret, stored: Tokens) -> TokenReply:
        reply = grants.refresh(server.bound_to(stored.held.get(dpop.HELD_AS)), token)
        if stored.subject is not None and _is_another_person(server, _said_of_the_user(server, reply), stored.subject):
            raise _AnotherPerson(reply)
        return reply

    return refresh if server.settings.refresh else None


def _said_of_the_user(server: Server, reply: TokenReply) -> dict[str, Any]:
    """A refreshed ID token is never believed or shown. So it needs no signature, and one that is unreadable is none."""
    settings = server.settings
    with suppress(BrokerError):
        if reply.id_token is not None and settings.protocol == "oidc":
            keys, algorithms = settings.decryption_keys, settings.encryption_algorithms
            return unverified_claims(encrypted.signed_part(server, reply.id_token.reveal(), keys, algorithms))
    return {}


def _is_another_person(server: Server, claims: dict[str, Any], subject: Secret) -> bool:
    """OpenID Connect Core, section 12.2. It calls no one, since a failure now would lose a rotated token."""
    settings = server.settings
    named = {name: str(claims[name]) for name in ("iss", "sub") if claims.get(name) not in (None, "")}
    issuer = named.get("iss", str(settings.issuer))
    has_moved = f"{issuer}/".startswith(tuple(f"{origin}/" for origin in settings.moved_from))
    is_foreign = issuer not in (str(settings.issuer), *settings.issuer_aliases) and not (settings.tenants or has_moved)
    return is_foreign or named.get("sub", subject.reveal()) != subject.reveal()


def _revoke(runtime: Runtime, row: Row[Connection], stored: Tokens) -> None:
    server = Server(runtime, runtime.config.current(row.data.provider))
    match server.settings.revocation:
        case "rfc7009":
            revocation.revoke(server, stored.access_token, stored.refresh_token)
        case "delete_as_client" | "delete_as_user":
            _delete(server, row, stored)


def _delete(server: Server, row: Row[Connection], stored: Tokens) -> None:
    """These providers find a grant only by a live access token, so an expired one is refreshed first."""
    if (stored.access_token and _is_deleted(server, stored.access_token)) or stored.refresh_token is None:
        return
    runtime = server.runtime
    runtime.sealer.prepare(row.kind)
    try:
        reply = grants.refresh(server, stored.refresh_token)
    except Refused as refusal:
        if refusal.ends_grant:
            return
        raise
    try:
        _is_deleted(server, reply.access_token)
    except BrokerError:
        # The old refresh token may be spent. The next try would then take the grant for ended, and leave it live.
        renewed = {"access_token": reply.access_token, "refresh_token": reply.refresh_token or stored.refresh_token}
        runtime.store.put(runtime.sealer.seal(row, msgspec.structs.replace(stored, **renewed)), insist=True)
        raise


def _is_deleted(server: Server, token: Secret) -> bool:
    """False if the provider does not know the token."""
    is_as_client = server.settings.revocation == "delete_as_client"
    send, unknown = (_delete_as_client, 404) if is_as_client else (_delete_as_user, 401)
    incoming = send(server, token)
    if not incoming.ok and incoming.status != unknown:
        raise BrokerError(Code.provider_unavailable, f"the provider answered a revocation with {incoming.status}")
    return incoming.ok


def _delete_as_client(server: Server, token: Secret) -> Incoming:
    """GitHub's way."""
    basic = msgspec.structs.replace(server.registration, method="basic")
    url = f"{server.settings.revocation_endpoint}/{quote(basic.client_id, safe='')}/token"
    proof = authentication.by_secret(basic, server.keys.secret(basic.secret or ""))
    headers = {"Content-Type": "application/json", "Accept": "application/json", **proof.headers}
    return server.send(Outgoing("DELETE", url, headers, msgspec.json.encode({"access_token": token.reveal()})))


def _delete_as_user(server: Server, token: Secret) -> Incoming:
    """TrueLayer's way."""
    url = server.settings.revocation_endpoint or ""
    return server.send(Outgoing("DELETE", url, {"Authorization": f"Bearer {token.reveal()}"}))


def _lapse(runtime: Runtime, row: Row[OauthFlow]) -> None:
    """A payment's flow never just expires. It is due as soon as it ends, and is kept long after its identity."""
    flow, now = row.data, runtime.now()
    if flow.pays and flow.status == "pending" and (failure := flow.failure_at(now)) is not None:
        runtime.store.put(outcome.failed(row, BrokerError(Code[failure.code], failure.detail)))
    elif flow.pays and flow.identity_until is not None and now < flow.identity_until:
        runtime.store.put(records.timed(row.changed(attempts=0)).but(due=int(flow.identity_until) + 1))
    else:
        lapse.run(runtime, records.timed(row) if flow.pays else row)


JOBS = Jobs(
    "oauth",
    upkeep.job(_revoke, lambda runtime, label: refresher(Server(runtime, label))),
    Job(Table.FLOWS, OauthFlow, _lapse, holds_a_grant=False),
)
