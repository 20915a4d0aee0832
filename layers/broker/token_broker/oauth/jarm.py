"""An authorization answer that the provider has signed (JWT Secured Authorization Response Mode)."""

from collections.abc import Callable, Collection
from typing import Any

from token_broker.oauth.authorization import SIGNED_ANSWER, Answer
from token_broker.oauth.client import Client
from token_broker.oauth.compact import untrusted
from token_broker.oauth.signatures import Keys
from token_broker.oauth.statements import verified_statement
from token_broker.oauth.tokens import KNOWN_ERRORS

_WHAT = "the signed answer"


def verified_answer(
    client: Client[Any], answer: Answer, keys: Keys, algorithms: Collection[str], is_own_state: Callable[[str], bool]
) -> Answer:
    """What the signature covers. Whatever came beside it is dropped."""
    if (token := answer.others.get(SIGNED_ANSWER)) is None:
        said = f" and says {answer.error}" if answer.error in KNOWN_ERRORS else ""
        why = f'is not signed{said}, though response_mode is "jwt"; the operator must register the client for JARM'
        raise untrusted("the answer", why)
    claims = verified_statement(client, token, keys, algorithms, _WHAT, must_expire=True)
    state, code, error = (_text(claims.get(name)) for name in ("state", "code", "error"))
    if state is None or not is_own_state(state):
        raise untrusted(_WHAT, "does not have this flow's `state`")
    return Answer(None if error else code, error, claims["iss"])


def _text(claim: object) -> str | None:
    return claim or None if isinstance(claim, str) else None
