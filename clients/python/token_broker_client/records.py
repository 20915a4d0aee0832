"""The API's records. Each keeps the JSON that it was read from, for any field that has no attribute here."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, Literal, Self
from urllib.parse import quote

Json = dict[str, Any]
Outcome = Literal["connected", "denied", "waiting", "paid", "rejected", "unsettled", "failed"]


@dataclass(frozen=True)
class Connection:
    id: str
    provider: str  # such as "psd2.magnet"
    status: Literal["active", "reauthorization_required"]
    scope: str
    expires_at: datetime | None
    json: Json = field(repr=False)

    @classmethod
    def read(cls, json: Json) -> Self:
        end = json["expires_at"] and datetime.fromisoformat(json["expires_at"])
        return cls(json["id"], json["provider"], json["status"], json["scope"], end, json)


@dataclass(frozen=True)
class Flow:
    id: str
    provider: str
    status: Literal["pending", "completed", "denied", "failed", "expired"]
    connection: Connection | None
    payment_status: str | None  # the bank's own code, or "unknown"; None unless the flow is a payment
    error_code: str | None
    reference: str | None
    authorize_url: str | None = field(repr=False)  # where the user's browser must go next
    message: str | None = field(repr=False)  # the provider's words for a user who approves on another device
    identity: Json | None = field(repr=False)
    json: Json = field(repr=False)

    @classmethod
    def read(cls, provider: str, json: Json) -> Self:
        return cls(
            id=json["id"],
            provider=provider,
            status=json["status"],
            connection=Connection.read(json["connection"]) if "connection" in json else None,
            payment_status=json.get("payment", {}).get("status"),
            error_code=json.get("error", {}).get("code"),
            reference=json.get("reference"),
            authorize_url=json.get("authorize_url"),
            message=json.get("message"),
            identity=json.get("identity"),
            json=json,
        )

    @property
    def outcome(self) -> Outcome:
        """An `unsettled` payment may yet be paid: never start it again."""
        if self.status == "pending":
            return "waiting"
        if self.payment_status in ("ACSC", "ACCC"):
            return "paid"
        if self.status == "denied":
            return "denied"
        if self.payment_status in ("RJCT", "CANC"):
            return "rejected"
        if self.payment_status and (self.status == "completed" or self.error_code == "outcome_unknown"):
            return "unsettled"
        return "connected" if self.connection else "failed"


@dataclass(frozen=True)
class Provider:
    id: str
    kind: str
    name: str
    json: Json = field(repr=False)

    @classmethod
    def read(cls, json: Json) -> Self:
        return cls(json["id"], json["kind"], json["name"], json)


@dataclass(frozen=True)
class Device:
    id: str
    name: str | None = field(repr=False)

    @classmethod
    def read(cls, json: Json) -> Self:
        return cls(json["id"], json.get("name"))


def path_of(provider: str) -> str:
    """`psd2.magnet` has its routes under /v1/psd2/magnet."""
    return "/v1/" + "/".join(map(segment, provider.split(".")))


def segment(text: str) -> str:
    return quote(text, safe="").replace(".", "%2E")
