"""The sealed part of a stored webhook."""

import msgspec
from msgspec import Struct


class Content(Struct, frozen=True):
    """The provider's ids are in here, since an order's name can be personal data."""

    event_id: str
    body: bytes
    query: dict[str, str]

    def __repr__(self) -> str:
        return "Content(...)"

    def encoded(self) -> bytes:
        """JSON would make the body a third longer, which brings the largest near DynamoDB's limit."""
        return msgspec.msgpack.encode(self)

    @classmethod
    def decoded(cls, data: bytes) -> "Content":
        return msgspec.msgpack.decode(data, type=cls)
