"""Worldline Direct and Global Collect: an HMAC of the body."""

import re
from collections.abc import Sequence

from token_broker.webhooks.messages import Received, Verified, event_name, identity, refused
from token_broker.webhooks.schemes import macs
from token_broker.wire import jsontext


def verify(received: Received, keys: Sequence[bytes]) -> list[Verified]:
    """X-GCS-KeyId is not read: it is unsigned, and every key is tried."""
    macs.require([received.header("X-GCS-Signature")], keys, received.body)
    body = jsontext.object_or_empty(received.body)
    return [Verified(identity(received.body, body.get("id")), event_name(body.get("type")), received.body)]


def endpoint_check(received: Received) -> str:
    """The answer to the unsigned GET with which Worldline tests an endpoint."""
    challenge = received.header("X-GCS-Webhooks-Endpoint-Verification")
    if not re.fullmatch("[ -~]{1,1024}", challenge):
        raise refused("has an endpoint check that is not 1 to 1,024 ASCII characters", "send a shorter, plain one")
    return challenge
