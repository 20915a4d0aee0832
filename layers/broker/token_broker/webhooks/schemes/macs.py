"""Comparing a MAC with what a sender wrote."""

import base64
import hmac
import re
from collections.abc import Iterable, Sequence

from token_broker.core.errors import BrokerError
from token_broker.webhooks.messages import refused


def matches(written: Iterable[str], keys: Sequence[bytes], message: bytes, algorithm: str = "sha256") -> bool:
    """Whether any of `written` is the HMAC under any key. Hex and base64 prove the same, so either will do."""
    expected = [hmac.digest(key, message, algorithm) for key in keys]
    return any(hmac.compare_digest(mac, each) for mac in map(decoded, written) for each in expected)


def require(written: Iterable[str], keys: Sequence[bytes], message: bytes, algorithm: str = "sha256") -> None:
    if not matches(written, keys, message, algorithm):
        raise mismatch()


def mismatch() -> BrokerError:
    return refused("has a signature that none of the secrets makes")


def decoded(text: str) -> bytes:
    """Empty if it is neither hex nor base64. The base64 of 32 or 64 bytes ends in "=", so it is never taken for hex."""
    try:
        return bytes.fromhex(text) if re.fullmatch("[0-9A-Fa-f]+", text) else base64.b64decode(text, validate=True)
    except ValueError:
        return b""


def signed_text(text: str) -> bytes:
    """A lone surrogate from the gateway must fail the comparison, not the encoding."""
    return text.encode("utf-8", "surrogatepass")


def unix_time(text: str) -> int:
    if not re.fullmatch("[0-9]{1,12}", text):
        raise refused("has a timestamp that is not in Unix seconds")
    return int(text)
