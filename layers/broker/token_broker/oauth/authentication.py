"""What each method of client authentication adds to a request (RFC 6749 section 2.3, RFC 7523, RFC 8705)."""

import base64
from collections.abc import Mapping
from typing import Any
from urllib.parse import quote_plus

from msgspec import Struct

from token_broker.core.secret import Secret
from token_broker.oauth.discovery import Endpoints
from token_broker.oauth.settings import Registration, SignedSecret
from token_broker.runtime.provider import Provider

_ASSERTION_TYPE = "urn:ietf:params:oauth:client-assertion-type:jwt-bearer"
_SIGNED_SECRET_LIFE = 300


class Proof(Struct, frozen=True):
    fields: Mapping[str, str]
    headers: Mapping[str, str] = {}

    def __repr__(self) -> str:
        return "Proof(...)"


def by_id(registration: Registration) -> Proof:
    """For `none`, and for `tls`, whose proof is the connection's certificate."""
    return Proof({"client_id": registration.client_id})


def by_secret(registration: Registration, secret: Secret) -> Proof:
    if registration.method == "body":
        return Proof({"client_id": registration.client_id, "client_secret": secret.reveal()})
    pair = [registration.client_id, secret.reveal()]
    joined = ":".join(map(quote_plus, pair) if registration.encode_basic else pair)
    return Proof(_optional_id(registration), {"Authorization": f"Basic {base64.b64encode(joined.encode()).decode()}"})


def by_assertion(provider: Provider[Any], registration: Registration, endpoints: Endpoints, url: str) -> Proof:
    """The audience is a setting and never the server's choice, or one server could collect another's assertions."""
    # Imported here because most clients sign nothing.
    from token_broker.oauth.signing import single_use

    audiences = {"issuer": endpoints.issuer, "token_endpoint": endpoints.token_endpoint, "url": url}
    audience = audiences[registration.assertion_audience] or endpoints.token_endpoint
    claims = {"sub": registration.client_id}
    assertion = single_use(provider, registration, audience, claims, registration.assertion_life)
    return Proof(
        {**_optional_id(registration), "client_assertion_type": _ASSERTION_TYPE, "client_assertion": assertion}
    )


def by_signed_secret(provider: Provider[Any], registration: Registration, made: SignedSecret, issuer: str) -> Proof:
    """A new secret for each call, so that none has to be stored or renewed."""
    from token_broker.oauth.signing import sign

    claims = {"iss": made.team_id, "sub": registration.client_id, "aud": issuer}
    secret = sign(provider, made.key, "ES256", claims, _SIGNED_SECRET_LIFE, key_name={"kid": made.key_id})
    return by_secret(registration, Secret(secret))


def _optional_id(registration: Registration) -> dict[str, str]:
    return {"client_id": registration.client_id} if registration.id_in_body else {}
