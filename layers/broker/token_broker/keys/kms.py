"""Keys in KMS, with the types of local ones, so that the JOSE libraries take either."""

import hashlib
from typing import Any, NoReturn, Self

from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.asymmetric import padding as paddings
from cryptography.hazmat.primitives.asymmetric.rsa import RSAPrivateKey, RSAPublicKey
from cryptography.hazmat.primitives.asymmetric.types import PublicKeyTypes
from cryptography.hazmat.primitives.hashes import SHA256, SHA512
from cryptography.hazmat.primitives.serialization import load_der_public_key

from token_broker.core.aws import Aws, Refusal
from token_broker.core.errors import BrokerError, Code

_OAEP = {"sha1": "RSAES_OAEP_SHA_1", "sha256": "RSAES_OAEP_SHA_256"}


def of_either_type(aws: Aws, alias: str, reference: str) -> "RsaKey | P256Key":
    """Asks KMS for the public half, which tells the type."""
    public = _Remote(aws, alias, reference).fetch_public()
    if isinstance(public, RSAPublicKey):
        return RsaKey(aws, alias, reference, public)
    if isinstance(public, ec.EllipticCurvePublicKey) and isinstance(public.curve, ec.SECP256R1):
        return P256Key(aws, alias, reference, public)
    raise BrokerError(Code.not_configured, f"{reference} is neither an RSA nor a P-256 key; create and name another")


class _Remote:
    def __init__(self, aws: Aws, alias: str, reference: str) -> None:
        self._aws = aws
        self._alias = alias
        self._reference = reference

    def call(self, operation: str, **params: Any) -> dict[str, Any]:
        return self._aws.call("kms", operation, KeyId=self._alias, about=self._reference, **params)

    def fetch_public(self) -> PublicKeyTypes:
        return load_der_public_key(self.call("get_public_key")["PublicKey"])

    def sign_digest(self, data: bytes, hashed_with: object, scheme: str) -> bytes:
        if not isinstance(hashed_with, SHA256 | SHA512):
            raise ValueError("only SHA-256 and SHA-512 are used for signing")
        # KMS takes a message of 4,096 bytes at most, and a digest keeps the message out of its reach.
        digest = hashlib.new(hashed_with.name, data).digest()
        try:
            reply = self.call(
                "sign",
                Message=digest,
                MessageType="DIGEST",
                SigningAlgorithm=f"{scheme}_SHA_{hashed_with.digest_size * 8}",
                expect=("InvalidKeyUsageException",),
            )
        except Refusal:
            detail = (
                f"{self._reference} is not a key that signs with {scheme}; the operator can run token-broker doctor"
            )
            raise BrokerError(Code.not_configured, detail, retry_after=30) from None
        return bytes(reply["Signature"])

    def private_numbers(self) -> NoReturn:
        raise TypeError("a KMS key cannot be exported")

    def private_bytes(self, encoding: object, format: object, encryption_algorithm: object) -> NoReturn:
        self.private_numbers()

    def __copy__(self) -> Self:
        return self

    def __deepcopy__(self, memo: dict[Any, Any]) -> Self:
        return self


class RsaKey(_Remote, RSAPrivateKey):
    """It asks for its public half only when that is needed, since some roles may do nothing but sign."""

    def __init__(self, aws: Aws, alias: str, reference: str, public: RSAPublicKey | None = None) -> None:
        super().__init__(aws, alias, reference)
        self._public = public

    def sign(self, data: bytes, padding: paddings.AsymmetricPadding, algorithm: object) -> bytes:
        scheme = "RSASSA_PSS" if isinstance(padding, paddings.PSS) else "RSASSA_PKCS1_V1_5"
        return self.sign_digest(data, algorithm, scheme)

    def decrypt(self, ciphertext: bytes, padding: paddings.AsymmetricPadding) -> bytes:
        if not isinstance(padding, paddings.OAEP) or len(ciphertext) != self.key_size // 8:
            raise ValueError("decryption failed")
        try:
            reply = self.call(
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
            key = self.fetch_public()
            if not isinstance(key, RSAPublicKey):
                raise BrokerError(Code.not_configured, f"{self._reference} is not an RSA key; create and name one")
            self._public = key
        return self._public

    @property
    def key_size(self) -> int:
        return self.public_key().key_size


class P256Key(_Remote, ec.EllipticCurvePrivateKey):
    def __init__(self, aws: Aws, alias: str, reference: str, public: ec.EllipticCurvePublicKey) -> None:
        super().__init__(aws, alias, reference)
        self._public = public

    def sign(self, data: Any, signature_algorithm: ec.EllipticCurveSignatureAlgorithm) -> bytes:
        """DER, as a local key gives. PyJWT turns that into JWS's two padded numbers."""
        return self.sign_digest(data, signature_algorithm.algorithm, "ECDSA")

    def exchange(self, algorithm: object, peer_public_key: object) -> NoReturn:
        raise TypeError("a signing key agrees on no secret")

    def public_key(self) -> ec.EllipticCurvePublicKey:
        return self._public

    @property
    def curve(self) -> ec.EllipticCurve:
        return self._public.curve

    @property
    def key_size(self) -> int:
        return self._public.key_size
