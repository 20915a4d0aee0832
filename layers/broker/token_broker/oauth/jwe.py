"""Decrypting a compact JWE with whichever of several keys it was made for."""

from collections.abc import Callable, Collection, Sequence

from cryptography.hazmat.primitives.asymmetric.rsa import RSAPrivateKey
from joserfc import jwe
from joserfc.jwk import RSAKey

from token_broker.core import limits
from token_broker.core.errors import BrokerError, Code
from token_broker.oauth.jwk import public_jwk
from token_broker.oauth.signatures import header_of, untrusted


def decrypt(token: str, keys: Sequence[Callable[[], RSAPrivateKey]], algorithms: Collection[str]) -> bytes:
    """Every failure gives the same error, so that it tells nothing about padding or keys.

    A key that cannot be reached is different: it may be the right one, so its error is raised.
    """
    if len(token) > limits.ID_TOKEN:
        detail = f"the provider's encrypted token is larger than {limits.in_words(limits.ID_TOKEN)}"
        raise BrokerError(Code.provider_reply_invalid, detail)
    header = header_of(token, 5)
    unreachable: BrokerError | None = None
    if header is not None and not header.keys() & {"zip", "crit"}:
        registry = jwe.JWERegistry(algorithms=list(algorithms), strict_check_header=False)
        candidates = []
        for load in keys:
            try:
                key = load()
                # Given the public members, joserfc never asks the key for its private numbers.
                candidates.append(RSAKey(key, public_jwk(key.public_key())))
            except BrokerError as error:
                unreachable = error
        for candidate in sorted(candidates, key=lambda each: each.kid != header.get("kid")):
            try:
                return jwe.decrypt_compact(token, candidate, registry=registry).plaintext or b""
            except BrokerError as error:
                unreachable = error
            except Exception:  # noqa: S112 - its cause must not show
                continue
    raise unreachable or untrusted("the ID token", "could not be decrypted")
