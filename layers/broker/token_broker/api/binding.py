"""Binding a call to a device: the proof must be new, and its key the user's."""

import re
from typing import Any, ClassVar

from token_broker.api import device_keys, proofs
from token_broker.api.request import Request
from token_broker.core.errors import BrokerError, Code
from token_broker.core.identifiers import derived_id, from_base64url
from token_broker.runtime.process import Runtime
from token_broker.store.rows import Key, Record, Row, Table
from token_broker.store.tables import Conflict
from token_broker.wire import jsontext

_CLOCKS_APART = 60  # another process's clock may be behind this one's


class UsedProof(Record, frozen=True):
    TYPE: ClassVar[str] = "proof"


def proven_device(request: Request, runtime: Runtime, owner: str) -> str:
    """The thumbprint of the device that made this request. `owner` is the token's own."""
    token = re.sub(r"(?i)^bearer +", "", request.headers.get("authorization", "").strip())
    url = request.public_url(runtime.environ, request.raw_path)
    expected = proofs.Expected(method=request.method, url=url, token=token, now=runtime.now())
    proof = proofs.verify(request.headers.get("dpop"), expected)
    named, keys = _key_named_by(token, request), device_keys.load(runtime.store, owner).data
    if device_keys.mark(owner, proof.jkt) in keys.removed:
        raise _unknown("was removed; the operator's server must register a key anew")
    if named is not None and named != proof.jkt:
        raise _unknown("is not the one that the token's cnf.jkt names; use that key")
    if named is None and proof.jkt not in keys.registered:
        raise _unknown("is not registered for this user; the operator's server must register it")
    used = Key(Table.DEVICES, f"proof#{derived_id(proof.jkt, proof.jti)}")
    try:
        runtime.store.put(Row(used, device_keys.KIND, UsedProof(), ttl=int(proof.good_until) + _CLOCKS_APART))
    except Conflict:
        raise proofs.refused("was used before") from None
    return proof.jkt


def _key_named_by(token: str, request: Request) -> str | None:
    """The gateway has verified the token, but flattens a nested claim ambiguously, so `cnf` is read from the token."""
    verified = request.claims()
    if "cnf" not in verified:
        return None
    try:
        _, payload, _ = token.split(".")
        claims = jsontext.parse_as(from_base64url(payload.rstrip("=")), dict[str, Any])
    except ValueError:
        claims = {}
    if any(claims.get(name) != verified[name] for name in ("iss", "sub")):
        raise BrokerError(Code.unauthenticated, "the Authorization header is not one token; send it once")
    confirmation = claims.get("cnf")
    if isinstance(confirmation, dict) and "jkt" not in confirmation:
        return None  # it binds the token in another way, such as to a certificate
    return str(confirmation["jkt"]) if isinstance(confirmation, dict) else ""


def _unknown(why: str) -> BrokerError:
    return BrokerError(Code.unknown_device, f"the proof's key {why}")
