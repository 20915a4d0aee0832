"""OAuth login, through the shared redirect flow. mCASH documents neither a nonce nor PKCE."""

from functools import partial

from token_broker.api.call import Call
from token_broker.api.service import Route
from token_broker.connections.records import Terms
from token_broker.core.errors import BrokerError, Code
from token_broker.core.identifiers import random_secret
from token_broker.flows import start
from token_broker.flows.complete import CompleteRequest, complete
from token_broker.flows.outcome import Verified
from token_broker.flows.records import Flow, FlowSecrets, FlowView
from token_broker.oauth import tokens
from token_broker.oauth.tokens import TokenReply
from token_broker.providers.mcash import grants
from token_broker.providers.mcash.merchant import Merchant
from token_broker.store.rows import Row
from token_broker.wire.messages import with_query


class McashFlowRequest(start.StartRequest, frozen=True, kw_only=True):
    """With no scopes, the connection can only be the customer of a payment or permission request."""

    scopes: grants.Scopes


class Login(Merchant):
    @property
    def issuer(self) -> str | None:
        return self.settings.issuer

    @property
    def client_id(self) -> str:
        if self.settings.client_id is None:
            raise BrokerError(
                Code.not_permitted, f"login is not set up; add client_id and client_secret to {self.label}"
            )
        return self.settings.client_id

    def redeem(self, code: str, redirect_uri: str, secrets: FlowSecrets) -> TokenReply:
        settings = self.settings
        # mCASH wants client_id in the body as well as in the Basic header.
        fields = {
            "grant_type": "authorization_code",
            "code": code,
            "redirect_uri": redirect_uri,
            "client_id": self.client_id,
        }
        build = partial(tokens.request_with_secret, settings.token_endpoint, fields, self.client_id, method="basic")
        incoming = self.send_with_secret(settings.client_secret or "", build, tokens.client_was_refused)
        return tokens.read_reply(incoming, self.runtime.now())

    def terms(self, flow: Flow, reply: TokenReply) -> Terms:
        return grants.terms(flow, reply)

    def verify(self, row: Row[Flow], secrets: FlowSecrets, reply: TokenReply) -> Verified:
        return grants.verify(self, row.data, reply, self.client_id)


def start_mcash_flow(call: Call, request: McashFlowRequest) -> FlowView:
    """Start a login with mCASH."""
    login, state = Login(call.runtime, call.label), random_secret()
    start.check_return_uri(call, request.return_uri)
    scope = grants.checked_scope(login.settings, request.scopes)
    parameters = {
        "response_type": "code",
        "client_id": login.client_id,
        "redirect_uri": call.redirect_uri(),
        "state": state,
    }
    start.admit(call)
    row = start.new_redirect_flow(call, request, state, scope, FlowSecrets())
    call.runtime.store.put(row)
    url = with_query(login.settings.authorize_endpoint, parameters | ({"scope": scope} if scope else {}))
    return start.started(call, row, url)


def complete_mcash_flow(call: Call, request: CompleteRequest) -> FlowView:
    """Exchange the ticket for a connection and, if it can be verified, an identity. Repeating is safe."""
    return complete(call, request, Login(call.runtime, call.label))


ROUTES = (
    Route("POST /v1/mcash/{name}/flows", start_mcash_flow, body=McashFlowRequest, status=201),
    Route("POST /v1/mcash/{name}/flows/{id}/complete", complete_mcash_flow, body=CompleteRequest),
)
