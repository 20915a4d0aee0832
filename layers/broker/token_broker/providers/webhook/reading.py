"""Reading a stored webhook back."""

from datetime import datetime
from typing import Any

import msgspec
from msgspec import Struct

from token_broker.api.call import Call
from token_broker.api.service import Route
from token_broker.connections.records import instant
from token_broker.providers.webhook.records import Content
from token_broker.webhooks import inbox


class WebhookView(Struct, frozen=True):
    """`body` is the provider's JSON, or else its text. It is null if there was none, or it was not UTF-8.

    `body_base64` is the same as bytes. `query` has only the parameters that were signed.
    """

    id: str
    event: str
    event_id: str
    received_at: datetime
    body: Any
    body_base64: bytes
    query: dict[str, str]


def read_webhook(call: Call) -> WebhookView:
    """Read a stored webhook, by the `callback_id` of its event."""
    stored, sealed = inbox.read(call, inbox.Callback)
    content = Content.decoded(sealed)
    received_at, body = instant(stored.received_at), _readable(content.body)
    return WebhookView(stored.id, stored.event, content.event_id, received_at, body, content.body, content.query)


def _readable(body: bytes) -> msgspec.Raw | str | None:
    try:
        text = body.decode("utf-8-sig")
    except UnicodeDecodeError:
        return None
    try:
        msgspec.json.decode(text)
    except (msgspec.DecodeError, RecursionError):
        return text or None
    return msgspec.Raw(text)  # as it was written, so that no amount is rounded


ROUTES = (Route("GET /v1/webhook/{name}/callbacks/{id}", read_webhook, "trusted"),)
