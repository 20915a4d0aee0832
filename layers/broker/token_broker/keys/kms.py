"""An RSA key in KMS, with the type of a local one, so that the JOSE libraries take either."""

import hashlib
from typing import Any, NoReturn, Self

from cryptography.hazmat.primitives.asymmetric import padding as paddings
from cryptography.hazmat.primitives.asymmetric.rsa import RSAPrivateKey, RSAPublicKey
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.serialization import load_der_public_key

from token_broker.core.aws import Aws, Refusal
from token_broker.core.errors import BrokerError, Code

_OAEP = {"sha1": "RSAES_OAEP_SHA_1", "sha256": "RSAES_OAEP_SHA_256"}


class KmsKey(RSAPrivateKey):
    def __init__(self, aws: Aws, alias: str, reference: str) -> None:
        self._aws = aws
        self._alias = alias
        self._reference = reference
        self._public: RSAPublicKey | None = None

    def sign(self, data: bytes, padding: paddings.AsymmetricPadding, algorithm: object) -> bytes:
        if not isinstance(algorithm, SHA256):
            raise ValueError("only SHA-256 is used for signing")
        scheme = "RSASSA_PSS_SHA_256" if isinstance(padding, paddings.PSS) else "RSASSA_PKCS1_V1_5_SHA_256"
        # KMS takes a message of 4,096 bytes at most, and a digest keeps the message out of its reach.
        digest = hashlib.sha256(data).digest()
        return bytes(self._call("sign", Message=digest, MessageType="DIGEST", SigningAlgorithm=scheme)["Signature"])

    def decrypt(self, ciphertext: bytes, padding: paddings.AsymmetricPadding) -> bytes:
        if not isinstance(padding, paddings.OAEP) or len(ciphertext) != self.key_size // 8:
            raise ValueError("decryption failed")
        try:
            reply = self._call(
                "decrypt",
                CiphertextBlob=ciphertext,
                EncryptionAlgorithm=_OAEP[padding.algorithm.name],
                expect=("InvalidCiphertextException", "IncorrectKeyException"),
            )
        except Refusal:
            raise ValueError("decryption failed") from None
        return bytes(reply["Plaintext"])

    def public_key(self) -> RSAPublicKey:
        if self._public is None:
            key = load_der_public_key(self._call("get_public_key")["PublicKey"])
            if not isinstance(key, RSAPublicKey):
                raise BrokerError(Code.not_configured, f"{self._reference} is not an RSA key; create one")
            self._public = key
        return self._public

    @property
    def key_size(self) -> int:
        return self.public_key().key_size

    def private_numbers(self) -> NoReturn:
        raise TypeError("a KMS key cannot be exported")

    def private_bytes(self, encoding: object, format: object, encryption_algorithm: object) -> NoReturn:
        self.private_numbers()

    def __copy__(self) -> Self:
        return self

    def __deepcopy__(self, memo: dict[Any, Any]) -> Self:
        return self

    def _call(self, operation: str, **params: Any) -> dict[str, Any]:
        return self._aws.call("kms", operation, KeyId=self._alias, about=self._reference, **params)
