"""The little of ASN.1 that the cryptography library does not offer. Nothing here reads a key."""

import re

_SEQUENCE = rb"\x30(?:[\x00-\x80]|\x81.|\x82..|\x83...|\x84....)"  # \x80 is BER's open length
_PKCS = re.escape(bytes.fromhex("2a864886f70d01"))
_PKCS12 = _SEQUENCE + rb"\x02\x01\x03" + _SEQUENCE + rb"\x06\x09" + _PKCS + rb"\x07"
_ENCRYPTED_PKCS8 = _SEQUENCE + _SEQUENCE + rb"\x06[\x09\x0a]" + _PKCS + rb"[\x05\x0c]"
_SERVER_USES = (bytes.fromhex("06082b06010505070301"), bytes.fromhex("0604551d2500"))  # serverAuth, and any use
_TRUSTED, _REJECTED = b"\x30", b"\xa0"


def takes_password(data: bytes) -> bool:
    """Whether it begins as PKCS#12 or encrypted PKCS#8 does."""
    return any(re.match(pattern, data, re.DOTALL) for pattern in (_PKCS12, _ENCRYPTED_PKCS8))


def is_cut_short(data: bytes) -> bool:
    if data.startswith(b"\x30\x80"):
        return not data.endswith(b"\0\0")
    return data.startswith((b"\x30\x81", b"\x30\x82", b"\x30\x83")) and _extent(data)[1] > len(data)


def first_element(data: bytes) -> bytes:
    return data[: _extent(data)[1]]


def trusts_servers(trusted_certificate: bytes) -> bool:
    """OpenSSL's TRUSTED CERTIFICATE is a certificate, then the uses that it is trusted and rejected for."""
    settings = trusted_certificate[_extent(trusted_certificate)[1] :]
    settings = settings[_extent(settings)[0] :]
    while uses := first_element(settings):
        for_servers = any(use in uses for use in _SERVER_USES)
        if uses.startswith(_REJECTED if for_servers else _TRUSTED):
            return False
        settings = settings[len(uses) :]
    return True


def _extent(data: bytes) -> tuple[int, int]:
    """Where the content of the first element begins and ends."""
    length = int.from_bytes(data[1:2])
    if length < 0x80:
        return 2, 2 + length
    start = 2 + length - 0x80
    return start, start + int.from_bytes(data[2:start])
