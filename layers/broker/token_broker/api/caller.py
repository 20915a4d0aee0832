"""Who is calling: the app, and the owner for whom it acts."""

import hashlib
from collections.abc import Mapping
from typing import Any

from msgspec import Struct

from token_broker.api.request import Request
from token_broker.core.config import CLIENT_CLAIMS, App
from token_broker.core.errors import BrokerError, Code
from token_broker.runtime.process import Runtime

# An unknown client in one of these is refused. In any other claim, it may still be an untrusted app by its `aud`.
_DECISIVE_CLAIMS = ("client_id", "azp")


class Caller(Struct, frozen=True):
    app_name: str
    app: App
    owner: str
    device: str | None = None  # the thumbprint of the key that signed this call, where the app's calls are bound

    def unknown_provider(self) -> BrokerError:
        detail = f'no such provider; app "{self.app_name}" may use: {", ".join(self.app.allow) or "none"}'
        return BrokerError(Code.unknown_provider, detail)

    def require_provider(self, label: str) -> None:
        if label not in self.app.allow:
            detail = f'app "{self.app_name}" may not use {label}; add it to apps.{self.app_name}.allow'
            raise BrokerError(Code.provider_not_allowed, detail)

    def require_trust(self, what: str) -> None:
        if not self.app.trusted:
            detail = f'{what} is for trusted apps, and app "{self.app_name}" is not one; use the operator\'s server'
            raise BrokerError(Code.trusted_only, detail)


def owner_id(issuer: str, subject: str) -> str:
    """Records, logs and events hold this and never the subject itself."""
    return hashlib.sha256(f"{issuer}\n{subject}".encode("utf-8", "surrogatepass")).hexdigest()


def identify(request: Request, runtime: Runtime) -> Caller:
    """Every route that is not public comes through here."""
    claims = request.claims()
    issuer, subject = claims.get("iss"), claims.get("sub")
    if not (issuer and subject and isinstance(issuer, str) and isinstance(subject, str)):
        raise BrokerError(Code.unauthenticated, "the request has no verified token with `iss` and `sub`")
    name = _app_name(claims, runtime)
    runtime.log.app = name
    app, owner, device = runtime.config.apps[name], owner_id(issuer, subject), None
    if app.device_binding == "required":
        # Imported here so that an app without binding loads no JOSE code.
        from token_broker.api.binding import proven_device

        device = proven_device(request, runtime, owner)
    caller = Caller(name, app, owner, device)
    user = request.headers.get("broker-subject")
    if user is None:
        return caller
    caller.require_trust("Broker-Subject")
    if not 0 < len(user) <= 255 or not user.isprintable():
        raise BrokerError(Code.invalid_request, "Broker-Subject must be 1 to 255 printable characters")
    return Caller(name, app, owner_id(issuer, user), device)


def _app_name(claims: Mapping[str, Any], runtime: Runtime) -> str:
    order = runtime.options.client_claims
    present = [claim for claim in order if claims.get(claim)]
    for claim in present:
        if claim == "aud":
            name = _app_by_audience(claims, runtime)
        else:
            name = _app_of(str(claims[claim]), runtime)
            if name is None and claim not in _DECISIVE_CLAIMS and "aud" in present:
                name = _app_by_audience(claims, runtime)
        if name is not None:
            return name
        if claim != "aud":
            detail = f"the token's {claim} is in no app's client_ids; add it under [apps]"
            raise BrokerError(Code.unknown_app, detail)
    detail = (
        f"the token names no app by {', '.join(order)} (an aud counts only if it is single); "
        "add its client's id under [apps], or its claim to broker.client_claims"
    )
    raise BrokerError(Code.unknown_app, detail)


def _app_by_audience(claims: Mapping[str, Any], runtime: Runtime) -> str | None:
    """All clients of an API share its audience, so that gives no trust to a token that names another client."""
    audience = claims["aud"]
    if isinstance(audience, str):
        # The gateway turns an array into "[first second]".
        audience = audience[1:-1].split(" ") if audience[:1] + audience[-1:] == "[]" else [audience]
    name = _app_of(str(audience[0]), runtime) if isinstance(audience, list) and len(audience) == 1 else None
    if name is None or not runtime.config.apps[name].trusted:
        return name
    naming = {*CLIENT_CLAIMS, *runtime.options.client_claims} - {"aud"}
    return name if all(_app_of(str(claims[each]), runtime) == name for each in naming if claims.get(each)) else None


def _app_of(client_id: str, runtime: Runtime) -> str | None:
    clients = runtime.config.clients
    if client_id not in clients:
        # Cognito makes up its client ids at deployment, after broker.toml was built. The stack names them.
        aliases = (pair.partition("=") for pair in runtime.environ.get("CLIENT_ALIASES", "").split())
        client_id = next((alias for made_up, _, alias in aliases if made_up == client_id), "")
    return clients.get(client_id)
