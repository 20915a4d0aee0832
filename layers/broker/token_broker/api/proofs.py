"""Checking a device's proof that it made this very request (RFC 9449, section 4.3). Nothing here touches a table."""

import hashlib
import hmac
import re
from typing import Any
from urllib.parse import unquote, urlsplit

import jwt
from cryptography.hazmat.primitives.asymmetric.ec import EllipticCurvePublicKey
from jwt.algorithms import ECAlgorithm
from msgspec import Struct

from token_broker.core import limits
from token_broker.core.errors import BrokerError, Code
from token_broker.core.identifiers import base64url, from_base64url
from token_broker.keys.jwk import thumbprint
from token_broker.wire import jsontext

WINDOW = 60  # seconds before and after the broker's time

_COMPACT = re.compile(r"([A-Za-z0-9_-]+)\.[A-Za-z0-9_-]+\.[A-Za-z0-9_-]*")
_LONGEST_JTI = 256
_DEFAULT_PORTS = {"https": 443, "http": 80}


class Expected(Struct, frozen=True, kw_only=True):
    method: str
    url: str
    token: str
    now: float

    def __repr__(self) -> str:
        return "Expected(...)"


class Proof(Struct, frozen=True):
    """It is signed by its key, for this request. Whose key that is, and whether the proof is new, is still open."""

    jkt: str
    jti: str
    good_until: float


def verify(text: str | None, expected: Expected) -> Proof:
    key = _key(_header(text))
    try:
        claims = jsontext.parse_as(jwt.api_jws.decode(text or "", key, algorithms=["ES256"]), dict[str, Any])
    except (jwt.PyJWTError, ValueError):
        raise refused("is not a JSON object that is signed with the key in its header") from None
    jti, issued = claims.get("jti"), claims.get("iat")
    if not (isinstance(jti, str) and 0 < len(jti) <= _LONGEST_JTI):
        raise refused(f"has no `jti` of 1 to {_LONGEST_JTI} characters")
    if claims.get("htm") != expected.method:
        raise refused("has an `htm` other than this request's method")
    if not (isinstance(claims.get("htu"), str) and _normal(claims["htu"]) == _normal(expected.url)):
        raise refused("has an `htu` other than this request's public URL")
    token_hash = base64url(hashlib.sha256(expected.token.encode("utf-8", "replace")).digest())
    if not (isinstance(claims.get("ath"), str) and hmac.compare_digest(claims["ath"].encode(), token_hash.encode())):
        raise refused("has no `ath` that is the hash of this request's token")
    if isinstance(issued, bool) or not isinstance(issued, int | float):
        raise refused("has no `iat` that is a number")
    if not expected.now - WINDOW <= issued <= expected.now + WINDOW:
        now = int(expected.now)
        raise refused(
            f"has an `iat` more than {WINDOW} seconds from the broker's time, {now}", {"Broker-Time": str(now)}
        )
    return Proof(thumbprint(key), jti, issued + WINDOW)


def refused(why: str, headers: dict[str, str] | None = None) -> BrokerError:
    challenge = {"WWW-Authenticate": 'DPoP error="invalid_dpop_proof", algs="ES256"'}
    return BrokerError(Code.invalid_proof, f"the DPoP proof {why}; send a new one", headers=challenge | (headers or {}))


def _header(text: str | None) -> dict[str, Any]:
    if not text:
        raise refused("is missing, and this app's calls are bound to a device")
    if len(text) > limits.PROOF:
        raise refused(f"is larger than {limits.in_words(limits.PROOF)}")
    if "," in text:  # the gateway joins repeated headers with commas
        raise refused("is given in more than one header")
    try:
        match = _COMPACT.fullmatch(text)
        header = jsontext.parse_as(from_base64url(match[1] if match else ""), dict[str, Any])
    except ValueError:
        raise refused("is not a compact JWT") from None
    if header.get("alg") != "ES256":
        raise refused("has an `alg` other than ES256")
    if str(header.get("typ")).lower().removeprefix("application/") != "dpop+jwt":
        raise refused("has a `typ` other than dpop+jwt")
    if header.keys() & {"crit", "b64"}:
        raise refused("has a header that is not supported")
    return header


def _key(header: dict[str, Any]) -> EllipticCurvePublicKey:
    jwk = header.get("jwk")
    if not isinstance(jwk, dict) or (jwk.get("kty"), jwk.get("crv")) != ("EC", "P-256"):
        raise refused("has no `jwk` that is a P-256 key")
    if "d" in jwk:
        raise refused("has a private key in its `jwk`")
    try:
        key = ECAlgorithm.from_jwk({name: jwk[name] for name in ("kty", "crv", "x", "y")})
    except (jwt.PyJWTError, KeyError, TypeError, ValueError):
        key = None
    if not isinstance(key, EllipticCurvePublicKey):
        raise refused("has a `jwk` that is not a point on the curve P-256")
    return key


def _normal(url: str) -> object:
    """RFC 3986, sections 6.2.2 and 6.2.3, without the query and the fragment. A malformed URL equals no other."""
    try:
        parts = urlsplit(url)
        port = parts.port or _DEFAULT_PORTS.get(parts.scheme)
    except ValueError:
        return object()
    return parts.scheme, parts.username, parts.hostname, port, [unquote(each) for each in parts.path.split("/")]
