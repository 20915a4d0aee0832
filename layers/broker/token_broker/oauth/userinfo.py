"""A UserInfo reply (OpenID Connect Core 1.0, section 5.3.2): plain, signed, encrypted, or both."""

from collections.abc import Callable, Collection, Sequence
from typing import TYPE_CHECKING, Any

from msgspec import Struct

from token_broker.core import limits
from token_broker.core.errors import BrokerError, Code
from token_broker.core.secret import Secret
from token_broker.oauth import encrypted
from token_broker.oauth.claim_sources import without_tokens
from token_broker.oauth.client import Client
from token_broker.oauth.compact import check_size, header_of, untrusted
from token_broker.wire import jsontext
from token_broker.wire.messages import Incoming

if TYPE_CHECKING:
    from token_broker.oauth.signatures import Keys

_WHAT = "the profile"


class Protection(Struct, frozen=True, kw_only=True):
    """The weakest form that is taken, and what it takes to open a stronger one."""

    signed: bool
    encrypted: bool
    keys: Callable[[], "Keys"]
    algorithms: Collection[str]
    decryption_keys: Sequence[str]
    encryption_algorithms: Collection[str]


def checked_claims(incoming: Incoming, subject: Secret | None) -> dict[str, Any]:
    """For a provider that answers in JSON. `subject` is that of the connection's ID token, where one was verified."""
    return _about(subject, _plain(incoming.body))


def opened_claims(
    client: Client[Any], incoming: Incoming, subject: Secret | None, protection: Protection
) -> dict[str, Any]:
    """The body decides the form, since servers mislabel it."""
    body = incoming.body
    if header_of(token := _text(body), 5) is not None:
        check_size(token, "the encrypted profile", limits.MIB)
        body = encrypted.opened(client, token, protection.decryption_keys, protection.encryption_algorithms, _WHAT)
    elif protection.encrypted:
        raise untrusted(_WHAT, f"is not encrypted, though {client.label}.userinfo_encrypted is set")
    if header_of(token := _text(body), 3) is not None:
        # Imported here because most providers sign no profile.
        from token_broker.oauth.statements import verified_statement

        claims = verified_statement(client, token, protection.keys(), protection.algorithms, _WHAT, must_expire=False)
        return _about(subject, claims)
    if protection.signed:
        raise untrusted(_WHAT, f"is not signed, though {client.label}.userinfo_signed is set")
    return _about(subject, _plain(body))


def _text(body: bytes) -> str:
    return body.decode("utf-8-sig", "replace").strip()


def _plain(body: bytes) -> dict[str, Any]:
    try:
        return jsontext.reply_as(body, dict[str, Any])
    except jsontext.InvalidJson as error:
        raise BrokerError(Code.provider_reply_invalid, f"the provider's profile cannot be read: {error}") from None


def _about(subject: Secret | None, claims: dict[str, Any]) -> dict[str, Any]:
    """A `sub` that the ID token has as text may be a whole number here."""
    named = claims.get("sub")
    if subject is not None and (str(named) if type(named) is int else named) != subject.reveal():
        raise untrusted(_WHAT, "has a `sub` other than the ID token's")
    return without_tokens(claims)
