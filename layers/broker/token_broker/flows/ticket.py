"""The provider's answer, encrypted for its way through the browser and the app."""

import os

import msgspec
from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from token_broker.core.errors import BrokerError, Code
from token_broker.core.identifiers import base64url, from_base64url
from token_broker.oauth.authorization import Answer

_NONCE = 12


def issue(answer: Answer, key: bytes, flow_id: str) -> str:
    nonce = os.urandom(_NONCE)
    return base64url(nonce + AESGCM(key).encrypt(nonce, msgspec.json.encode(answer), flow_id.encode()))


def redeem(ticket: str, key: bytes, flow_id: str) -> Answer:
    try:
        raw = from_base64url(ticket)
        return msgspec.json.decode(AESGCM(key).decrypt(raw[:_NONCE], raw[_NONCE:], flow_id.encode()), type=Answer)
    except (ValueError, InvalidTag):
        detail = "the ticket does not open; send the `ticket` of this flow's return link, unchanged"
        raise BrokerError(Code.invalid_ticket, detail) from None
