"""Tokens that work only together with a key (RFC 9449).

Each grant has a P-256 key of its own, which is sealed beside its tokens. So a proof costs no KMS operation.
"""

import hashlib
import math
import re
from collections.abc import Callable
from typing import TYPE_CHECKING, Any
from urllib.parse import urlsplit

from token_broker.core.errors import BrokerError, Code
from token_broker.core.identifiers import base64url, from_base64url, random_secret
from token_broker.core.secret import Secret
from token_broker.oauth import tokens
from token_broker.runtime.provider import Provider
from token_broker.wire.messages import Incoming, Outgoing

if TYPE_CHECKING:
    from cryptography.hazmat.primitives.asymmetric.ec import EllipticCurvePrivateKey

HELD_AS = "dpop_key"  # its name among the secrets of a flow and of a connection

Prove = Callable[[Outgoing], Outgoing]
"""Adds a new proof to a request."""

_NONCE = re.compile(r"[ -~]{1,2048}")
_WANTS_A_NONCE = "use_dpop_nonce"


def new_key() -> Secret:
    # Imported here and below because most providers bind no token.
    from cryptography.hazmat.primitives.asymmetric import ec

    number = ec.generate_private_key(ec.SECP256R1()).private_numbers().private_value
    return Secret(base64url(number.to_bytes(32)))


def thumbprint(key: Secret) -> str:
    from token_broker.keys import jwk

    return jwk.thumbprint(_loaded(key).public_key())


def with_proof(
    provider: Provider[Any], key: Secret, url: str, token: Secret | None, attempt: Callable[[Prove], Incoming]
) -> Incoming:
    """Makes a call to `url`, and once more if the server wants its nonce in the proof. It has not acted then.

    `token` is the access token for a resource, and None for the token endpoint. The two have nonces of their own.
    """
    nonces: dict[object, str] = provider.runtime.cache.get(("DPoP nonces", provider.label), math.inf, dict)
    server = (urlsplit(url).netloc, token is None)

    def prove(outgoing: Outgoing) -> Outgoing:
        headers = {"DPoP": _proof(key, outgoing, token, nonces.get(server), provider.runtime.now())}
        if token is not None:
            headers["Authorization"] = f"DPoP {token.reveal()}"
        return outgoing.with_headers(headers).only_once()

    for _ in range(2):
        incoming = attempt(prove)
        if is_given := _NONCE.fullmatch(nonce := incoming.headers.get("dpop-nonce", "")):
            nonces[server] = nonce
        if not _wants_a_nonce(incoming):
            return incoming
        if not is_given:
            raise _unusable("asks for a DPoP nonce, and sends none in DPoP-Nonce")
    raise _unusable("refused the DPoP nonce that it had just sent, and asks for a new one")


def _proof(key: Secret, outgoing: Outgoing, token: Secret | None, nonce: str | None, now: float) -> str:
    import jwt

    from token_broker.keys import jwk

    claims = {"jti": random_secret(), "iat": int(now), "htm": outgoing.method, "htu": outgoing.url.partition("?")[0]}
    if token is not None:
        claims["ath"] = base64url(hashlib.sha256(token.reveal().encode("ascii")).digest())
    if nonce is not None:
        claims["nonce"] = nonce
    private = _loaded(key)
    return jwt.encode(claims, private, "ES256", {"typ": "dpop+jwt", "jwk": jwk.required_members(private.public_key())})


def _loaded(key: Secret) -> "EllipticCurvePrivateKey":
    from cryptography.hazmat.primitives.asymmetric import ec

    return ec.derive_private_key(int.from_bytes(from_base64url(key.reveal())), ec.SECP256R1())


def _wants_a_nonce(incoming: Incoming) -> bool:
    if incoming.status not in (400, 401):
        return False
    return _WANTS_A_NONCE in incoming.headers.get("www-authenticate", "") or tokens.error_of(incoming) == _WANTS_A_NONCE


def _unusable(what: str) -> BrokerError:
    return BrokerError(Code.provider_reply_invalid, f"the provider {what}; it has not acted, so report this to it")
