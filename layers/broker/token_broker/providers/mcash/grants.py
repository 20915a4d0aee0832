"""What a login and a permission request share: their scopes, and the token that they end in."""

from collections.abc import Sequence
from typing import Annotated

from msgspec import Meta

from token_broker.api import passthrough
from token_broker.api.call import Word
from token_broker.connections.records import Terms
from token_broker.core.errors import BrokerError, Code
from token_broker.flows.outcome import Verified
from token_broker.flows.records import Flow
from token_broker.oauth.tokens import TokenReply
from token_broker.providers.mcash.settings import Settings
from token_broker.runtime.provider import Provider

Scopes = Annotated[tuple[Word, ...], Meta(max_length=20)]

_LONGEST_ID = 256
_NEED_OPENID = ("address", "phone", "email")


def checked_scope(settings: Settings, scopes: Sequence[str]) -> str:
    if not set(scopes) <= set(settings.scopes):
        raise BrokerError(Code.invalid_scope, f"`scopes` may hold {', '.join(settings.scopes)}")
    if "openid" not in scopes and (needy := [scope for scope in _NEED_OPENID if scope in scopes]):
        raise BrokerError(Code.invalid_scope, f"mCASH gives {' and '.join(needy)} only with openid; add it to `scopes`")
    return " ".join(dict.fromkeys(scopes))


def request_id(value: object) -> str | None:
    """The id that mCASH gave a request, if it is one segment of a path."""
    text = str(value) if type(value) in (str, int) else ""
    return text if len(text) <= _LONGEST_ID and passthrough.is_one_segment(text) else None


def terms(flow: Flow, reply: TokenReply) -> Terms:
    return Terms(scope=reply.scope or flow.scope)


def verify(mcash: Provider[Settings], flow: Flow, reply: TokenReply, client_id: str) -> Verified:
    """With no key to check it against, an ID token is dropped unread."""
    settings = mcash.settings
    if not settings.id_token_keys or (reply.id_token is None and "openid" not in terms(flow, reply).scope.split()):
        return Verified()
    # Imported here because most callbacks carry no ID token.
    from token_broker.oauth.id_token import Expected, Expired, verify_id_token
    from token_broker.oauth.signatures import fixed_keys, untrusted

    if reply.id_token is None:
        raise untrusted("mCASH's answer", "has no ID token, though openid was granted")
    is_permission = flow.redirect is None
    expected = Expected(
        issuer=settings.issuer or "",
        client_id=client_id,
        required=("iss", "aud", "exp", "iat"),
        algorithms=settings.signing_algorithms,
        access_token=reply.access_token,
        issued_after=0 if is_permission else flow.created_at,
        now=mcash.runtime.now(),
        leeway=mcash.runtime.options.clock_leeway_seconds,
    )
    try:
        identity = verify_id_token(reply.id_token.reveal(), fixed_keys(settings.id_token_keys), expected)
    except Expired:
        if not is_permission:
            raise
        return Verified()  # an outcome can be hours late: the permission holds, and only the identity is stale
    if is_permission and identity.claims["iat"] < int(flow.created_at) - expected.leeway:
        return Verified()  # Settle may answer with an earlier approval, which does not show who is there now
    return Verified(identity=identity, withheld=settings.withheld)
