"""The metadata (OpenID Connect Discovery 1.0, RFC 8414) and the key set."""

from functools import partial

from token_broker_tools.simulators import jose
from token_broker_tools.simulators.openid.server import CLIENT_SCOPES, USER_SCOPES, Server
from token_broker_tools.web import Request, Response, json_response


def install(server: Server) -> None:
    server.route("GET", "/.well-known/(?:openid-configuration|oauth-authorization-server)", partial(_metadata, server))
    server.endpoint("jwks_uri", "GET", "/jwks", _key_set)
    server.metadata |= {
        "scopes_supported": sorted(USER_SCOPES | CLIENT_SCOPES),
        "subject_types_supported": ["public"],
        "id_token_signing_alg_values_supported": jose.ALGORITHMS,
    }


def _metadata(server: Server, _request: Request) -> Response:
    server.ledger["metadata"] += 1
    return json_response({"issuer": server.issuer, "grant_types_supported": [*server.grant_types]} | server.metadata)


def _key_set(server: Server, _request: Request) -> Response:
    server.ledger["key sets"] += 1
    return json_response({"keys": [jose.public_jwk(key.public_key()) for key in (server.rsa_key, server.ec_key)]})
