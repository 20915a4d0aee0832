"""Values with a form of their own: URLs, references and key files."""

import re
from pathlib import Path
from urllib.parse import SplitResult, urlsplit

from token_broker.keys import material
from token_broker_tools.configuration import key_sets

KEY_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_-]{0,63}")

_LOOPBACK = ("127.0.0.1", "::1", "localhost")
_UNSAFE_SCHEMES = ("javascript", "data", "file", "vbscript", "blob", "about")
_HOST_LABEL = re.compile(r"[a-z0-9_][a-z0-9_-]{0,62}|[0-9a-f:]+")


class Wrong(ValueError):
    """The message continues a sentence that begins with the key's name. It never quotes the value."""


class Absent(Wrong):
    """The file that the value names does not exist."""


def url(value: str, *, sandbox: bool, query: bool) -> str:
    parts = _split(value.strip())
    if parts.scheme != "https" and not (sandbox and parts.scheme == "http" and parts.hostname in _LOOPBACK):
        raise Wrong("must begin with https://; only the sandbox (dev, --sandbox) takes http://, and only on loopback")
    if len(parts.hostname or "") > 253 or not all(
        map(_HOST_LABEL.fullmatch, (parts.hostname or "").rstrip(".").split("."))
    ):
        raise Wrong("has no valid host name; write it like https://bank.example")
    if "@" in parts.netloc or "#" in value or ("?" in value and not query):
        raise Wrong(f"may hold no user name{'' if query else ', query'} or fragment; remove it")
    # As it will be sent, since a signature may cover it.
    host = parts.netloc.lower().removesuffix(":443" if parts.scheme == "https" else ":80")
    return parts._replace(netloc=host).geturl()


def origin(checked_url: str) -> str:
    return "{}://{}".format(*urlsplit(checked_url))


def return_uri(value: str) -> str:
    parts = _split(value)
    if not parts.scheme or parts.scheme in _UNSAFE_SCHEMES or "#" in value:
        raise Wrong('must be an absolute URI with no fragment, like "com.example.app:/return"')
    if parts.scheme == "http" and parts.hostname not in _LOOPBACK:
        raise Wrong("may use http:// only for a loopback address; use https://")
    return value


def web_origin(value: str) -> str:
    """As a browser sends it, since the two are compared letter by letter."""
    parts = _split(value.removesuffix("/"))
    if not (parts.scheme and parts.hostname) or "*" in value or parts.username or any(parts[2:]):
        raise Wrong('must be one whole origin, with no path or wildcard, like "https://app.example"')
    if parts.scheme == "http" and parts.hostname not in _LOOPBACK:
        raise Wrong("may use http:// only for a loopback address; use https://")
    default_port = {"https": ":443", "http": ":80"}.get(parts.scheme, "")
    return f"{parts.scheme}://{parts.netloc.lower().removesuffix(default_port)}"


def reference(value: str, use: str) -> str:
    scheme, _, name = value.partition(":")
    schemes = ("kms", "secret") if use in ("sign", "decrypt") else ("secret",)
    if scheme not in schemes or not KEY_NAME.fullmatch(name):
        forms = " or ".join(f'"{each}:NAME"' for each in schemes)
        raise Wrong(f"must be {forms}, never the value itself; store that with token-broker keys")
    return value


def public_keys(folder: Path, value: str) -> list[str]:
    """A key or certificate gives one. A JWKS or an entity statement may give more."""
    data = _read(folder, value)
    try:
        return [material.public_pem(key) for key in key_sets.read(data) or [material.read_public_key(data)]]
    except material.UnusableKey as error:
        raise Wrong(f"names {value}, which {error}") from None


def certificates(folder: Path, value: str) -> str:
    try:
        found = material.read_public(_read(folder, value)).certificates
    except material.UnusableKey as error:
        raise Wrong(f"names {value}, which {error}") from None
    if not found:
        raise Wrong(f"names {value}, which holds no certificate; give a certificate, not a bare key")
    issuers = {each.issuer for each in found if each.issuer != each.subject}
    return material.certificates_pem(sorted(found, key=lambda each: each.subject in issuers)).decode()


def _read(folder: Path, value: str) -> bytes:
    if "-----" in value or len(value) > 255 or not value.isprintable():
        raise Wrong("must be the name of a file, relative to broker.toml, not its content")
    try:
        with (folder / value.replace("\\", "/")).open("rb") as file:
            return file.read(1 << 20)
    except OSError as error:
        fault = Absent if isinstance(error, FileNotFoundError) else Wrong
        raise fault(f"names {value}, which cannot be read ({error.strerror}); it is relative to broker.toml") from None


def _split(value: str) -> SplitResult:
    try:
        if not re.fullmatch(r"[!-~]{1,2048}", value) or re.search(r'["<>\\^`{|}]', value):
            raise ValueError
        parts = urlsplit(value)
        _ = parts.port
    except ValueError:
        raise Wrong("is not a URL; it may hold only ASCII, with no spaces") from None
    return parts
