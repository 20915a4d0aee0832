"""`[merchant.NAME]` in broker.toml."""

from collections.abc import Iterator
from typing import Annotated, Literal

from msgspec import Meta

from token_broker.core.config import HeaderName, HeaderText, ProviderSettings, Rule, SecretText

_FOR_VIPPS = ("subscription_key", "merchant_serial_number")


class Settings(ProviderSettings, frozen=True, kw_only=True):
    authentication: Literal["paytrail", "vipps", "v1hmac"]
    client_id: HeaderText
    client_secret: SecretText
    allow: tuple[Rule, ...] | None = None
    idempotency_header: HeaderName | None = None
    idempotency_hours: Annotated[int, Meta(ge=1, le=720)] = 23  # an hour short of Worldline's 24
    algorithm: Literal["sha256", "sha512"] = "sha256"
    subscription_key: SecretText | None = None
    merchant_serial_number: HeaderText | None = None

    def mistakes(self) -> Iterator[tuple[str, str]]:
        for name in _FOR_VIPPS if self.authentication != "vipps" else ():
            if getattr(self, name) is not None:
                yield name, 'has no use unless preset is "vipps"; remove it'
        if self.algorithm != "sha256" and self.authentication != "paytrail":
            yield "algorithm", 'has no use unless preset is "paytrail"; remove it'

    def warnings(self) -> Iterator[tuple[str, str, str]]:
        for name in _FOR_VIPPS if self.authentication == "vipps" else ():
            if getattr(self, name) is None:
                yield name, "is missing, and Vipps asks for it", "Add it, from the sales unit's API keys."

    def secret_problem(self, key: str, secret: str) -> str | None:
        if secret.isascii() and secret == secret.strip():
            return None
        return "has the wrong form: it must be the provider's ASCII text, with no space around it"
