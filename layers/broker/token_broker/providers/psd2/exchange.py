"""Completing a flow at a bank."""

import re

from token_broker.api.call import Call
from token_broker.api.service import Route
from token_broker.connections.records import Terms
from token_broker.core.errors import BrokerError, Code
from token_broker.flows import records
from token_broker.flows.complete import CompleteRequest, complete
from token_broker.flows.outcome import Verified
from token_broker.flows.progress import Progress
from token_broker.flows.records import FlowView
from token_broker.oauth.authorization import Answer
from token_broker.oauth.tokens import TokenReply
from token_broker.providers.psd2 import ownership
from token_broker.providers.psd2.bank import Bank
from token_broker.providers.psd2.records import BankFlow
from token_broker.store.tables import Claim

_SERVICE_SCOPE = re.compile(r"(?<![^\s,])(AIS|PIS|SBS|PIIS)(?::\s*([^\s,]*))?(?![^\s,])", re.IGNORECASE)


class BankExchange(Bank):
    def advance(self, progress: Progress[BankFlow], answer: Answer) -> Verified:
        reply, flow = progress.token_reply(self, answer), progress.row.data
        service, resource_id = flow.service, flow.resource_id or ""
        if reply.scope is not None and not is_for(reply.scope, flow.scope, service, resource_id):
            raise BrokerError(Code.verification_failed, "the bank granted a scope for another resource")
        return Verified(claims=[Claim(ownership.row_for(self, progress.row.owner or "", service, resource_id))])

    def terms(self, progress: Progress[BankFlow], reply: TokenReply) -> Terms:
        flow = progress.row.data
        return Terms(
            scope=reply.scope or flow.scope,
            refreshable=self.settings.refresh,
            longest_life=self.settings.grant_lifetime_days * 86400,
            details={"service": flow.service, "resource_id": flow.resource_id or ""},
            moves_money=flow.moves_money,
        )


def is_for(granted: str, asked: str, service: str, resource_id: str) -> bool:
    """A bank may add scopes of its own, such as offline_access, but none that names another resource."""
    named = _SERVICE_SCOPE.findall(granted)
    if any(each.upper() != service or its_id not in ("", resource_id) for each, its_id in named):
        return False
    return bool(named) or set(asked.split()) <= set(granted.split())


def complete_psd2_flow(call: Call, request: CompleteRequest) -> FlowView:
    """Exchange the ticket for a connection. Repeating the call is safe."""
    return complete(call, request, BankFlow, BankExchange(call.runtime, call.label))


def read_flow(call: Call) -> FlowView:
    """Read a flow. This never finishes one that goes through the browser."""
    return records.view(call, records.load(call, BankFlow, same_app=False))


ROUTES = (
    Route("POST /v1/psd2/{name}/flows/{id}/complete", complete_psd2_flow, body=CompleteRequest),
    Route("GET /v1/psd2/{name}/flows/{id}", read_flow),
)
