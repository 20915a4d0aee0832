"""The JWTs that the broker signs as a client."""

from collections.abc import Mapping
from typing import Any

import jwt

from token_broker.core.identifiers import random_secret
from token_broker.oauth.jwk import public_jwk
from token_broker.oauth.settings import Registration
from token_broker.runtime.provider import Provider


def sign(
    provider: Provider[Any], reference: str, algorithm: str, claims: Mapping[str, Any], seconds: int, typ: str = "JWT"
) -> str:
    key, now = provider.keys.private_key(reference), int(provider.runtime.now())
    headers = {"typ": typ, "kid": public_jwk(key.public_key())["kid"]}
    return jwt.encode({**claims, "iat": now, "exp": now + seconds}, key, algorithm, headers)


def single_use(
    provider: Provider[Any], registration: Registration, audience: str, claims: Mapping[str, Any], seconds: int
) -> str:
    """A request object or a client assertion."""
    about = {"iss": registration.client_id, "aud": audience, "jti": random_secret()}
    return sign(provider, registration.signing_keys[0], registration.signing_algorithm, {**claims, **about}, seconds)
