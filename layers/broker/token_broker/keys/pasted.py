"""PEM and base64 as they come out of mail, chat, JSON, source code and environment variables."""

import base64
import re
from collections.abc import Iterator
from typing import NamedTuple
from urllib.parse import unquote

_DASH_CHARACTERS = "-\u2010\u2011\u2012\u2013\u2014\u2015\u2212"  # word processors join hyphens into dashes
_DASHES = f"[{_DASH_CHARACTERS}]"
_LABEL = r"[A-Z0-9\s]{0,40}?(?:KEY|CERTIFICATE|PKCS7|PKCS12)"  # other blocks, such as parameters, are passed over
_MARK = re.compile(rf"{_DASHES} ?(BEGIN|END)\s({_LABEL}) ?{_DASHES}{{1,5}}")
_COMMENT = re.compile(r"(?<![^\r\n])[ \t]*#[^\r\n]*")
_LINE_BREAKS = re.compile(r"\\{1,4}[nrt]|<br ?/?>|&#(?:10|13|x[ADad]);")
_JOINED_LITERALS = re.compile(r"""["'`]\s*+\+|\+\s*+["'`](?=[A-Za-z0-9+/])""")
_FILLER = re.compile(r"""[\s"'`\\,;>\u200b-\u200d\u2018-\u201f\u00ad\ufeff]""")
_CIPHER = re.compile(r"Proc-Type: *4, *ENCRYPTED\s*DEK-Info: *([A-Z0-9-]+,[0-9A-Fa-f]{16,32})")


class Block(NamedTuple):
    label: str
    content: bytes | None  # None where it is not base64
    cipher: str | None  # the DEK-Info of OpenSSL's older encryption

    def pem(self) -> bytes:
        headers = f"Proc-Type: 4,ENCRYPTED\nDEK-Info: {self.cipher}\n\n" if self.cipher else ""
        body = base64.encodebytes(self.content or b"").decode()
        return f"-----BEGIN {self.label}-----\n{headers}{body}-----END {self.label}-----\n".encode()


class Unpaired(ValueError):
    """Its argument is the line that is missing: "beginning" or "end"."""


def has_pem(text: str) -> bool:
    return "-----BEGIN" in text or bool(_MARK.search(_unescaped(text)))


def blocks(text: str) -> Iterator[Block]:
    text = _COMMENT.sub("", _unescaped(text))
    marks = _MARK.finditer(text)
    for first in marks:
        if first[1] == "END":
            raise Unpaired("beginning")
        if (last := next(marks, None)) is None or last[1] != "END":
            raise Unpaired("end")
        body = text[first.end() : last.start()].rstrip(_DASH_CHARACTERS)
        cipher = _CIPHER.search(body)
        yield Block(" ".join(first[2].split()), from_base64(_CIPHER.sub("", body)), cipher[1] if cipher else None)


def from_base64(text: str) -> bytes | None:
    bare = _FILLER.sub("", _JOINED_LITERALS.sub("", _LINE_BREAKS.sub("", text))).rstrip("=")
    try:
        return base64.b64decode(bare + "=" * (-len(bare) % 4), altchars=b"-_", validate=True) or None
    except ValueError:
        return None


def _unescaped(text: str) -> str:
    if re.search(r"BEGIN(%20|\+)", text):
        text = unquote(text.replace("+", " ") if "BEGIN+" in text else text)
    text = re.sub(r"\\u00([0-7][0-9A-Fa-f])", lambda escape: chr(int(escape[1], 16)), text)
    return _LINE_BREAKS.sub("\n", text)
