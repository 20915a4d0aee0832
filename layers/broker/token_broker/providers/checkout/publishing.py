"""The broker's public keys, in the three forms that OP reads.

Every signing key is published, so that one is known before it is used. Of the decryption keys only the
first is, so that one can be deployed before it is published and kept after it is withdrawn.
"""

from collections.abc import Callable
from typing import Any

from msgspec import Struct

from token_broker.api.call import PublicCall
from token_broker.api.replies import Reply
from token_broker.api.service import Route
from token_broker.core.errors import BrokerError, Code
from token_broker.providers.checkout.settings import Settings
from token_broker.runtime.provider import Provider

_CACHEABLE = {"Cache-Control": "public, max-age=300"}
_SIGNED_AGAIN_AFTER = 3600
_JWKS_LIFE = 25 * 3600
_STATEMENT_LIFE = 3650 * 86400


class KeySet(Struct, frozen=True):
    keys: list[dict[str, str]]


def read_jwks(call: PublicCall) -> KeySet:
    """The broker's signing and encryption keys."""
    broker = Provider(call.runtime, call.label, Settings)
    return call.runtime.cache.get(("jwks", call.label), 300, lambda: KeySet(_client_keys(broker)))


def read_signed_jwks(call: PublicCall) -> Reply:
    """The same keys, signed with the entity key."""
    return _signed(call, "jwk-set+jwt", _JWKS_LIFE, lambda broker: {"keys": _client_keys(broker)})


def read_entity_statement(call: PublicCall) -> Reply:
    """The entity statement, to be handed to OP."""

    def claims(broker: Provider[Settings]) -> dict[str, Any]:
        settings = broker.settings
        relying_party = {
            "redirect_uris": [call.redirect_uri()],
            "application_type": "web",
            "id_token_signed_response_alg": "RS256",
            "id_token_encrypted_response_alg": "RSA-OAEP",
            "id_token_encrypted_response_enc": "A128CBC-HS256",
            "request_object_signing_alg": "RS256",
            "token_endpoint_auth_method": "private_key_jwt",
            "token_endpoint_auth_signing_alg": "RS256",
            "client_registration_types": [],
            "organization_name": settings.organization_name or settings.client_id,
            "signed_jwks_uri": f"{_entity_id(call)}/signed-jwks",
        }
        keys = [_jwk(broker, reference, "sig", "RS256") for reference in settings.entity_keys]
        return {"jwks": {"keys": keys}, "metadata": {"openid_relying_party": relying_party}}

    return _signed(call, "entity-statement+jwt", _STATEMENT_LIFE, claims)


def _signed(call: PublicCall, typ: str, life: int, claims: Callable[[Provider[Settings]], dict[str, Any]]) -> Reply:
    # Imported here, like the next, so that starting a flow at Checkout loads no JOSE code.
    from token_broker.providers.checkout.signing import sign

    broker, entity = Provider(call.runtime, call.label, Settings), _entity_id(call)
    if not broker.settings.entity_keys:
        raise BrokerError(Code.not_found, f"nothing signed is published; add {call.label}.entity_keys")
    token = call.runtime.cache.get(
        (typ, entity),
        _SIGNED_AGAIN_AFTER,
        lambda: sign(
            broker, broker.settings.entity_keys[0], claims(broker) | {"iss": entity, "sub": entity}, life, typ
        ),
    )
    return Reply(200, token, {"Content-Type": f"application/{typ}", **_CACHEABLE})


def _jwk(broker: Provider[Settings], reference: str, use: str, algorithm: str) -> dict[str, str]:
    from token_broker.oauth.jwk import public_jwk

    return public_jwk(broker.keys.private_key(reference).public_key()) | {"use": use, "alg": algorithm}


def _client_keys(broker: Provider[Settings]) -> list[dict[str, str]]:
    signing = [_jwk(broker, reference, "sig", "RS256") for reference in broker.settings.signing_keys]
    return [*signing, _jwk(broker, broker.settings.decryption_keys[0], "enc", "RSA-OAEP")]


def _entity_id(call: PublicCall) -> str:
    return call.public_url(f"/v1/checkout/{call.name}")


ROUTES = (
    Route("GET /v1/checkout/{name}/jwks", read_jwks, "public", headers=_CACHEABLE),
    Route("GET /v1/checkout/{name}/signed-jwks", read_signed_jwks, "public"),
    Route("GET /v1/checkout/{name}/entity-statement", read_entity_statement, "public"),
)
