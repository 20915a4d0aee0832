"""A section's scheme and secrets, put together."""

from collections.abc import Callable
from functools import partial
from typing import Any

from token_broker.core.errors import BrokerError, Code
from token_broker.providers.webhook.settings import Settings
from token_broker.runtime.provider import Provider
from token_broker.webhooks.messages import Received, Verified
from token_broker.webhooks.schemes import adyen, paytrail, plain, standard, stripe, vipps, worldline

_BETWEEN_READS = 10

_KEY_READERS: dict[str, Callable[[str], Any]] = {"standard": standard.key_of, "adyen": adyen.key_of}
_VERIFIERS: dict[str, Callable[[Received, list[Any]], list[Verified]]] = {
    "vipps": vipps.verify,
    "paytrail": paytrail.verify,
    "worldline": worldline.verify,
    "standard": standard.verify,
    "stripe": stripe.verify,
    "adyen": adyen.verify,
}


def verify(sender: Provider[Settings], received: Received) -> list[Verified]:
    """A refusal may mean that a secret was just replaced. Anyone can cause one, so reading them again is rationed."""
    try:
        return _with_known_secrets(sender, received)
    except BrokerError as error:
        if error.code is Code.service_unavailable or not _may_read_again(sender):
            raise
    for reference in sender.settings.secrets:
        sender.keys.forget(reference)
    return _with_known_secrets(sender, received)


def _may_read_again(sender: Provider[Settings]) -> bool:
    turn = object()
    return sender.runtime.cache.get(("secrets read again", sender.label), _BETWEEN_READS, lambda: turn) is turn


def _with_known_secrets(sender: Provider[Settings], received: Received) -> list[Verified]:
    """A secret that cannot be had stops no other. But it may be the one that signed, so then nothing is refused."""
    keys, failures = [], []
    for reference in sender.settings.secrets:
        try:
            keys.append(_key(sender, reference))
        except BrokerError as error:
            failures.append(error)
    try:
        return _verifier(sender.settings)(received, keys)
    except BrokerError as refusal:
        raise (failures[0] if failures else refusal) from None


def _key(sender: Provider[Settings], reference: str) -> Any:
    secret = sender.keys.secret(reference)
    try:
        return _KEY_READERS.get(sender.settings.scheme, str.encode)(secret.reveal())
    except ValueError:
        detail = f"{reference} has the wrong form for its scheme; the operator can run token-broker doctor"
        raise BrokerError(Code.not_configured, detail, retry_after=30) from None


def _verifier(settings: Settings) -> Callable[[Received, list[Any]], list[Verified]]:
    if settings.scheme != "hmac":
        return _VERIFIERS[settings.scheme]
    return partial(
        plain.verify,
        header=settings.signature_header,
        prefix=settings.signature_prefix,
        algorithm=settings.algorithm,
        id_field=settings.id_field,
    )
