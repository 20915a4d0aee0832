"""A UserInfo reply (OpenID Connect Core 1.0, section 5.3.2)."""

from typing import Any

from token_broker.core.errors import BrokerError, Code
from token_broker.core.secret import Secret
from token_broker.wire import jsontext
from token_broker.wire.messages import Incoming


def checked_claims(incoming: Incoming, subject: Secret | None) -> dict[str, Any]:
    """`subject` is that of the connection's ID token, where one was verified."""
    try:
        claims = jsontext.reply_as(incoming.body, dict[str, Any])
    except jsontext.InvalidJson as error:
        raise BrokerError(Code.provider_reply_invalid, f"the provider's profile cannot be read: {error}") from None
    if subject is not None and claims.get("sub") != subject.reveal():
        raise BrokerError(Code.verification_failed, "the profile has a `sub` other than the ID token's")
    return claims
