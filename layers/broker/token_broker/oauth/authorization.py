"""What a provider sends back through the browser (RFC 6749 section 4.1.2, RFC 9207)."""

import re
from typing import Any

from msgspec import Struct

from token_broker.core.errors import BrokerError, Code
from token_broker.oauth.client import Client
from token_broker.oauth.tokens import KNOWN_ERRORS

SIGNED_ANSWER = "response"  # JARM's one parameter

_USER_SAID_NO = re.compile(
    r"((user|psu|customer|login|consent|authentication|authorization|access)[_. -]?)?"
    r"(cancel|cancell?ed|denied|declined|rejected|refused|abort|aborted)"
    r"([_. -]?(by[_. -]?)?(user|psu|login|authorize|authentication|authorization|consent))?",
    re.IGNORECASE,
)


class Answer(Struct, frozen=True, omit_defaults=True):
    """Nothing in it is checked yet."""

    code: str | None = None
    error: str | None = None
    iss: str | None = None
    others: dict[str, str] = {}  # the further parameters that the flow asked to have carried

    def __repr__(self) -> str:
        return "Answer(...)"


class Denied(Exception):
    """The user said no."""


def checked_code(client: Client[Any], answer: Answer) -> str:
    endpoints = client.endpoints()
    if answer.iss is None and endpoints.sends_iss:
        detail = (
            "the answer came with no `iss`, though the provider's metadata or profile promises one; authorize again"
        )
        raise BrokerError(Code.verification_failed, detail)
    if answer.iss is not None and endpoints.issuer is not None and not endpoints.is_issuer(answer.iss):
        detail = "the answer came with an `iss` other than the configured issuer; authorize again"
        raise BrokerError(Code.verification_failed, detail)
    if is_refusal(client, answer.error):
        raise Denied
    if answer.code is None:
        said = answer.error if answer.error in KNOWN_ERRORS else "no code"
        detail = f"the provider ended the authorization with {said}; authorize again"
        raise BrokerError(Code.authorization_failed, detail)
    return answer.code


def is_refusal(client: Client[Any], error: str | None) -> bool:
    return error is not None and (error in client.settings.cancel_errors or bool(_USER_SAID_NO.fullmatch(error)))
