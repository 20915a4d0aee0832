"""Decrypting a compact JWE with whichever of several keys it was made for."""

from collections.abc import Callable, Collection, Sequence

from cryptography.hazmat.primitives.asymmetric.rsa import RSAPrivateKey
from joserfc import jwe
from joserfc.jwk import RSAKey

from token_broker.core import limits
from token_broker.core.errors import BrokerError
from token_broker.keys.jwk import public_jwk
from token_broker.oauth.compact import header_of, untrusted


class _Registry(jwe.JWERegistry):
    """The caller bounds the whole token. joserfc's own 1 KiB for a header has no room for a certificate."""

    max_protected_header_length = limits.ID_TOKEN
    max_ciphertext_length = limits.MIB


def decrypt(
    token: str, keys: Sequence[Callable[[], RSAPrivateKey]], algorithms: Collection[str], what: str = "the ID token"
) -> bytes:
    """Every failure gives the same error, so that it tells nothing about padding or keys.

    A key that cannot be reached is different: it may be the right one, so its error is raised.
    """
    header = header_of(token, 5)
    unreachable: BrokerError | None = None
    if header is not None and not header.keys() & {"zip", "crit"}:
        registry = _Registry(algorithms=list(algorithms), strict_check_header=False)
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
    raise unreachable or untrusted(what, "could not be decrypted")
