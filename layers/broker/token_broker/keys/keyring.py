"""Resolves `kms:NAME` and `secret:NAME` under one stack's and one kind's prefix."""

from typing import TYPE_CHECKING, cast

from token_broker.core.aws import Aws
from token_broker.core.cache import Cache
from token_broker.core.errors import BrokerError, Code
from token_broker.core.secret import Secret
from token_broker.keys.types import KeyType, type_for, type_of

if TYPE_CHECKING:
    from cryptography.hazmat.primitives.asymmetric.ec import EllipticCurvePrivateKey
    from cryptography.hazmat.primitives.asymmetric.rsa import RSAPrivateKey


class Keyring:
    def __init__(self, aws: Aws, cache: Cache, prefix: str, seconds: int) -> None:
        self._aws = aws
        self._cache = cache
        self._prefix = prefix
        self._seconds = seconds

    def aws_name(self, reference: str) -> str:
        scheme, _, name = reference.partition(":")
        return f"alias/{self._prefix}/{name}" if scheme == "kms" else f"{self._prefix}/{name}"

    def blob(self, reference: str) -> bytes:
        name = self.aws_name(reference)

        def load() -> bytes:
            reply = self._aws.call("secretsmanager", "get_secret_value", SecretId=name, about=reference)
            return bytes(reply["SecretBinary"] if "SecretBinary" in reply else reply["SecretString"].encode())

        return self._cache.get(("secret", name), self._seconds, load)

    def secret(self, reference: str) -> Secret:
        """One line of text. The mark and the line end that editors add are not part of it."""
        try:
            text = self.blob(reference).decode("utf-8-sig").rstrip("\r\n")
        except UnicodeDecodeError:
            text = ""
        if not text or not text.isprintable():
            raise BrokerError(Code.not_configured, f"{reference} is not one line of text; store it again")
        return Secret(text)

    def forget(self, reference: str) -> None:
        self._cache.forget(("secret", self.aws_name(reference)))

    def private_key(self, reference: str) -> "RSAPrivateKey":
        """For what only RSA does. Signing with a key in KMS then takes no right but kms:Sign."""
        if not reference.startswith("kms:"):
            return cast("RSAPrivateKey", self.signing_key(reference, "RS256"))
        # Imported here and below so that functions which hold no key do not load the code for them.
        from token_broker.keys.kms import RsaKey

        name = self.aws_name(reference)
        return self._cache.get(("RSA key", name), self._seconds, lambda: RsaKey(self._aws, name, reference))

    def signing_key(self, reference: str, algorithm: str | None = None) -> "RSAPrivateKey | EllipticCurvePrivateKey":
        """A key of either type, or of the one that `algorithm` takes. One in KMS needs kms:GetPublicKey too."""
        name = self.aws_name(reference)
        key = self._cache.get(("key", name), self._seconds, lambda: self._load_key(reference, name))
        if algorithm is not None and type_of(key) != type_for(algorithm):
            raise _wrong_type(reference, type_of(key), type_for(algorithm))
        return key

    def _load_key(self, reference: str, name: str) -> "RSAPrivateKey | EllipticCurvePrivateKey":
        if reference.startswith("kms:"):
            from token_broker.keys.kms import of_either_type

            return of_either_type(self._aws, name, reference)
        from token_broker.keys.material import UnusableKey, read_private_key

        self.forget(reference)  # a key made from a cached secret would be twice as old as allowed
        try:
            return read_private_key(self.blob(reference))
        except UnusableKey as error:
            raise BrokerError(Code.not_configured, f"{reference} {error}") from None


def _wrong_type(reference: str, found: KeyType, needed: KeyType) -> BrokerError:
    detail = f"{reference} is of the type {found}, where {needed} is needed; the operator can run token-broker doctor"
    return BrokerError(Code.not_configured, detail, retry_after=30)
