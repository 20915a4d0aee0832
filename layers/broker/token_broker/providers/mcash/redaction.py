"""Taking tokens out of what mCASH sends."""

import re
from typing import Any

import msgspec

from token_broker.core.errors import BrokerError, Code
from token_broker.wire import jsontext
from token_broker.wire.messages import Incoming

_TOKEN_FIELDS = ("access_token", "refresh_token", "id_token")
_PHONE_NUMBER = re.compile(r"(?:msisdn:)?\+?[0-9]{5,15}")


def without_tokens(value: Any) -> Any:
    if isinstance(value, list):
        return [without_tokens(each) for each in value]
    if isinstance(value, dict):
        return {name: without_tokens(each) for name, each in value.items() if not _is_token(name, each)}
    return value


def reply_without_tokens(incoming: Incoming) -> Incoming:
    try:
        body = msgspec.json.encode(without_tokens(jsontext.parse(incoming.body)))
    except jsontext.InvalidJson:
        if any(name.encode() in incoming.body for name in (*_TOKEN_FIELDS, '"customer"')):
            detail = "mCASH's reply is not readable JSON and may hold a token, so it is not passed on"
            raise BrokerError(Code.provider_reply_invalid, detail) from None
        return incoming
    return msgspec.structs.replace(incoming, body=body)


def _is_token(name: str, value: Any) -> bool:
    # `customer` is a phone number, a scan token or an access token, and only the first can be recognised.
    return name in _TOKEN_FIELDS or (
        name == "customer" and isinstance(value, str) and not _PHONE_NUMBER.fullmatch(value)
    )
