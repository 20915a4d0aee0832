"""The JWTs that the broker signs for OP."""

from collections.abc import Mapping
from typing import Any

import jwt

from token_broker.core.identifiers import random_secret
from token_broker.oauth.jwk import public_jwk
from token_broker.providers.checkout.settings import Settings
from token_broker.runtime.provider import Provider


def sign(broker: Provider[Settings], reference: str, claims: Mapping[str, Any], seconds: int, typ: str = "JWT") -> str:
    key, now = broker.keys.private_key(reference), int(broker.runtime.now())
    headers = {"typ": typ, "kid": public_jwk(key.public_key())["kid"]}
    return jwt.encode({**claims, "iat": now, "exp": now + seconds}, key, "RS256", headers)


def single_use(broker: Provider[Settings], audience: str, claims: Mapping[str, Any], seconds: int) -> str:
    """A request object or a client assertion."""
    settings = broker.settings
    about = {"iss": settings.client_id, "aud": audience, "jti": random_secret()}
    return sign(broker, settings.signing_keys[0], {**claims, **about}, seconds)
