"""Opening a token that is signed and then encrypted (OpenID Connect Core 1.0, section 10.2)."""

from collections.abc import Collection, Sequence
from functools import partial
from typing import Any

from token_broker.oauth.compact import check_size, header_of, untrusted
from token_broker.runtime.provider import Provider

_WHAT = "the ID token"


def signed_part(provider: Provider[Any], token: str, keys: Sequence[str], algorithms: Collection[str]) -> str:
    """With decryption `keys` the ID token must be encrypted, or whoever sees it could have stripped the encryption."""
    check_size(token, _WHAT)
    if not keys and header_of(token, 5) is None:
        return token
    if keys and header_of(token, 3) is not None:
        raise untrusted(_WHAT, "is not encrypted")
    return opened(provider, token, keys, algorithms, _WHAT).decode("ascii", "replace").strip()


def opened(provider: Provider[Any], token: str, keys: Sequence[str], algorithms: Collection[str], what: str) -> bytes:
    if not keys:
        raise untrusted(what, f"is encrypted; add {provider.label}.decryption_keys")
    # Imported here because most providers encrypt nothing.
    from token_broker.oauth import jwe

    return jwe.decrypt(token, [partial(provider.keys.private_key, reference) for reference in keys], algorithms, what)
