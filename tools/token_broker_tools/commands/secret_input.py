"""What `keys put` is given, turned into the one form that is stored."""

import getpass
import sys
from collections.abc import Collection
from pathlib import Path

from token_broker.keys import material, pasted
from token_broker.keys.types import type_of
from token_broker_tools.configuration.inventory import Reference
from token_broker_tools.failure import Failure

_LARGEST = 65536  # Secrets Manager's limit


def normalized(data: bytes, password_file: Path | None, uses: Collection[str] = ()) -> tuple[bytes, str]:
    """The value, and what it is. A key is stored as plain PEM, since Secrets Manager does the encrypting."""
    if not 0 < len(data) <= _LARGEST:
        raise Failure("the input is empty or larger than 64 KiB; give a secret, a key or a certificate with its key")
    line = (_text(data) or "").strip()
    if line and line.isprintable() and not pasted.has_pem(line) and ("secret" in uses or not _holds_private_key(data)):
        return line.encode(), "a text secret"
    try:
        password = _password(data, password_file)
        contents = material.read(data, password)
        if not contents.private_keys:
            raise Failure("the input holds no private key; public keys and certificates go beside broker.toml")
        if not contents.certificates:
            return material.private_pem(material.read_private_key(data, password)), "a private key"
        key, chain = material.read_identity(data, password)
    except material.UnusableKey as error:
        cure = "; give it with --password-file" if isinstance(error, material.NeedsPassword) else ""
        if isinstance(error, material.UnknownFormat):
            raise Failure(f"the input is neither one line of text nor a key: it {error}") from None
        raise Failure(f"the input {error}{cure}") from None
    what = f"a private key with its certificate (valid until {chain[0].not_valid_after_utc:%Y-%m-%d})"
    return material.private_pem(key) + material.certificates_pem(chain), what


def require_fit(value: bytes, reference: Reference) -> None:
    """Replacing a secret that is in use with the wrong thing would be an outage."""
    try:
        if reference.use == "tls":
            material.read_identity(value, None)
        elif reference.use != "secret":
            if (found := type_of(material.read_private_key(value))) != reference.key_type:
                raise material.UnusableKey(f"is of the type {found}, not {reference.key_type}; give it another name")
        elif b"\n" in value:
            raise material.UnusableKey("is a key, not one line of text")
    except material.UnusableKey as error:
        raise Failure(f"{reference.key} uses this secret, but the input {error}") from None


def _holds_private_key(line: bytes) -> bool:
    try:
        return bool(material.read(line, None).private_keys)
    except material.UnusableKey as error:
        return isinstance(error, material.NeedsPassword)


def _password(data: bytes, password_file: Path | None) -> bytes | None:
    if password_file is not None:
        return (_text(password_file.read_bytes()) or "").rstrip("\r\n").encode() or None
    try:
        material.read(data, None)
    except material.NeedsPassword:
        if sys.stdin.isatty():
            return getpass.getpass("The key's password: ").encode()
    return None


def _text(data: bytes) -> str | None:
    try:
        return material.decode_text(data)
    except UnicodeDecodeError:
        return None
