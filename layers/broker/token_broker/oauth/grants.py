"""The grants that a token endpoint takes (RFC 6749, sections 4.1.3, 4.4 and 6)."""

from collections.abc import Mapping
from typing import Any

from token_broker.core.secret import Secret
from token_broker.oauth import tokens
from token_broker.oauth.client import Client
from token_broker.oauth.tokens import TokenReply
from token_broker.wire.messages import Incoming

_LIFE_IF_UNSAID = 300


def redeem(client: Client[Any], code: str, redirect_uri: str, verifier: Secret | None) -> TokenReply:
    fields = {"grant_type": client.registration.code_grant_type, "code": code, "redirect_uri": redirect_uri}
    return request(client, fields | ({"code_verifier": verifier.reveal()} if verifier else {}))


def refresh(client: Client[Any], refresh_token: Secret) -> TokenReply:
    return request(client, {"grant_type": "refresh_token", "refresh_token": refresh_token.reveal()})


def client_token(client: Client[Any], scope: str, refused: Secret | None = None) -> Secret:
    """The client's own token, which this process keeps for its life. `refused` is one that was just turned down."""
    runtime, name = client.runtime, ("client token", client.label, scope, client.dpop_key)

    def load() -> TokenReply:
        try:
            return request(client, {"grant_type": "client_credentials"} | ({"scope": scope} if scope else {}))
        except tokens.Refused as refusal:
            raise refusal.of_the_client("the client-credentials grant") from None

    kept = runtime.cache.get(name, 86400, load)
    renew_at = kept.renew_at or kept.received_at + _LIFE_IF_UNSAID
    if kept.access_token == refused or renew_at <= runtime.now():
        runtime.cache.forget(name)
        kept = runtime.cache.get(name, 86400, load)
    return kept.access_token


def request(client: Client[Any], fields: Mapping[str, str]) -> TokenReply:
    return read(client, send(client, fields))


def send(client: Client[Any], fields: Mapping[str, str]) -> Incoming:
    in_query = client.registration.token_request == "query"
    return client.post(client.endpoints().token_endpoint, fields, in_query=in_query)


def read(client: Client[Any], incoming: Incoming) -> TokenReply:
    words = client.error_words(incoming)
    return tokens.read_reply(incoming, client.runtime.now(), words, bound=client.dpop_key is not None)
