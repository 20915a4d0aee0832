"""Completing an identification: the code exchange, and the encrypted, signed ID token."""

from token_broker.api.call import Call
from token_broker.api.service import Route
from token_broker.connections import importing, upkeep
from token_broker.connections.importing import ImportRequest
from token_broker.connections.records import ConnectionView, Terms
from token_broker.flows import records
from token_broker.flows.complete import CompleteRequest, complete
from token_broker.flows.outcome import Verified
from token_broker.flows.progress import Progress
from token_broker.flows.records import Flow, FlowView
from token_broker.jobs.queue import Jobs
from token_broker.oauth import encrypted, provider_keys
from token_broker.oauth.authorization import Answer
from token_broker.oauth.id_token import Expected, verify_id_token
from token_broker.oauth.signatures import Keys, fixed_keys, untrusted
from token_broker.oauth.tokens import TokenReply
from token_broker.providers.checkout.service import IdentityService


class Identification(IdentityService):
    def terms(self, progress: Progress[Flow], reply: TokenReply) -> Terms:
        settings = self.settings
        # An app sees one spelling, whichever the provider has.
        granted = (reply.scope or progress.row.data.scope).replace(settings.scope_separator, " ")
        return Terms(scope=granted.replace(settings.identity_code_scope, "personal_identity_code"), longest_life=3600)

    def advance(self, progress: Progress[Flow], answer: Answer) -> Verified:
        settings, row, reply = self.settings, progress.row, progress.token_reply(self, answer)
        if reply.id_token is None:
            raise untrusted("the token reply", "has no ID token")
        token = reply.id_token.reveal()
        signed = encrypted.signed_part(self, token, settings.decryption_keys, settings.encryption_algorithms)
        expected = Expected(
            issuer=settings.expected_issuer,
            client_id=settings.client_id,
            required=settings.required_claims,
            algorithms=settings.signing_algorithms,
            access_token=reply.access_token,
            issued_after=row.data.created_at,
            now=self.runtime.now(),
            leeway=self.runtime.options.clock_leeway_seconds,
            nonce=progress.secrets.nonce,
            authenticated_after=row.data.created_at - settings.max_authentication_age_seconds,
            acr=settings.required_acr,
        )
        return Verified(
            identity=verify_id_token(signed, self._keys(), expected),
            withheld=settings.withheld_claims,
            person_claim="personal_identity_code",  # only the scope has two spellings
        )

    def _keys(self) -> Keys:
        """Checkout's files, or OP's signed JWKS under its pinned entity key."""
        settings = self.settings
        if settings.provider_keys:
            return fixed_keys(settings.provider_keys)
        url, entity_keys = settings.signed_jwks_endpoint, settings.provider_entity_keys
        return provider_keys.from_signed_jwks(self, url, entity_keys, settings.expected_issuer)


def complete_checkout_flow(call: Call, request: CompleteRequest) -> FlowView:
    """Exchange the ticket for the verified identity. Repeating the call is safe."""
    return complete(call, request, Flow, Identification(call.runtime, call.label))


def import_checkout_connection(call: Call, request: ImportRequest) -> ConnectionView:
    """Make a connection of an access token that the user already has."""
    return importing.take_over(call, request, Terms(scope=request.scope, longest_life=3600))


JOBS = Jobs("checkout", upkeep.job())
ROUTES = (
    Route(
        "POST /v1/checkout/{name}/connections", import_checkout_connection, "trusted", body=ImportRequest, status=201
    ),
    Route("POST /v1/checkout/{name}/flows/{id}/complete", complete_checkout_flow, body=CompleteRequest),
    Route("GET /v1/checkout/{name}/flows/{id}", records.read_flow),
)
