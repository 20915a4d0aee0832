"""Opening a token that is signed and then encrypted (OpenID Connect Core 1.0, section 10.2)."""

from collections.abc import Collection, Sequence
from functools import partial
from typing import Any

from token_broker.oauth.signatures import header_of, untrusted
from token_broker.runtime.provider import Provider


def signed_part(provider: Provider[Any], token: str, keys: Sequence[str], algorithms: Collection[str]) -> str:
    """With decryption `keys` the ID token must be encrypted, or whoever sees it could have stripped the encryption."""
    if not keys:
        if header_of(token, 5) is not None:
            raise untrusted("the ID token", f"is encrypted; add {provider.label}.decryption_keys")
        return token
    if header_of(token, 3) is not None:
        raise untrusted("the ID token", "is not encrypted")
    # Imported here because most providers encrypt nothing.
    from token_broker.oauth import jwe

    loaders = [partial(provider.keys.private_key, reference) for reference in keys]
    return jwe.decrypt(token, loaders, algorithms).decode("ascii", "replace")
