"""Completing an identification: the code exchange, and the encrypted, signed ID token."""

from functools import partial

from token_broker.api.call import Call
from token_broker.api.service import Route
from token_broker.connections.records import Terms
from token_broker.flows import records
from token_broker.flows.complete import CompleteRequest, complete
from token_broker.flows.outcome import Verified
from token_broker.flows.records import Flow, FlowSecrets, FlowView
from token_broker.oauth import jwe, tokens
from token_broker.oauth.id_token import Expected, verify_id_token
from token_broker.oauth.signatures import header_of, untrusted
from token_broker.oauth.tokens import TokenReply
from token_broker.providers.checkout.provider_keys import keys_of
from token_broker.providers.checkout.settings import Settings
from token_broker.providers.checkout.signing import single_use
from token_broker.runtime.provider import Provider
from token_broker.store.rows import Row

_ASSERTION_TYPE = "urn:ietf:params:oauth:client-assertion-type:jwt-bearer"
_ASSERTION_LIFE = 600


class Identification(Provider[Settings]):
    @property
    def issuer(self) -> str:
        return self.settings.expected_issuer

    def redeem(self, code: str, redirect_uri: str, secrets: FlowSecrets) -> TokenReply:
        settings, url = self.settings, self.settings.token_endpoint
        fields = {"grant_type": "authorization_code", "code": code, "redirect_uri": redirect_uri}
        if settings.client_auth == "private_key_jwt":
            assertion = single_use(self, url, {"sub": settings.client_id}, _ASSERTION_LIFE)
            fields |= {"client_assertion_type": _ASSERTION_TYPE, "client_assertion": assertion}
            incoming = self.send(tokens.form_request(url, fields))
        else:
            build = partial(tokens.request_with_secret, url, fields, settings.client_id, method=settings.client_auth)
            incoming = self.send_with_secret(settings.client_secret or "", build, tokens.client_was_refused)
        return tokens.read_reply(incoming, self.runtime.now())

    def terms(self, flow: Flow, reply: TokenReply) -> Terms:
        return Terms(scope=reply.scope or flow.scope, longest_life=3600)

    def verify(self, row: Row[Flow], secrets: FlowSecrets, reply: TokenReply) -> Verified:
        settings = self.settings
        if reply.id_token is None:
            raise untrusted("the token reply", "has no ID token")
        encrypted = reply.id_token.reveal()
        if header_of(encrypted, 3) is not None:
            raise untrusted("the ID token", "is not encrypted")
        keys = [partial(self.keys.private_key, reference) for reference in settings.decryption_keys]
        signed = jwe.decrypt(encrypted, keys, settings.encryption_algorithms).decode("ascii", "replace")
        expected = Expected(
            issuer=self.issuer,
            client_id=settings.client_id,
            required=settings.required_claims,
            algorithms=settings.signing_algorithms,
            access_token=reply.access_token,
            issued_after=row.data.created_at,
            now=self.runtime.now(),
            leeway=self.runtime.options.clock_leeway_seconds,
            nonce=secrets.nonce,
            authenticated_after=row.data.created_at - settings.max_authentication_age_seconds,
            acr=settings.required_acr,
        )
        return Verified(identity=verify_id_token(signed, keys_of(self), expected), withheld=settings.withheld_claims)


def complete_checkout_flow(call: Call, request: CompleteRequest) -> FlowView:
    """Exchange the ticket for the verified identity. Repeating the call is safe."""
    return complete(call, request, Identification(call.runtime, call.label, Settings))


ROUTES = (
    Route("POST /v1/checkout/{name}/flows/{id}/complete", complete_checkout_flow, body=CompleteRequest),
    Route("GET /v1/checkout/{name}/flows/{id}", records.read_flow),
)
