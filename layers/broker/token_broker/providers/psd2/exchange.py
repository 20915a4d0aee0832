"""Completing a flow at a bank."""

import re

from token_broker.api.call import Call
from token_broker.api.service import Route
from token_broker.connections.records import Terms
from token_broker.core.errors import BrokerError, Code
from token_broker.core.secret import Secret
from token_broker.flows import records
from token_broker.flows.complete import CompleteRequest, complete
from token_broker.flows.outcome import Verified
from token_broker.flows.records import Flow, FlowSecrets, FlowView
from token_broker.oauth.tokens import TokenReply
from token_broker.providers.psd2 import grants, ownership
from token_broker.providers.psd2.bank import Bank
from token_broker.store.rows import Row
from token_broker.store.tables import Claim

_SERVICE_SCOPE = re.compile(r"(?<![^\s,])(AIS|PIS|SBS|PIIS)(?::\s*([^\s,]*))?(?![^\s,])", re.IGNORECASE)


class BankExchange(Bank):
    def redeem(self, code: str, redirect_uri: str, secrets: FlowSecrets) -> TokenReply:
        return grants.redeem(self, code, redirect_uri, secrets.verifier or Secret(""))

    def terms(self, flow: Flow, reply: TokenReply) -> Terms:
        settings = self.settings
        return Terms(
            scope=reply.scope or flow.scope,
            refreshable=settings.refresh,
            revocable=settings.use_metadata or settings.revocation_endpoint is not None,
            longest_life=settings.grant_lifetime_days * 86400,
            service=flow.service,
            resource_id=flow.resource_id,
        )

    def verify(self, row: Row[Flow], secrets: FlowSecrets, reply: TokenReply) -> Verified:
        service, resource_id = row.data.service or "", row.data.resource_id or ""
        if reply.scope is not None and not is_for(reply.scope, row.data.scope, service, resource_id):
            raise BrokerError(Code.verification_failed, "the bank granted a scope for another resource")
        return Verified(claims=[Claim(ownership.row_for(self, row.owner or "", service, resource_id))])


def is_for(granted: str, asked: str, service: str, resource_id: str) -> bool:
    """A bank may add scopes of its own, such as offline_access, but none that names another resource."""
    named = _SERVICE_SCOPE.findall(granted)
    if any(each.upper() != service or its_id not in ("", resource_id) for each, its_id in named):
        return False
    return bool(named) or set(asked.split()) <= set(granted.split())


def complete_psd2_flow(call: Call, request: CompleteRequest) -> FlowView:
    """Exchange the ticket for a connection. Repeating the call is safe."""
    return complete(call, request, BankExchange(call.runtime, call.label))


ROUTES = (
    Route("POST /v1/psd2/{name}/flows/{id}/complete", complete_psd2_flow, body=CompleteRequest),
    Route("GET /v1/psd2/{name}/flows/{id}", records.read_flow),
)
