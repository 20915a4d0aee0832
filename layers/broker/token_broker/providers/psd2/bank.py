"""A bank: its certificate, its headers and its OAuth endpoints."""

import uuid
from collections.abc import Mapping
from urllib.parse import urlsplit

import msgspec
from msgspec import Struct

from token_broker.core.errors import BrokerError, Code
from token_broker.core.secret import Secret
from token_broker.providers.psd2.settings import Settings
from token_broker.runtime.process import Runtime
from token_broker.runtime.provider import Provider
from token_broker.wire import jsontext
from token_broker.wire.messages import Incoming, Outgoing

_WELL_KNOWN = "/.well-known/oauth-authorization-server"
_METADATA_SECONDS = 3600


class Endpoints(Struct, frozen=True):
    """RFC 8414's names."""

    issuer: str | None
    authorization_endpoint: str
    token_endpoint: str
    revocation_endpoint: str | None = None


class Bank(Provider[Settings]):
    def __init__(self, runtime: Runtime, label: str) -> None:
        super().__init__(runtime, label, Settings)
        self.api_url = self.settings.api_url or self.settings.base_url

    @property
    def issuer(self) -> str | None:
        settings = self.settings
        if settings.issuer is None and settings.use_metadata:
            return settings.metadata_endpoint.replace(_WELL_KNOWN, "")
        return settings.issuer

    def tls_identity(self) -> tuple[bytes, Secret | None] | None:
        certificate, password = self.settings.tls_certificate, self.settings.tls_password
        if certificate is None:
            return None
        return self.keys.blob(certificate), self.keys.secret(password) if password else None

    def headers(self, request_id: str | None = None) -> dict[str, str]:
        secrets = {name: self.keys.secret(ref).reveal() for name, ref in self.settings.secret_headers.items()}
        return self.settings.extra_headers | secrets | {"X-Request-ID": request_id or str(uuid.uuid4())}

    def signed(self, outgoing: Outgoing) -> Outgoing:
        """For the Berlin Group API. The OAuth endpoints are not signed."""
        settings = self.settings
        if settings.signing_certificate is None:
            return outgoing
        # Imported here because most banks want no signature.
        from token_broker.providers.psd2.signing import signature_headers

        key = self.keys.private_key(settings.signing_keys[0])
        headers = signature_headers(outgoing, key, settings.signing_certificate)
        return msgspec.structs.replace(outgoing, headers={**outgoing.headers, **headers})

    def endpoints(self) -> Endpoints:
        settings = self.settings
        if settings.use_metadata:
            return self.runtime.cache.get(("metadata", self.label), _METADATA_SECONDS, self._discover)
        return Endpoints(
            self.issuer, settings.authorize_endpoint, settings.token_endpoint, settings.revocation_endpoint
        )

    def _discover(self) -> Endpoints:
        try:
            found = jsontext.parse_as(self.fetch(self.settings.metadata_endpoint, "its metadata"), Endpoints)
        except jsontext.InvalidJson as error:
            raise _bad_metadata(f"cannot be read: {error}") from None
        if found.issuer != self.issuer:
            raise _bad_metadata(f"names another issuer; if that is right, set {self.label}.issuer")
        revocation = found.revocation_endpoint or self.settings.revocation_endpoint
        home = "{}://{}/".format(*urlsplit(self.settings.metadata_endpoint))
        for url in filter(None, (found.authorization_endpoint, found.token_endpoint, found.revocation_endpoint)):
            if not (url.startswith(("https://", home)) and url.isascii() and url.isprintable() and "#" not in url):
                raise _bad_metadata("names an endpoint that is not an HTTPS URL")
        if not (found.authorization_endpoint and found.token_endpoint):
            raise _bad_metadata("has an empty endpoint")
        return msgspec.structs.replace(found, revocation_endpoint=revocation)


def message_codes(incoming: Incoming) -> set[str]:
    """The codes of a Berlin Group error, in its `tppMessages` form or its RFC 7807 form."""
    body = jsontext.object_or_empty(incoming.body)
    messages = body.get("tppMessages")
    entries: list[object] = [body, *(messages if isinstance(messages, list) else ())]
    return {entry["code"] for entry in entries if isinstance(entry, Mapping) and isinstance(entry.get("code"), str)}


def _bad_metadata(what: str) -> BrokerError:
    return BrokerError(Code.not_configured, f"the bank's metadata {what}", retry_after=30)
