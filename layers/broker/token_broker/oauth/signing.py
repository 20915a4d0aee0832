"""The JWTs that the broker signs as a client."""

import base64
import hashlib
from collections.abc import Mapping
from typing import Any

import jwt

from token_broker.core.identifiers import base64url, random_secret
from token_broker.keys.jwk import thumbprint
from token_broker.oauth.settings import Registration
from token_broker.runtime.provider import Provider


def sign(
    provider: Provider[Any],
    reference: str,
    algorithm: str,
    claims: Mapping[str, Any],
    seconds: int,
    typ: str = "JWT",
    key_name: Mapping[str, Any] | None = None,
) -> str:
    """`key_name` are the headers by which the provider finds the key, if not by the published `kid`."""
    key = provider.keys.signing_key(reference, algorithm)
    now = claims.get("nbf") or int(provider.runtime.now())  # FAPI bounds the time from `nbf` to `exp`
    headers = {"typ": typ, **(key_name or {"kid": thumbprint(key.public_key())})}
    return jwt.encode({**claims, "iat": now, "exp": now + seconds}, key, algorithm, headers)


def single_use(
    provider: Provider[Any],
    registration: Registration,
    audience: str,
    claims: Mapping[str, Any],
    seconds: int,
    typ: str = "JWT",
) -> str:
    """A request object or a client assertion."""
    claims = {**claims, "iss": registration.client_id, "aud": audience, "jti": random_secret()}
    key, algorithm = registration.signing_keys[0], registration.signing_algorithm
    return sign(provider, key, algorithm, claims, seconds, typ, _by_certificate(registration))


def _by_certificate(registration: Registration) -> dict[str, Any] | None:
    """RFC 7515, sections 4.1.6 to 4.1.8. The build has written the chain as PEM, with the key's certificate first."""
    if registration.signing_certificate is None:
        return None
    blocks = registration.signing_certificate.split("-----")[2::4]
    chain = ["".join(block.split()) for block in blocks]
    if registration.certificate_header == "x5c":
        return {"x5c": chain}
    digest = hashlib.new("sha1" if registration.certificate_header == "x5t" else "sha256", base64.b64decode(chain[0]))
    return {registration.certificate_header: base64url(digest.digest())}
