"""Paytrail: an HMAC of the `checkout-` fields and the body. It signs requests, replies and callbacks alike."""

from collections.abc import Mapping, Sequence
from urllib.parse import parse_qsl, urlsplit

from token_broker.webhooks.messages import Received, Verified, event_name, identity, refused
from token_broker.webhooks.schemes import macs

ALGORITHMS = ("sha256", "sha512")

_SIGNED = "checkout-"


def message(fields: Mapping[str, str], body: bytes) -> bytes:
    """`fields` are headers or query parameters, with their names in lower case."""
    lines = (f"{name}:{value}\n" for name, value in sorted(fields.items()) if name.startswith(_SIGNED))
    return macs.signed_text("".join(lines)) + body


def verify(received: Received, keys: Sequence[bytes]) -> list[Verified]:
    """A callback is its query. Any body, and any other parameter, is unsigned and so is dropped."""
    fields = _fields(urlsplit(received.url).query)
    if not (signature := fields.pop("signature", "")):
        raise refused("has no signature parameter")
    if (algorithm := fields.get("checkout-algorithm", "")) not in ALGORITHMS:
        raise refused("has a checkout-algorithm other than sha256 or sha512")
    signed = message(fields, b"")
    macs.require([signature], keys, signed, algorithm)
    # A refused refund has a stamp and no transaction.
    names = [fields[name] for name in ("checkout-transaction-id", "checkout-stamp") if fields.get(name)]
    status = fields.get("checkout-status")
    ids = identity(signed, *names, status) if names else identity(signed)
    return [Verified(ids, event_name(status), b"", fields)]


def _fields(query: str) -> dict[str, str]:
    pairs = [(name.lower(), value) for name, value in parse_qsl(query, keep_blank_values=True)]
    pairs = [(name, value) for name, value in pairs if name.startswith(_SIGNED) or name == "signature"]
    # The payer sees this query. These would let one signed text be read as other fields.
    if len(dict(pairs)) < len(pairs) or any(":" in name or "\n" in name + value for name, value in pairs):
        raise refused("has a signed parameter twice, or one with a separator in it", "send the query unchanged")
    return dict(pairs)
