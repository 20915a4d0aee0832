"""Reading the parts of a JWS or a JWE (RFC 7515 and 7516). Nothing here proves anything, or loads a JOSE library."""

from typing import Any, Literal

from token_broker.core import limits
from token_broker.core.errors import BrokerError, Code
from token_broker.core.identifiers import from_base64url
from token_broker.wire import jsontext


def untrusted(what: str, why: str) -> BrokerError:
    return BrokerError(Code.verification_failed, f"{what} {why}")


def check_size(token: str, what: str, limit: int = limits.ID_TOKEN) -> None:
    if len(token) > limit:
        raise BrokerError(Code.provider_reply_invalid, f"{what} is larger than {limits.in_words(limit)}")


def decoded(part: str) -> bytes:
    """Some issuers write plain base64, or keep the padding. The bytes are the same. Raises ValueError."""
    return from_base64url(part.rstrip("=").replace("+", "-").replace("/", "_"))


def header_of(token: str, parts: Literal[3, 5]) -> dict[str, Any] | None:
    """The header, if the token has the form of a JWS (3 parts) or a JWE (5)."""
    if token.count(".") != parts - 1:
        return None
    try:
        return jsontext.parse_as(decoded(token.partition(".")[0]), dict[str, Any])
    except ValueError:
        return None


def unverified_claims(token: str) -> dict[str, Any]:
    """For choosing what to verify against, and for refusing. Empty if the token cannot be read."""
    try:
        return jsontext.object_or_empty(decoded(token.split(".")[1])) if token.count(".") == 2 else {}
    except ValueError:
        return {}
