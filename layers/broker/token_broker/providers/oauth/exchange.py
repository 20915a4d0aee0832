"""Completing a flow: the code exchange and, with OpenID Connect, the ID token."""

from token_broker.api.call import Call
from token_broker.api.service import Route
from token_broker.connections import importing
from token_broker.connections.importing import ImportRequest
from token_broker.connections.records import ConnectionView, Terms
from token_broker.core.errors import BrokerError, Code
from token_broker.flows import records
from token_broker.flows.complete import CompleteRequest, complete
from token_broker.flows.outcome import Verified
from token_broker.flows.progress import Progress
from token_broker.flows.records import Flow, FlowView
from token_broker.oauth import encrypted, provider_keys
from token_broker.oauth.authorization import Answer
from token_broker.oauth.id_token import Expected, Identity, verify_id_token
from token_broker.oauth.signatures import untrusted
from token_broker.oauth.tokens import TokenReply
from token_broker.providers.oauth.server import Server


class Login(Server):
    def advance(self, progress: Progress[Flow], answer: Answer) -> Verified:
        reply = progress.token_reply(self, answer)
        if self.settings.protocol == "oauth2":
            return Verified()  # an ID token that nothing verifies is dropped unread
        return Verified(identity=self._identity(progress, reply), withheld=self.settings.withheld_claims)

    def terms(self, progress: Progress[Flow], reply: TokenReply) -> Terms:
        return self.terms_for(reply.scope or progress.row.data.scope)

    def terms_for(self, scope: str) -> Terms:
        days = self.settings.grant_lifetime_days
        return Terms(
            scope=scope, refreshable=self.settings.refresh, longest_life=None if days is None else days * 86400
        )

    def _identity(self, progress: Progress[Flow], reply: TokenReply) -> Identity:
        settings, runtime = self.settings, self.runtime
        if reply.id_token is None:
            raise untrusted("the token reply", "has no ID token")
        if (jwks_uri := self.endpoints().jwks_uri) is None:
            detail = f"the provider's metadata has no jwks_uri; add {self.label}.jwks_endpoint"
            raise BrokerError(Code.not_configured, detail, retry_after=30)
        token = reply.id_token.reveal()
        signed = encrypted.signed_part(self, token, settings.decryption_keys, settings.encryption_algorithms)
        began, max_age = progress.row.data.created_at, settings.max_authentication_age_seconds
        expected = Expected(
            issuer=settings.issuer or "",
            client_id=settings.client_id,
            required=("iss", "aud", "exp", "iat", *(() if max_age is None else ("auth_time",))),
            algorithms=settings.signing_algorithms,
            access_token=reply.access_token,
            issued_after=began,
            now=runtime.now(),
            leeway=runtime.options.clock_leeway_seconds,
            nonce=progress.secrets.nonce,
            authenticated_after=None if max_age is None else began - max_age,
            acr=settings.required_acr,
        )
        return verify_id_token(signed, provider_keys.from_jwks(self, jwks_uri), expected)


def complete_oauth_flow(call: Call, request: CompleteRequest) -> FlowView:
    """Exchange the ticket for a connection and, with OpenID Connect, an identity. Repeating the call is safe."""
    return complete(call, request, Flow, Login(call.runtime, call.label))


def import_oauth_connection(call: Call, request: ImportRequest) -> ConnectionView:
    """Make a connection of tokens that the user already has."""
    return importing.take_over(call, request, Login(call.runtime, call.label).terms_for(request.scope))


ROUTES = (
    Route("POST /v1/oauth/{name}/connections", import_oauth_connection, "trusted", body=ImportRequest, status=201),
    Route("POST /v1/oauth/{name}/flows/{id}/complete", complete_oauth_flow, body=CompleteRequest),
    Route("GET /v1/oauth/{name}/flows/{id}", records.read_flow),
)
