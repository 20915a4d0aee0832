"""The symmetric signature of Standard Webhooks."""

import base64
import hmac
import re
from collections.abc import Sequence

SECRET_FORM = re.compile(r"whsec_[A-Za-z0-9+/]{32,86}={0,2}")
SECRET_IN_WORDS = '"whsec_" and 24 to 64 random bytes in base64'


def key_of(secret: str) -> bytes:
    """Raises ValueError. Like the specification's libraries, it does without the prefix and the padding."""
    text = secret.strip().removeprefix("whsec_").rstrip("=")
    if not (key := base64.b64decode(text + "=" * (-len(text) % 4), validate=True)):
        raise ValueError("empty")
    return key


def message(message_id: str, timestamp: int, body: bytes) -> bytes:
    return f"{message_id}.{timestamp}.".encode("utf-8", "surrogatepass") + body


def headers(message_id: str, timestamp: int, body: bytes, keys: Sequence[bytes]) -> dict[str, str]:
    """One signature for each key, so that a receiver may know the old secret or the new one."""
    signed = message(message_id, timestamp, body)
    signatures = (f"v1,{base64.b64encode(hmac.digest(key, signed, 'sha256')).decode()}" for key in keys)
    return {"webhook-id": message_id, "webhook-timestamp": str(timestamp), "webhook-signature": " ".join(signatures)}
