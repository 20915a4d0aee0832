"""Vipps MobilePay: an HMAC of the method, the URL, the date and the body's hash."""

import base64
import hashlib
from collections.abc import Sequence
from urllib.parse import parse_qsl, urlsplit

from token_broker.webhooks.messages import Received, Verified, event_name, identity, refused
from token_broker.webhooks.schemes import macs
from token_broker.wire import jsontext

_BEFORE_THE_SIGNATURE = "HMAC-SHA256 SignedHeaders=x-ms-date;host;x-ms-content-sha256&Signature="


def verify(received: Received, keys: Sequence[bytes]) -> list[Verified]:
    authorization, date = received.header("Authorization"), received.header("x-ms-date")
    if not authorization.startswith(_BEFORE_THE_SIGNATURE):
        raise refused("has an Authorization header that is not in Vipps' form")
    digest = base64.b64encode(hashlib.sha256(received.body).digest()).decode()
    if received.header("x-ms-content-sha256") != digest:
        raise refused("has a body that does not match x-ms-content-sha256", "send the body unchanged")
    url = urlsplit(received.url)
    target = url.path + (f"?{url.query}" if url.query else "")
    written = [authorization.removeprefix(_BEFORE_THE_SIGNATURE)]
    # Vipps does not say whether the host has its port.
    messages = {f"{received.method}\n{target}\n{date};{host};{digest}" for host in (url.netloc, url.hostname)}
    if not any(macs.matches(written, keys, macs.signed_text(message)) for message in messages):
        advice = "check them, and that the URL registered at Vipps is the broker's public one"
        raise refused("has a signature that none of the secrets makes", advice)
    body = jsontext.object_or_empty(received.body)
    # There is no event id. Without pspReference, two partial captures would be one event.
    ids = identity(received.body, body.get("reference"), body.get("name"), body.get("pspReference"))
    if body.get("success") is False:  # an operation that failed may be tried again, and succeed
        ids += ("failed",)
    query = dict(parse_qsl(url.query, keep_blank_values=True))
    return [Verified(ids, event_name(body.get("name")), received.body, query)]
