"""Standard Webhooks: an HMAC (`v1`) or an Ed25519 signature (`v1a`) of the id, the time and the body."""

from collections.abc import Sequence

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey

from token_broker.events import signature
from token_broker.webhooks.messages import Received, Verified, event_name, identity
from token_broker.webhooks.schemes import macs
from token_broker.wire import jsontext

Key = bytes | Ed25519PublicKey
"""Two types, so that a public key can never be used as an HMAC's secret."""


def key_of(secret: str) -> Key:
    if secret.startswith("whpk_"):
        return Ed25519PublicKey.from_public_bytes(macs.decoded(secret.removeprefix("whpk_")))
    return signature.key_of(secret)


def verify(received: Received, keys: Sequence[Key]) -> list[Verified]:
    message_id, signed_at = received.header("webhook-id"), macs.unix_time(received.header("webhook-timestamp"))
    entries = [each.partition(",") for each in received.header("webhook-signature").split()]
    message = signature.message(message_id, signed_at, received.body)
    shared = [key for key in keys if isinstance(key, bytes)]
    public = [key for key in keys if not isinstance(key, bytes)]
    if not (
        macs.matches([written for version, _, written in entries if version == "v1"], shared, message)
        or any(_signs(key, written, message) for version, _, written in entries if version == "v1a" for key in public)
    ):
        raise macs.mismatch()
    name = event_name(jsontext.object_or_empty(received.body).get("type"))
    return [Verified(identity(macs.signed_text(message_id), message_id), name, received.body, signed_at=signed_at)]


def _signs(key: Ed25519PublicKey, written: str, message: bytes) -> bool:
    try:
        key.verify(macs.decoded(written), message)
    except InvalidSignature:
        return False
    return True
