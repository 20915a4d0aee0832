"""The two types of private key, and the one that each signing algorithm takes."""

from typing import Literal

KeyType = Literal["RSA", "P-256"]


def type_for(algorithm: str) -> KeyType:
    return "P-256" if algorithm == "ES256" else "RSA"


def type_of(key: object) -> KeyType:
    """Of a private key that the keyring gave, which refuses all other types."""
    # Imported here so that functions which hold no key do not load the code for them.
    from cryptography.hazmat.primitives.asymmetric.rsa import RSAPrivateKey

    return "RSA" if isinstance(key, RSAPrivateKey) else "P-256"
