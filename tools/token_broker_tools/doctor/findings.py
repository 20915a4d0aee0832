"""A check's result."""

from datetime import UTC, datetime
from typing import Literal, NamedTuple

from cryptography import x509

_WARNING_DAYS = 30


class Finding(NamedTuple):
    level: Literal["ok", "warning", "error"]
    subject: str
    message: str
    cure: str | None = None


def split_advice(message: str, otherwise: str) -> tuple[str, str]:
    """An error's message is a cause, a semicolon and advice. This gives the cause, and the advice as a sentence."""
    cause, _, advice = message.partition("; ")
    return cause, advice[:1].upper() + advice[1:] or otherwise


def expiry(subject: str, certificate: x509.Certificate, cure: str) -> Finding:
    end = certificate.not_valid_after_utc
    days = (end - datetime.now(UTC)).days
    if days < 0:
        return Finding("error", subject, f"has a certificate that expired on {end:%Y-%m-%d}", cure)
    if days < _WARNING_DAYS:
        return Finding("warning", subject, f"has a certificate that expires on {end:%Y-%m-%d}", cure)
    return Finding("ok", subject, f"has a certificate that is valid until {end:%Y-%m-%d}")
