"""Stripe: an HMAC of the time and the body, keyed with the whole `whsec_…` text."""

from collections.abc import Sequence

from token_broker.webhooks.messages import Received, Verified, event_name, identity
from token_broker.webhooks.schemes import macs
from token_broker.wire import jsontext


def verify(received: Received, keys: Sequence[bytes]) -> list[Verified]:
    entries = [each.strip().partition("=") for each in received.header("Stripe-Signature").split(",")]
    signed_at = macs.unix_time(next((value for name, _, value in entries if name == "t"), ""))
    macs.require([value for name, _, value in entries if name == "v1"], keys, b"%d.%s" % (signed_at, received.body))
    body = jsontext.object_or_empty(received.body)
    ids = identity(received.body, body.get("id"))
    return [Verified(ids, event_name(body.get("type")), received.body, signed_at=signed_at)]
