"""AES-256-GCM for the part of a row that is secret.

    sealed = format (1 byte) | length of wrapped key (2) | wrapped data key | salt (16) | nonce (12) | ciphertext

KMS wraps one data key for each provider kind and month. A value's own key is derived from it and the salt.
The row's table, key, owner and format are the associated data, so a value opens only where it was written.
From format 2 on, so are the provider and its origins, so a token cannot be steered to another provider.
A value keeps its format until it is sealed again, whatever the format of its row.
"""

import hmac
import os
import time
from collections.abc import Callable
from typing import Any, ClassVar, TypeVar

import msgspec
from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

from token_broker.core.aws import Aws, Refusal
from token_broker.core.cache import Cache
from token_broker.core.errors import BrokerError, Code
from token_broker.core.identifiers import base64url, derived_id
from token_broker.core.secret import Secret
from token_broker.store.rows import VERSION, Key, R, Record, Row, Table
from token_broker.store.tables import Conflict, Store

T = TypeVar("T")

_SALT, _NONCE, _TAG = 16, 12, 16
_LONGEST_WRAPPED_KEY = 6144  # KMS's limit for a ciphertext


class StoredKey(Record, frozen=True):
    TYPE: ClassVar[str] = "key"

    wrapped: bytes = b""


class Bound(Record, frozen=True):
    """The fields of any record that its seal covers, for code that does not know the record's type."""

    provider: str | None = None
    origins: dict[str, str] = {}


class Sealer:
    def __init__(self, aws: Aws, store: Store, cache: Cache, kms_key: str, seconds: int) -> None:
        self._aws = aws
        self._store = store
        self._cache = cache
        self._kms_key = kms_key
        self._seconds = seconds
        self._prepared: dict[str, tuple[float, bytes, bytes]] = {}

    def seal(self, row: Row[R], value: object) -> Row[R]:
        return self.seal_bytes(row, msgspec.json.encode(value, enc_hook=Secret.reveal))

    def open(self, row: Row[Any], shape: type[T]) -> T:
        return msgspec.json.decode(self.open_bytes(row), type=shape, dec_hook=lambda _, text: Secret(text))

    def prepare(self, kind: str) -> None:
        """Fetches the data key now, so that sealing a provider's reply in this invocation needs no call."""
        self._prepared[kind] = (self._store.now() + 30, *self._current(kind))

    def seal_bytes(self, row: Row[R], plain: bytes) -> Row[R]:
        until, wrapped, data_key = self._prepared.get(row.kind, (0, b"", b""))
        if until <= self._store.now():
            self._prepared.pop(row.kind, None)
            wrapped, data_key = self._current(row.kind)
        salt, nonce = os.urandom(_SALT), os.urandom(_NONCE)
        ciphertext = _cipher(data_key, salt).encrypt(nonce, plain, _place(row, VERSION))
        return row.but(sealed=bytes([VERSION]) + len(wrapped).to_bytes(2) + wrapped + salt + nonce + ciphertext)

    def open_bytes(self, row: Row[Any]) -> bytes:
        sealed = row.sealed or b""
        wrapped, salt, nonce, ciphertext = split(sealed)
        try:
            return _cipher(self._unwrap(row.kind, wrapped), salt).decrypt(nonce, ciphertext, _place(row, sealed[0]))
        except InvalidTag:
            raise _does_not_open() from None

    def pseudonym(self, kind: str, *parts: str) -> str:
        """A value that is the same for the same parts, through every rotation, and cannot be guessed."""

        def load() -> bytes:
            blank = Row(Key(Table.KEYS, kind, "pseudonyms"), kind, StoredKey())
            return self.open_bytes(self._first(blank.key, lambda: self.seal_bytes(blank, os.urandom(32))))

        key = self._cache.get(("pseudonyms", kind), self._seconds, load)
        return base64url(hmac.digest(key, derived_id(*parts).encode(), "sha256"))

    def _current(self, kind: str) -> tuple[bytes, bytes]:
        month = time.strftime("%Y-%m", time.gmtime(self._store.now()))

        def load() -> bytes:
            key = Key(Table.KEYS, kind, f"{month}#{derived_id(self._kms_key)}")
            return self._first(key, lambda: Row(key, kind, StoredKey(wrapped=self._generate(kind)))).data.wrapped

        wrapped = self._cache.get(("month", kind, month), 86400, load)
        return wrapped, self._unwrap(kind, wrapped)

    def _first(self, key: Key, make: Callable[[], Row[StoredKey]]) -> Row[StoredKey]:
        """The stored row. Of several processes that find none, one writes it and all use that one."""
        while (row := self._store.get(key, StoredKey)) is None:
            try:
                return self._store.put(make())
            except Conflict:
                continue
        return row

    def _generate(self, kind: str) -> bytes:
        reply = self._kms("generate_data_key_without_plaintext", kind, KeyId=self._kms_key, KeySpec="AES_256")
        return bytes(reply["CiphertextBlob"])

    def _unwrap(self, kind: str, wrapped: bytes) -> bytes:
        def load() -> bytes:
            try:
                reply = self._kms("decrypt", kind, CiphertextBlob=wrapped, expect=("InvalidCiphertextException",))
            except Refusal:
                raise _does_not_open() from None
            return bytes(reply["Plaintext"])

        return self._cache.get(("data key", kind, wrapped), self._seconds, load)

    def _kms(self, operation: str, kind: str, **params: Any) -> dict[str, Any]:
        return self._aws.call("kms", operation, EncryptionContext={"kind": kind}, about="the sealing key", **params)


def split(sealed: bytes) -> tuple[bytes, bytes, bytes, bytes]:
    """The wrapped key, the salt, the nonce and the ciphertext."""
    length = int.from_bytes(sealed[1:3])
    salt, nonce, ciphertext = 3 + length, 3 + length + _SALT, 3 + length + _SALT + _NONCE
    if len(sealed) < ciphertext + _TAG or not 1 <= sealed[0] <= VERSION or not 0 < length <= _LONGEST_WRAPPED_KEY:
        raise _does_not_open()
    return sealed[3:salt], sealed[salt:nonce], sealed[nonce:ciphertext], sealed[ciphertext:]


def _cipher(data_key: bytes, salt: bytes) -> AESGCM:
    return AESGCM(HKDF(SHA256(), 32, salt, b"token-broker record").derive(data_key))


def _place(row: Row[Any], version: int) -> bytes:
    place: list[object] = [*row.key, row.owner, version]
    if version > 1:
        place += [getattr(row.data, "provider", None), getattr(row.data, "origins", {})]
    return msgspec.json.encode(place, order="sorted")


def _does_not_open() -> BrokerError:
    return BrokerError(Code.not_configured, "a sealed record does not open: it was moved or damaged")
