"""Step 2: the browser comes back from the provider. Nothing is written and no code is spent."""

from token_broker.api.call import PublicCall
from token_broker.api.replies import Reply
from token_broker.api.service import Route
from token_broker.core import limits
from token_broker.core.errors import BrokerError, Code
from token_broker.flows import pages, records, ticket
from token_broker.flows.records import Flow
from token_broker.wire.messages import with_query


def return_to_app(call: PublicCall) -> Reply:
    """Where the provider sends the browser. It is sent on to the app with `flow` and `ticket`."""
    query = call.request.query()
    given = dict(query)
    if len(given) != len(query) or any(len(value) > limits.CODE for value in given.values()):
        raise BrokerError(Code.invalid_request, "a parameter is repeated or too long")
    flow_id = records.id_for(given.get("state", ""))
    row = call.runtime.store.get(records.key_for(call.kind, flow_id), Flow)
    if row is None or row.data.provider != call.label or (redirect := row.data.redirect) is None:
        raise BrokerError(Code.invalid_request, "the state is unknown")
    if row.data.status_at(call.runtime.now()) != "pending":
        return pages.error_page(call.request, BrokerError(Code.invalid_request, "the flow is over"), redirect.language)
    if given.get("error") or not given.get("code"):
        answer = ticket.Answer(error=given.get("error") or "no_code", iss=given.get("iss"))
    else:
        answer = ticket.Answer(code=given["code"], iss=given.get("iss"))
    link = with_query(
        redirect.return_uri, {"flow": flow_id, "ticket": ticket.issue(answer, redirect.ticket_key, flow_id)}
    )
    if redirect.button:
        return pages.return_page(call.request, link, redirect.language)
    return Reply(303, headers={"Location": link})


ROUTE = Route("GET /v1/return/{kind}/{name}", return_to_app, "public", status=303, on_error=pages.error_page)
