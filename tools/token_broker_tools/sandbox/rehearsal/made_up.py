"""The secrets, keys and certificates that stand in for the operator's."""

import base64
import secrets
from typing import cast

from cryptography import x509
from cryptography.hazmat.primitives.asymmetric.rsa import RSAPrivateKey, RSAPublicKey
from cryptography.hazmat.primitives.serialization import Encoding, load_der_public_key

from token_broker_tools.configuration.inventory import Reference
from token_broker_tools.simulators import jose, pki
from token_broker_tools.stack import Stack

_ORGANIZATION = "rehearsal"


class MadeUp:
    """Each thing is made when it is first asked for, and stored where the broker will look for it."""

    def __init__(self, stack: Stack, authority: pki.Authority) -> None:
        self._stack, self._authority = stack, authority
        self._texts: dict[tuple[str, str], str] = {}
        self._identities: dict[tuple[str, str], bytes] = {}
        self._public_keys: dict[tuple[str, str], jose.PublicKey] = {}
        self._certificates: dict[tuple[str, str], x509.Certificate] = {}
        self._provider_keys: dict[tuple[str, int], RSAPrivateKey] = {}

    def text(self, kind: str, reference: str, value: str | None = None) -> str:
        """A secret. It becomes `value`, unless it has one already."""
        if (kind, reference) not in self._texts:
            self._texts[kind, reference] = value = value or secrets.token_hex(32)
            self._store(kind, reference, value.encode())
        return self._texts[kind, reference]

    def optional_text(self, kind: str, reference: str | None) -> str | None:
        return reference and self.text(kind, reference)

    def webhook_secret(self, kind: str, reference: str) -> str:
        """In the form of Standard Webhooks."""
        return self.text(kind, reference, f"whsec_{base64.b64encode(secrets.token_bytes(32)).decode()}")

    def tls_certificate(self, kind: str, reference: str | None, password: str | None) -> bytes | None:
        """As DER. Its key is stored with it, under the password that `password` refers to."""
        if reference is None:
            return None
        if (kind, reference) not in self._identities:
            key = pki.new_p256_key()
            certificate = self._authority.issue(key.public_key(), _ORGANIZATION)
            private = pki.private_pem(key, self.optional_text(kind, password))
            self._store(kind, reference, private + certificate.public_bytes(Encoding.PEM))
            self._identities[kind, reference] = certificate.public_bytes(Encoding.DER)
        return self._identities[kind, reference]

    def make_key(self, reference: Reference) -> None:
        """One of the broker's own keys, in KMS or as a secret."""
        kind, (scheme, _, name), stack = reference.kind, reference.name.partition(":"), self._stack
        if (kind, reference.name) in self._public_keys:
            return
        if scheme == "kms":
            if stack.describe_key(kind, name) is None:
                stack.create_key(kind, name, reference.use, reference.key_type)
            der = stack.client("kms").get_public_key(KeyId=stack.alias(kind, name))["PublicKey"]
            self._public_keys[kind, reference.name] = cast(jose.PublicKey, load_der_public_key(der))
        else:
            key = pki.new_p256_key() if reference.key_type == "P-256" else pki.new_rsa_key()
            self._store(kind, reference.name, pki.private_pem(key))
            self._public_keys[kind, reference.name] = key.public_key()

    def public_keys(self, kind: str, references: tuple[str, ...]) -> list[jose.PublicKey]:
        return [self._public_keys[kind, reference] for reference in references]

    def rsa_keys(self, kind: str, references: tuple[str, ...]) -> list[RSAPublicKey]:
        return [key for key in self.public_keys(kind, references) if isinstance(key, RSAPublicKey)]

    def certificate(self, kind: str, signing_keys: tuple[str, ...]) -> x509.Certificate:
        """For the first of the broker's signing keys."""
        reference = next(iter(signing_keys), "")
        if (kind, reference) not in self._certificates:
            key = self._public_keys[kind, reference] if reference else pki.new_p256_key().public_key()
            self._certificates[kind, reference] = self._authority.issue(key, _ORGANIZATION)
        return self._certificates[kind, reference]

    def provider_key(self, setting: str, bits: int = 2048) -> RSAPrivateKey:
        """The key whose public half `setting` names. The simulators share it, since a key is slow to make."""
        if (setting, bits) not in self._provider_keys:
            self._provider_keys[setting, bits] = pki.new_rsa_key(bits)
        return self._provider_keys[setting, bits]

    def _store(self, kind: str, reference: str, value: bytes) -> None:
        self._stack.put_secret(kind, reference.removeprefix("secret:"), value)
