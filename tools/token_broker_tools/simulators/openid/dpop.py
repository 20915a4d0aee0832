"""DPoP proofs (RFC 9449). The token endpoint and the resources each want a nonce of their own."""

import base64
import hashlib

from token_broker_tools.simulators import jose
from token_broker_tools.simulators.base import Refusal
from token_broker_tools.simulators.openid.server import Server
from token_broker_tools.web import Request, json_response

_WINDOW = 60


def proven_key(server: Server, request: Request, token: str | None) -> str:
    """The thumbprint of the key that made the request's proof. `token` is the access token, at a resource."""
    nonce = server.dpop_nonces["token" if token is None else "resource"]

    def need(condition: object, description: str, error: str = "invalid_dpop_proof") -> None:
        if not condition:
            challenge = {} if token is None else {"WWW-Authenticate": f'DPoP error="{error}"'}
            body = {"error": error, "error_description": description}
            raise Refusal(json_response(body, 401 if challenge else 400, challenge | {"DPoP-Nonce": nonce}))

    header, claims, thumbprint = jose.verify_with_own_key(request.headers.get("dpop", ""))
    need(header.get("typ") == "dpop+jwt", "the proof is missing, or its own public key did not sign it")
    root = server.browser_url if f"//{request.headers.get('host')}/" in server.browser_url else server.url
    need((claims.get("htm"), claims.get("htu")) == (request.method, root + request.path), "htm or htu is wrong")
    need(abs(claims.get("iat", 0) - server.now()) <= _WINDOW, "iat is not recent")
    need(claims.get("jti") and claims["jti"] not in server.used_proofs, "jti is missing or used")
    server.used_proofs.add(claims["jti"])
    digest = token and base64.urlsafe_b64encode(hashlib.sha256(token.encode()).digest()).decode().rstrip("=")
    need(claims.get("ath") == digest, "ath is not the token's hash")
    need(claims.get("nonce") == nonce, "use the nonce in DPoP-Nonce", "use_dpop_nonce")
    return thumbprint
