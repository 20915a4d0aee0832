"""A server's endpoints, from its metadata (RFC 8414, OpenID Connect Discovery 1.0)."""

import re
from collections.abc import Mapping
from typing import Any
from urllib.parse import urlsplit

from msgspec import Struct

from token_broker.core.errors import BrokerError, Code
from token_broker.runtime.provider import Provider
from token_broker.wire import jsontext

OAUTH_SUFFIX = "/.well-known/oauth-authorization-server"
OPENID_SUFFIX = "/.well-known/openid-configuration"
ANY_TENANT = "{tenantid}"  # what Microsoft Entra has in the issuer of metadata that serves many tenants

_SECONDS = 3600
_ONE_TENANT = re.compile(r"/[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}/", re.IGNORECASE)
_REQUIRED = ("authorization_endpoint", "token_endpoint")
_OPTIONAL = ("revocation_endpoint", "userinfo_endpoint", "jwks_uri")
# Most clients never call these. So one that is not safe is left out, and only its use is an error.
_EXTENSIONS = ("pushed_authorization_request_endpoint", "backchannel_authentication_endpoint")


class Endpoints(Struct, frozen=True, kw_only=True):
    """RFC 8414's names."""

    issuer: str | None
    authorization_endpoint: str
    token_endpoint: str
    revocation_endpoint: str | None = None
    userinfo_endpoint: str | None = None
    jwks_uri: str | None = None
    pushed_authorization_request_endpoint: str | None = None
    backchannel_authentication_endpoint: str | None = None
    sends_iss: bool = False  # RFC 9207: every return names the issuer
    requires_par: bool = False

    def is_issuer(self, named: object) -> bool:
        return self.issuer is not None and _fits(self.issuer, named)


def openid_url(issuer: str) -> str:
    return issuer.removesuffix("/") + OPENID_SUFFIX


def oauth_url(issuer: str) -> str:
    parts = urlsplit(issuer.removesuffix("/"))
    return f"{parts.scheme}://{parts.netloc}{OAUTH_SUFFIX}{parts.path}"


def discover(provider: Provider[Any], url: str, issuer: str | None, *, tenants: bool = False) -> Endpoints:
    """Kept for an hour. A failure is retryable, so that it ends no flow. `tenants` allows ANY_TENANT."""

    def load() -> Endpoints:
        document = read_document(provider, url)
        named = document.get("issuer")
        if named != issuer and not (tenants and isinstance(named, str) and _fits(named, issuer)):
            differs_by_a_slash = str(named).rstrip("/") == (issuer or "").rstrip("/")
            hint = ", which differs only by a final slash" if differs_by_a_slash else ""
            raise _unusable(f"names another issuer{hint}; if that is right, set {provider.label}.issuer")
        if _ONE_TENANT.search(issuer or ""):
            document["issuer"] = issuer  # metadata for any tenant does not widen an issuer that names one
        return endpoints_in(document, url, mutual_tls=provider.tls_identity() is not None)

    return provider.runtime.cache.get(("metadata", provider.label, url), _SECONDS, load)


def read_document(provider: Provider[Any], url: str) -> dict[str, Any]:
    try:
        return jsontext.reply_as(provider.fetch(url, "its metadata"), dict[str, Any])
    except jsontext.InvalidJson as error:
        raise _unusable(f"cannot be read: {error}") from None


def endpoints_in(document: Mapping[str, Any], url: str, *, mutual_tls: bool) -> Endpoints:
    """Only what the broker uses is looked at. `url` is where the document came from."""
    aliases = document.get("mtls_endpoint_aliases") if mutual_tls else None
    for_the_broker = {**document, **aliases} if isinstance(aliases, dict) else document
    found: dict[str, Any] = {name: for_the_broker.get(name) or None for name in (*_REQUIRED, *_OPTIONAL)}
    found["authorization_endpoint"] = document.get("authorization_endpoint") or None  # a browser has no certificate
    for name, endpoint in found.items():
        if endpoint is None and name in _REQUIRED:
            raise _unusable(f"has no {name}")
        if endpoint is not None and not _is_safe(endpoint, url):
            raise _unusable(f"names an endpoint that is not an HTTPS URL ({name})")
    found |= {name: for_the_broker[name] for name in _EXTENSIONS if _is_safe(for_the_broker.get(name), url)}
    found["requires_par"] = document.get("require_pushed_authorization_requests") is True
    issuer = document.get("issuer")
    sends_iss = document.get("authorization_response_iss_parameter_supported") is True
    return Endpoints(issuer=issuer if isinstance(issuer, str) else None, sends_iss=sends_iss, **found)


def _fits(issuer: str, named: object) -> bool:
    """Letter by letter, except that ANY_TENANT stands for one whole segment of the path."""
    before, any_tenant, after = issuer.partition(f"/{ANY_TENANT}/")
    if not any_tenant or not urlsplit(before).netloc:
        return named == issuer
    pattern = f"{re.escape(before)}/[A-Za-z0-9-]+/{re.escape(after)}"
    return isinstance(named, str) and re.fullmatch(pattern, named) is not None


def _is_safe(endpoint: object, metadata_url: str) -> bool:
    """Plain HTTP passes only on the metadata's own origin, which the build allows in the sandbox alone."""
    home = "{}://{}/".format(*urlsplit(metadata_url))
    if not (isinstance(endpoint, str) and endpoint.startswith(("https://", home))):
        return False
    try:
        parts = urlsplit(endpoint)
        has_a_host = bool(parts.hostname) and parts.port != 0
    except ValueError:
        return False
    return has_a_host and endpoint.isascii() and endpoint.isprintable() and not {"#", " "} & set(endpoint)


def _unusable(what: str) -> BrokerError:
    return BrokerError(Code.not_configured, f"the provider's metadata {what}", retry_after=30)
