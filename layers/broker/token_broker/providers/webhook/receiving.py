"""Receiving a webhook: verify it, store each of its events once, and only then say 200."""

from token_broker.api.call import PublicCall
from token_broker.api.replies import Reply
from token_broker.api.service import Route
from token_broker.core.identifiers import derived_id
from token_broker.providers.webhook import verifying
from token_broker.providers.webhook.records import Content
from token_broker.providers.webhook.settings import Settings
from token_broker.runtime.provider import Provider
from token_broker.store.rows import Row
from token_broker.webhooks import inbox
from token_broker.webhooks.messages import Verified
from token_broker.webhooks.schemes import worldline

_DAY = 86400
_MARKER_DAYS = 400
_TOLERANCE = 300
_PLAIN_TEXT = {"Content-Type": "text/plain; charset=utf-8", "Content-Security-Policy": "default-src 'none'; sandbox"}
_ACCEPTED = Reply(200, "[accepted]", _PLAIN_TEXT)  # older Adyen accounts want these words, and no one else looks


def receive_webhook(call: PublicCall) -> Reply:
    """Where a provider sends its signed webhooks."""
    sender, received = Provider(call.runtime, call.label, Settings), inbox.received(call)
    if sender.settings.scheme == "worldline" and received.method == "GET":
        return Reply(200, worldline.endpoint_check(received), _PLAIN_TEXT)
    for event in verifying.verify(sender, received):
        if event.signed_at is not None:
            inbox.require_fresh(call.runtime.now() - event.signed_at, _TOLERANCE, _TOLERANCE)
        _store(sender, event)
    return _ACCEPTED


def receive_webhook_by_get(call: PublicCall) -> Reply:
    """Where Paytrail sends its signed callbacks, and where Worldline checks the endpoint."""
    return receive_webhook(call)


def _store(sender: Provider[Settings], event: Verified) -> None:
    runtime, now = sender.runtime, sender.runtime.now()
    # Keyed, since the id outlives the content and must say nothing about it.
    callback_id = derived_id(runtime.sealer.pseudonym(sender.kind, sender.first_label, *event.identity))
    record = inbox.Callback(id=callback_id, provider=sender.label, event=event.event, received_at=now)
    kept_until = int(now) + sender.settings.retention_days * _DAY
    row = Row(inbox.key_for(sender.first_label, callback_id), sender.kind, record, ttl=kept_until)
    content = Content(event.event_id, event.body, event.query).encoded()
    inbox.store_once(runtime, row, content, marked_until=int(now) + _MARKER_DAYS * _DAY)


ROUTES = (
    Route("POST /v1/webhook/{name}", receive_webhook, "public"),
    Route("GET /v1/webhook/{name}", receive_webhook_by_get, "public"),
)
