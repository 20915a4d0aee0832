"""OAuth login, through the shared redirect flow. mCASH documents neither a nonce nor PKCE."""

from token_broker.api.call import Call
from token_broker.api.service import Route
from token_broker.connections import importing
from token_broker.connections.importing import ImportRequest
from token_broker.connections.records import ConnectionView, Terms
from token_broker.core.errors import BrokerError, Code
from token_broker.core.identifiers import random_secret
from token_broker.flows import start
from token_broker.flows.complete import CompleteRequest, complete
from token_broker.flows.outcome import Verified
from token_broker.flows.progress import Progress
from token_broker.flows.records import FlowSecrets, FlowView
from token_broker.oauth.authorization import Answer
from token_broker.oauth.client import Client
from token_broker.oauth.discovery import Endpoints
from token_broker.oauth.settings import Registration
from token_broker.oauth.tokens import TokenReply
from token_broker.providers.mcash import grants
from token_broker.providers.mcash.records import McashFlow
from token_broker.providers.mcash.settings import Settings
from token_broker.runtime.process import Runtime
from token_broker.wire.messages import with_query


class McashFlowRequest(start.StartRequest, frozen=True, kw_only=True):
    """With no scopes, the connection can only be the customer of a payment or permission request."""

    scopes: grants.Scopes


class Login(Client[Settings]):
    def __init__(self, runtime: Runtime, label: str) -> None:
        super().__init__(runtime, label, Settings)

    @property
    def client_id(self) -> str:
        if self.settings.client_id is None:
            raise BrokerError(
                Code.not_permitted, f"login is not set up; add client_id and client_secret to {self.label}"
            )
        return self.settings.client_id

    @property
    def registration(self) -> Registration:
        # mCASH wants client_id in the body as well as in the Basic header.
        return Registration(
            client_id=self.client_id, method="basic", secret=self.settings.client_secret, id_in_body=True
        )

    def endpoints(self) -> Endpoints:
        return Endpoints(
            issuer=self.settings.issuer,
            authorization_endpoint=self.settings.authorize_endpoint,
            token_endpoint=self.settings.token_endpoint,
        )

    def advance(self, progress: Progress[McashFlow], answer: Answer) -> Verified:
        return grants.verify(self, progress.row.data, progress.token_reply(self, answer), self.client_id)

    def terms(self, progress: Progress[McashFlow], reply: TokenReply) -> Terms:
        return grants.terms(progress.row.data, reply)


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
    row = start.new_redirect_flow(call, McashFlow, request, state, scope, FlowSecrets())
    call.runtime.store.put(row)
    url = with_query(login.settings.authorize_endpoint, parameters | ({"scope": scope} if scope else {}))
    return start.started(call, row, url)


def complete_mcash_flow(call: Call, request: CompleteRequest) -> FlowView:
    """Exchange the ticket for a connection and, if it can be verified, an identity. Repeating is safe."""
    return complete(call, request, McashFlow, Login(call.runtime, call.label))


def import_mcash_connection(call: Call, request: ImportRequest) -> ConnectionView:
    """Make a connection of an access token that the user already has."""
    return importing.take_over(call, request, Terms(scope=request.scope))


ROUTES = (
    Route("POST /v1/mcash/{name}/connections", import_mcash_connection, "trusted", body=ImportRequest, status=201),
    Route("POST /v1/mcash/{name}/flows", start_mcash_flow, body=McashFlowRequest, status=201),
    Route("POST /v1/mcash/{name}/flows/{id}/complete", complete_mcash_flow, body=CompleteRequest),
)
