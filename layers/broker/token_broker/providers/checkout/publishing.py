"""The broker's public keys, in the three forms that OP reads."""

from collections.abc import Callable
from typing import Any

from token_broker.api.call import PublicCall
from token_broker.api.replies import Reply
from token_broker.api.service import Route
from token_broker.core.errors import BrokerError, Code
from token_broker.oauth import own_keys
from token_broker.oauth.own_keys import CACHEABLE, KeySet
from token_broker.providers.checkout.service import IdentityService

_SIGNED_AGAIN_AFTER = 3600
_JWKS_LIFE = 25 * 3600
_STATEMENT_LIFE = 3650 * 86400


def read_jwks(call: PublicCall) -> KeySet:
    """The broker's signing and encryption keys."""
    return _client_keys(IdentityService(call.runtime, call.label))


def read_signed_jwks(call: PublicCall) -> Reply:
    """The same keys, signed with the entity key."""
    return _signed(call, "jwk-set+jwt", _JWKS_LIFE, lambda broker: {"keys": _client_keys(broker).keys})


def read_entity_statement(call: PublicCall) -> Reply:
    """The entity statement, to be handed to OP."""

    def claims(broker: IdentityService) -> dict[str, Any]:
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
        keys = [own_keys.published(broker, reference, "sig", "RS256") for reference in settings.entity_keys]
        return {"jwks": {"keys": keys}, "metadata": {"openid_relying_party": relying_party}}

    return _signed(call, "entity-statement+jwt", _STATEMENT_LIFE, claims)


def _signed(call: PublicCall, typ: str, life: int, claims: Callable[[IdentityService], dict[str, Any]]) -> Reply:
    # Imported here so that starting a flow at Checkout loads no JOSE code.
    from token_broker.oauth.signing import sign

    broker, entity = IdentityService(call.runtime, call.label), _entity_id(call)
    if not broker.settings.entity_keys:
        raise BrokerError(Code.not_found, f"nothing signed is published; add {call.label}.entity_keys")
    token = call.runtime.cache.get(
        (typ, entity),
        _SIGNED_AGAIN_AFTER,
        lambda: sign(
            broker, broker.settings.entity_keys[0], "RS256", claims(broker) | {"iss": entity, "sub": entity}, life, typ
        ),
    )
    return Reply(200, token, {"Content-Type": f"application/{typ}", **CACHEABLE})


def _client_keys(broker: IdentityService) -> KeySet:
    return own_keys.key_set(broker, broker.settings.decryption_keys, "RSA-OAEP")


def _entity_id(call: PublicCall) -> str:
    return call.public_url(f"/v1/checkout/{call.name}")


ROUTES = (
    Route("GET /v1/checkout/{name}/jwks", read_jwks, "public", headers=CACHEABLE),
    Route("GET /v1/checkout/{name}/signed-jwks", read_signed_jwks, "public"),
    Route("GET /v1/checkout/{name}/entity-statement", read_entity_statement, "public"),
)
