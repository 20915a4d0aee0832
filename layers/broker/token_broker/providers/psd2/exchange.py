"""Completing and reading a flow at a bank."""

from contextlib import suppress

from token_broker.api.call import Call
from token_broker.api.service import Route
from token_broker.core.errors import BrokerError
from token_broker.flows import polling, progress, records
from token_broker.flows.complete import CompleteRequest, complete
from token_broker.flows.records import FlowView
from token_broker.oauth.authorization import Answer
from token_broker.providers.psd2 import following
from token_broker.providers.psd2.finishing import Finishing
from token_broker.providers.psd2.records import BankFlow


def complete_psd2_flow(call: Call, request: CompleteRequest) -> FlowView:
    """Exchange the ticket for a connection, or for the next step. Repeating the call is safe."""
    return complete(call, request, BankFlow, Finishing(call))


def read_flow(call: Call) -> FlowView:
    """Read a flow. This asks the bank about a decoupled one, and about a payment whose status is not final."""
    row, now = records.load(call, BankFlow, same_app=False), call.runtime.now()
    finishing = Finishing(call)
    with suppress(BrokerError):  # a failure to ask leaves the flow as it was
        if row.data.step == "poll" and polling.is_due(row.data, now) and records.is_on_its_device(call, row.data):
            row = progress.advance(call, row, Answer(), finishing)
        elif following.is_worth_asking(row.data, now):
            row = following.follow(call.runtime, row)
    return records.view(call, row)


ROUTES = (
    Route("POST /v1/psd2/{name}/flows/{id}/complete", complete_psd2_flow, body=CompleteRequest),
    Route("GET /v1/psd2/{name}/flows/{id}", read_flow),
)
