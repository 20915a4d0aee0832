"""Taking over tokens that a user already has, for a team that moves to the broker."""

from collections.abc import Sequence
from typing import Annotated

from msgspec import Meta

from token_broker.api.call import Body, Call
from token_broker.connections import records
from token_broker.connections.records import Connection, ConnectionView, Terms
from token_broker.core import limits
from token_broker.core.errors import BrokerError, Code
from token_broker.core.identifiers import derived_id
from token_broker.core.secret import Secret
from token_broker.oauth.tokens import TokenReply
from token_broker.store.rows import Key, Table
from token_broker.store.tables import Claim, Conflict

Token = Annotated[str, Meta(pattern=r"^[!-~]([ -~]*[!-~])?\Z", max_length=limits.TOKEN)]


class ImportRequest(Body, frozen=True, kw_only=True):
    """Stop using the tokens elsewhere first: a provider that rotates refresh tokens lets only one holder go on."""

    access_token: Token | None = None
    refresh_token: Token | None = None
    expires_in: Annotated[int, Meta(ge=0, le=10**9, description="What is left of the access token's life.")] | None = (
        None
    )
    scope: Annotated[str, Meta(max_length=4096)] = ""
    subject: Annotated[str, Meta(min_length=1, max_length=255, description="The user's `sub` there.")] | None = None

    def __repr__(self) -> str:
        return "ImportRequest(...)"


def take_over(
    call: Call, request: ImportRequest, terms: Terms, claims: Sequence[Claim] = (), *, needs_a_token: bool = True
) -> ConnectionView:
    """The provider is not asked. A repeat gets the same connection, so that no two hold one refresh token."""
    runtime, owner = call.runtime, call.caller.owner
    if not call.names_a_user:
        raise BrokerError(Code.invalid_request, "tokens are imported for a user; send Broker-Subject")
    has_access = request.access_token is not None and request.expires_in != 0
    if needs_a_token and not (has_access or (request.refresh_token and terms.refreshable)):
        detail = (
            "nothing in the request gives access; send a live `access_token`, or a `refresh_token` that is used here"
        )
        raise BrokerError(Code.invalid_request, detail)
    reply = TokenReply(
        Secret(request.access_token or ""),
        runtime.now(),
        request.expires_in if has_access or not needs_a_token else 0,
        Secret(request.refresh_token) if request.refresh_token else None,
    )
    made = records.new_connection(runtime, call.label, call.caller.app_name, owner, reply, terms, request.subject)
    grant = [request.refresh_token or request.access_token or "", *terms.details.values()]
    name = runtime.sealer.pseudonym(call.kind, "import", runtime.config.first_label(call.label), owner, *grant)
    row = made.but(key=Key(Table.CONNECTIONS, owner, derived_id(name)))
    row = runtime.sealer.seal_bytes(row, runtime.sealer.open_bytes(made))
    try:
        runtime.store.transact(row, *claims)
        call.audit("connection.imported", connection=row.key.sk)
    except Conflict as conflict:
        if conflict.key != row.key:
            raise BrokerError(Code.resource_not_owned, "this resource is another user's") from None
        earlier = runtime.store.get(row.key, Connection)
        if earlier is None or earlier.data.status == "revoked":
            detail = "these tokens were disconnected, and are being revoked; start a new flow"
            raise BrokerError(Code.reauthorization_required, detail) from None
        row = earlier
    return records.located(call, records.view(runtime, row))
