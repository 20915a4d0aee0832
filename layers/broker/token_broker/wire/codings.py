"""Content codings (RFC 9110, section 8.4), undone within the size limit of a reply."""

import zlib

from token_broker.core import limits
from token_broker.core.errors import Code, NoReply

_INFLATED = ("gzip", "x-gzip", "deflate")
_NOT_ASKED_FOR = ("br", "zstd", "compress", "x-compress")
_MOST_CODINGS = 5
_GZIP_MAGIC = b"\x1f\x8b"
_GZIP_OR_ZLIB, _RAW_DEFLATE = 32 + zlib.MAX_WBITS, -zlib.MAX_WBITS
_PIECE = 4096  # zlib copies what follows a member, so thousands of members in one piece would take minutes


def decoded(body: bytes, content_encoding: str) -> bytes:
    names = [name.strip() for name in content_encoding.lower().split(",")]
    codings = [name for name in names if name not in ("", "identity")]
    if len(codings) > _MOST_CODINGS:
        raise NoReply(f"the provider's reply has more than {_MOST_CODINGS} codings", Code.provider_reply_invalid)
    for coding in reversed(codings):
        body = _undone(body, coding) if body else body
    return body


def check_size(body: bytes | bytearray) -> None:
    if len(body) > limits.PROVIDER_REPLY:
        detail = f"the provider's reply is larger than {limits.in_words(limits.PROVIDER_REPLY)}"
        raise NoReply(detail, Code.provider_reply_too_large)


def _undone(body: bytes, coding: str) -> bytes:
    if coding in _INFLATED or body.startswith(_GZIP_MAGIC):
        for wrapping in (_GZIP_OR_ZLIB, _RAW_DEFLATE):
            if (plain := _inflated(body, wrapping)) is not None:
                return plain
    elif coding not in _NOT_ASKED_FOR:
        return body  # servers write "none", "UTF-8" and "binary" here
    if _is_document(body):
        return body  # a proxy has decompressed it and left the header
    why = f", since the broker does not read {coding}" if coding in _NOT_ASKED_FOR else ""
    raise NoReply(f"the provider's reply could not be decompressed{why}", Code.provider_reply_invalid)


def _inflated(body: bytes, wrapping: int) -> bytes | None:
    """All members, or None if one is damaged or cut short. Padding may follow the last."""
    plain, offset, end = bytearray(), 0, len(body.rstrip(b"\0\r\n "))
    while offset < end:
        inflater = zlib.decompressobj(wrapping)
        while not inflater.eof:
            if not (piece := body[offset : offset + _PIECE]):
                return None
            try:
                plain += inflater.decompress(piece, limits.PROVIDER_REPLY + 1 - len(plain))
            except zlib.error:
                return None
            check_size(plain)
            offset += len(piece) - len(inflater.unused_data)
    return bytes(plain) if offset else None


def _is_document(body: bytes) -> bool:
    try:
        text = body.decode("utf-8-sig").strip()
    except UnicodeDecodeError:
        return False
    return text[:1] + text[-1:] in ("{}", "[]", "<>")
