"""RFC 7636, method S256."""

import hashlib
import os
from typing import Literal

from token_broker.core.identifiers import base64url
from token_broker.core.secret import Secret

Encoding = Literal["base64url", "hex"]


def new_verifier(length: int) -> Secret:
    return Secret(base64url(os.urandom(length))[:length])


def challenge(verifier: Secret, encoding: Encoding = "base64url") -> str:
    digest = hashlib.sha256(verifier.reveal().encode("ascii")).digest()
    return digest.hex() if encoding == "hex" else base64url(digest)
