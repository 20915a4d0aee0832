"""Step 2: the browser comes back from the provider. Nothing is written and no code is spent.

Only the parameters that the broker uses are looked at, so nothing else can fail a return.
"""

from urllib.parse import parse_qsl

from token_broker.api.call import PublicCall
from token_broker.api.replies import Reply
from token_broker.api.request import Request
from token_broker.api.service import Route
from token_broker.core import limits
from token_broker.core.errors import BrokerError, Code
from token_broker.flows import pages, records, ticket
from token_broker.flows.records import Flow
from token_broker.oauth.authorization import SIGNED_ANSWER, Answer
from token_broker.oauth.compact import header_of, unverified_claims
from token_broker.wire.messages import with_query

_FORM = "application/x-www-form-urlencoded"


def return_to_app(call: PublicCall) -> Reply:
    """Where the provider sends the browser. It is sent on to the app with `flow` and `ticket`."""
    return _send_on(call, call.request.raw_query)


def return_by_form(call: PublicCall) -> Reply:
    """The same, for a provider that has the browser post its answer as a form."""
    return _send_on(call, f"{call.request.raw_query}&{_form(call.request)}")


def _send_on(call: PublicCall, encoded: str) -> Reply:
    pairs = parse_qsl(encoded, errors="replace")
    flow_id = records.id_for(_state(pairs))
    row = call.runtime.store.get(records.key_for(call.kind, flow_id), Flow)
    if row is None or not call.is_about(row.data.provider) or (redirect := row.data.redirect) is None:
        raise BrokerError(Code.invalid_request, "the state is unknown")
    if row.data.status_at(call.runtime.now()) != "pending":
        return pages.error_page(call.request, BrokerError(Code.invalid_request, "the flow is over"), redirect.language)
    code, error, iss = (_one(pairs, name) for name in ("code", "error", "iss"))
    others = {name: value for name in redirect.carried if (value := _one(pairs, name)) is not None}
    sealed = ticket.issue(Answer(None if error else code, error, iss, others), redirect.ticket_key, flow_id)
    link = with_query(redirect.return_uri, {"flow": flow_id, "ticket": sealed})
    if redirect.button:
        return pages.return_page(call.request, link, redirect.language)
    return Reply(303, headers={"Location": link})


def _state(pairs: list[tuple[str, str]]) -> str:
    """That of a signed answer only finds the flow. The answer is verified when the flow is completed."""
    if (state := _one(pairs, "state")) is not None:
        return state
    signed = _one(pairs, SIGNED_ANSWER) or ""
    if header_of(signed, 5) is not None:
        raise BrokerError(Code.invalid_request, "the answer is encrypted; register the client for signed answers only")
    return str(unverified_claims(signed).get("state", ""))


def _form(request: Request) -> str:
    if request.headers.get("content-type", "").partition(";")[0].strip().lower() != _FORM:
        raise BrokerError(Code.invalid_request, f"a posted return must be a form, of type {_FORM}")
    return request.body(limits.REQUEST_BODY).decode("utf-8", "replace")


def _one(pairs: list[tuple[str, str]], name: str) -> str | None:
    """A repeat of the same value says nothing new. Two different ones cannot both be the provider's."""
    values = {value for each, value in pairs if each == name}
    if len(values) > 1:
        raise BrokerError(Code.invalid_request, f"`{name}` is given twice, with different values")
    value = values.pop() if values else None
    if value is not None and len(value) > limits.CODE:
        raise BrokerError(Code.invalid_request, f"`{name}` is longer than {limits.in_words(limits.CODE)}")
    return value


ROUTE = Route("GET /v1/return/{kind}/{name}", return_to_app, "public", status=303, on_error=pages.error_page)
FORM_ROUTE = Route("POST /v1/return/{kind}/{name}", return_by_form, "public", status=303, on_error=pages.error_page)
