"""The broker's public keys, as a provider reads them (RFC 7517).

Every signing key is published, so that one is known before it is used. Of the decryption keys only the
first is, so that one can be deployed before it is published and kept after it is withdrawn.
"""

from collections.abc import Sequence
from typing import Any

from msgspec import Struct

from token_broker.oauth.client import Client
from token_broker.runtime.provider import Provider

_SECONDS = 300

CACHEABLE = {"Cache-Control": f"public, max-age={_SECONDS}"}


class KeySet(Struct, frozen=True):
    keys: list[dict[str, str]]


def key_set(client: Client[Any], decryption_keys: Sequence[str], decryption_algorithm: str | None) -> KeySet:
    """With no `decryption_algorithm`, the provider may encrypt with any that suits the key."""

    def load() -> KeySet:
        registration = client.registration
        signing = [published(client, each, "sig", registration.signing_algorithm) for each in registration.signing_keys]
        return KeySet(signing + [published(client, each, "enc", decryption_algorithm) for each in decryption_keys[:1]])

    return client.runtime.cache.get(("jwks", client.label), _SECONDS, load)


def published(provider: Provider[Any], reference: str, use: str, algorithm: str | None) -> dict[str, str]:
    # Imported here so that starting a flow loads no key code.
    from token_broker.keys.jwk import public_jwk

    keys = provider.keys
    key = keys.signing_key(reference, algorithm) if use == "sig" else keys.private_key(reference)
    jwk = public_jwk(key.public_key()) | {"use": use}
    return jwk | {"alg": algorithm} if algorithm else jwk
