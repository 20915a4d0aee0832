"""Finishing a flow: the code exchange or the poll, and what the tokens then mean."""

import msgspec

from token_broker.api.call import Call
from token_broker.api.service import Route
from token_broker.connections import importing
from token_broker.connections.importing import ImportRequest
from token_broker.connections.records import Connection, ConnectionView, Terms, Tokens
from token_broker.core.errors import BrokerError, Code
from token_broker.core.secret import Secret
from token_broker.flows import polling, records
from token_broker.flows.complete import CompleteRequest, complete
from token_broker.flows.outcome import Verified
from token_broker.flows.progress import Progress
from token_broker.flows.records import FlowView
from token_broker.oauth import dpop, jarm
from token_broker.oauth.authorization import SIGNED_ANSWER, Answer
from token_broker.oauth.tokens import TokenReply
from token_broker.providers.oauth import decoupled, identity
from token_broker.providers.oauth.records import GRANTED_DETAILS, OauthFlow
from token_broker.providers.oauth.server import Server
from token_broker.store.rows import Key, Table


class Login(Server):
    def advance(self, progress: Progress[OauthFlow], answer: Answer) -> Verified | None:
        reply, settings = progress.secrets.reply or self._new_reply(progress, answer), self.settings
        if reply is None:
            return None
        progress.note(has_details=reply.authorization_details is not None)
        if settings.protocol == "oauth2":
            return Verified()  # an ID token that nothing verifies is dropped unread
        found = identity.verified(self, progress, reply, answer)
        return Verified(identity=found, withheld=settings.withheld_claims, person_claim=settings.person_claim)

    def terms(self, progress: Progress[OauthFlow], reply: TokenReply) -> Terms:
        asked = progress.row.data.scope
        granted = reply.scope or asked
        if "," not in asked:  # GitHub and Tink list what they grant with commas
            granted = " ".join(granted.replace(",", " ").split())
        held = {dpop.HELD_AS: progress.secrets.held.get(dpop.HELD_AS), GRANTED_DETAILS: reply.authorization_details}
        terms = self.terms_for(granted, {name: secret for name, secret in held.items() if secret})
        return msgspec.structs.replace(terms, moves_money=progress.row.data.pays)

    def terms_for(self, scope: str, held: dict[str, Secret]) -> Terms:
        days = self.settings.grant_lifetime_days
        life = None if days is None else days * 86400
        return Terms(scope=scope, refreshable=self.settings.refresh, longest_life=life, held=held)

    def _new_reply(self, progress: Progress[OauthFlow], answer: Answer) -> TokenReply | None:
        """What the flow began with decides, so a change of settings neither breaks it nor weakens it."""
        flow, client = progress.row.data, self.bound_to(progress.secrets.held.get(dpop.HELD_AS))
        if flow.redirect is None:
            return decoupled.poll(client, progress)
        if SIGNED_ANSWER in flow.redirect.carried:
            keys, algorithms = self.provider_keys(), self.settings.signing_algorithms
            answer = jarm.verified_answer(
                self, answer, keys, algorithms, lambda state: records.id_for(state) == flow.id
            )
        return progress.token_reply(client, answer)


def complete_oauth_flow(call: Call, request: CompleteRequest) -> FlowView:
    """Exchange the ticket for a connection and, with OpenID Connect, an identity. Repeating the call is safe."""
    return _with_details(call, complete(call, request, OauthFlow, Login(call.runtime, call.label)))


def read_oauth_flow(call: Call) -> FlowView:
    """Read a flow. For a pending one with no browser this asks the provider, as often as the provider allows."""
    return _with_details(call, polling.read(call, OauthFlow, Login(call.runtime, call.label)))


def import_oauth_connection(call: Call, request: ImportRequest) -> ConnectionView:
    """Make a connection of tokens that the user already has."""
    login = Login(call.runtime, call.label)
    if login.settings.dpop:
        # The access token is bound to a key that the broker lacks. A confidential client's refresh token is not.
        if request.refresh_token is None or login.settings.client_auth == "none":
            detail = "with DPoP, only a confidential client's `refresh_token` can be imported; send it, or start a flow"
            raise BrokerError(Code.invalid_request, detail)
        request = msgspec.structs.replace(request, access_token=None)
    return importing.take_over(call, request, login.terms_for(request.scope, login.new_grant_secrets()))


def _with_details(call: Call, flow: FlowView) -> FlowView:
    if flow.authorization_details is None or flow.connection is None:
        return flow
    row = call.runtime.store.get(Key(Table.CONNECTIONS, call.caller.owner, flow.connection.id), Connection)
    is_held = row is not None and row.data.status != "revoked"
    granted = call.runtime.sealer.open(row, Tokens).held.get(GRANTED_DETAILS) if row and is_held else None
    return msgspec.structs.replace(flow, authorization_details=granted and msgspec.json.decode(granted.reveal()))


ROUTES = (
    Route("POST /v1/oauth/{name}/connections", import_oauth_connection, "trusted", body=ImportRequest, status=201),
    Route("POST /v1/oauth/{name}/flows/{id}/complete", complete_oauth_flow, body=CompleteRequest),
    Route("GET /v1/oauth/{name}/flows/{id}", read_oauth_flow),
)
