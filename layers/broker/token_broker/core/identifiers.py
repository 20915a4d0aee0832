"""Random and derived identifiers, all in base64url or hex."""

import base64
import hashlib
import os


def base64url(data: bytes) -> str:
    return base64.urlsafe_b64encode(data).rstrip(b"=").decode()


def from_base64url(text: str) -> bytes:
    """Raises ValueError unless `text` is the one spelling of its bytes."""
    data = base64.urlsafe_b64decode(text + "=" * (-len(text) % 4))
    if base64url(data) != text:
        raise ValueError("not canonical base64url")
    return data


def random_id() -> str:
    return os.urandom(16).hex()


def random_secret() -> str:
    """256 bits in 43 characters, which suits a state or a nonce."""
    return base64url(os.urandom(32))


def derived_id(*parts: str) -> str:
    """The same id for the same parts. Each is prefixed with its length, so that none runs into the next."""
    encoded = (part.encode("utf-8", "surrogatepass") for part in parts)
    return hashlib.sha256(b"".join(b"%d:%s" % (len(part), part) for part in encoded)).hexdigest()[:32]
