"""An HMAC of the body in a header, as GitHub, Shopify and many others send it."""

from collections.abc import Sequence

from token_broker.webhooks.messages import Received, Verified, event_name, identity
from token_broker.webhooks.schemes import macs
from token_broker.wire import jsontext


def verify(
    received: Received, keys: Sequence[bytes], *, header: str, prefix: str, algorithm: str, id_field: str | None
) -> list[Verified]:
    """An id in a header is unsigned, so it is never used: whoever replays a webhook could change it."""
    macs.require([received.header(header).removeprefix(prefix)], keys, received.body, algorithm)
    body = jsontext.object_or_empty(received.body)
    ids = identity(received.body, body.get(id_field) if id_field else None)
    return [Verified(ids, event_name(body.get("type") or body.get("event")), received.body)]
