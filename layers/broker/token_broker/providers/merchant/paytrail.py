"""Paytrail: each request is signed, and each reply verified."""

import hmac
import re
from datetime import UTC, datetime

from token_broker.core.errors import BrokerError, Code
from token_broker.core.secret import Secret
from token_broker.providers.merchant.settings import Settings
from token_broker.webhooks.schemes import macs
from token_broker.webhooks.schemes.paytrail import ALGORITHMS, message
from token_broker.wire.messages import Incoming, Outgoing

_TRANSACTION = re.compile(r"/payments/(?!(?:token|report)(?:[/?]|\Z))([^/?]+)")


def signed(outgoing: Outgoing, settings: Settings, secret: Secret, now: float, nonce: str) -> Outgoing:
    timestamp = datetime.fromtimestamp(now, UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")
    headers = {
        "checkout-account": settings.client_id,
        "checkout-algorithm": settings.algorithm,
        "checkout-method": outgoing.method,
        "checkout-nonce": nonce,
        "checkout-timestamp": timestamp,
    }
    if transaction := _TRANSACTION.match(outgoing.url.removeprefix(settings.base_url)):
        headers["checkout-transaction-id"] = transaction[1]
    mac = hmac.digest(secret.reveal().encode(), message(headers, outgoing.body), settings.algorithm)
    if outgoing.body:
        headers["Content-Type"] = "application/json; charset=utf-8"
    return outgoing.with_headers(headers | {"signature": mac.hex()})


def verify_reply(incoming: Incoming, settings: Settings, secret: Secret) -> None:
    """An error may be unsigned: Paytrail cannot sign for an account that it does not know."""
    written = incoming.headers.get("signature")
    if written is None and not incoming.ok:
        return
    algorithm = incoming.headers.get("checkout-algorithm", settings.algorithm)
    keys, text = [secret.reveal().encode()], message(incoming.headers, incoming.body)
    if algorithm not in ALGORITHMS or not macs.matches([written or ""], keys, text, algorithm):
        problem = "no signature" if written is None else "a wrong signature"
        detail = f"Paytrail's reply has {problem}; the operator must check base_url and client_secret"
        raise BrokerError(Code.verification_failed, detail)
