"""mCASH's RSA-SHA256 scheme, for requests to it and callbacks from it."""

import base64
import calendar
import hashlib
import re
import time
from collections.abc import Mapping, Sequence
from datetime import datetime

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.asymmetric.padding import PKCS1v15
from cryptography.hazmat.primitives.asymmetric.rsa import RSAPrivateKey
from cryptography.hazmat.primitives.hashes import SHA256

from token_broker.core.errors import BrokerError, Code
from token_broker.keys.public import rsa_key
from token_broker.wire.messages import Outgoing

_ORIGIN = re.compile(r"^[^/]*//[^/?]*")
_TIMESTAMP = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2} [0-9]{2}:[0-9]{2}:[0-9]{2}")


def content_digest(body: bytes) -> str:
    return "SHA256=" + base64.b64encode(hashlib.sha256(body).digest()).decode()


def signature_message(method: str, url: str, headers: Mapping[str, str], prefix: str) -> bytes:
    url = _ORIGIN.sub(lambda origin: origin[0].lower(), url.partition("#")[0])
    signed = sorted((name.upper(), value) for name, value in headers.items() if name.upper().startswith(prefix.upper()))
    # The specification calls this a query string, but its own example encodes nothing.
    return f"{method}|{url}|{'&'.join(f'{name}={value}' for name, value in signed)}".encode("utf-8", "replace")


def signed_headers(outgoing: Outgoing, key: RSAPrivateKey, prefix: str, now: float) -> dict[str, str]:
    headers = {
        **outgoing.headers,
        f"{prefix}Timestamp": time.strftime("%Y-%m-%d %H:%M:%S", time.gmtime(now)),
        f"{prefix}Content-Digest": content_digest(outgoing.body),
    }
    signature = key.sign(signature_message(outgoing.method, outgoing.url, headers, prefix), PKCS1v15(), SHA256())
    return headers | {"Authorization": f"RSA-SHA256 {base64.b64encode(signature).decode()}"}


def verified_time(request: Outgoing, prefix: str, public_keys: Sequence[str]) -> int:
    """When the request was signed, if one of the keys has signed it and its body."""
    headers = {name.lower(): value for name, value in request.headers.items()}
    scheme, _, encoded = headers.get("authorization", "").partition(" ")
    if scheme.upper() != "RSA-SHA256":
        raise refused("has no RSA-SHA256 Authorization header")
    if headers.get(f"{prefix.lower()}content-digest") != content_digest(request.body):
        raise refused(f"has no {prefix}Content-Digest that matches its body")
    message = signature_message(request.method, request.url, headers, prefix)
    if not any(_verifies(pem, encoded.strip(), message) for pem in public_keys):
        raise refused("has a signature that no configured key verifies for this URL")
    stamp = headers.get(f"{prefix.lower()}timestamp", "")
    try:
        return calendar.timegm(datetime.fromisoformat(stamp if _TIMESTAMP.fullmatch(stamp) else "").timetuple())
    except ValueError:
        raise refused(f"has no {prefix}Timestamp of the form YYYY-MM-DD hh:mm:ss") from None


def refused(why: str) -> BrokerError:
    return BrokerError(Code.invalid_signature, f"the callback {why}")


def _verifies(pem: str, encoded: str, message: bytes) -> bool:
    try:
        rsa_key(pem).verify(base64.b64decode(encoded, validate=True), message, PKCS1v15(), SHA256())
    except (InvalidSignature, ValueError):
        return False
    return True
