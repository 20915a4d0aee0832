"""A bank: its certificate, its headers and its OAuth endpoints."""

import uuid
from collections.abc import Mapping

import msgspec

from token_broker.oauth import discovery
from token_broker.oauth.client import Client
from token_broker.oauth.discovery import Endpoints
from token_broker.oauth.settings import Registration
from token_broker.providers.psd2.settings import Settings
from token_broker.runtime.process import Runtime
from token_broker.wire import jsontext
from token_broker.wire.messages import Incoming, Outgoing


class Bank(Client[Settings]):
    def __init__(self, runtime: Runtime, label: str) -> None:
        super().__init__(runtime, label, Settings)
        self.api_url = self.settings.api_url or self.settings.base_url

    @property
    def registration(self) -> Registration:
        settings = self.settings
        return Registration(
            client_id=settings.client_id,
            method="tls",
            code_grant_type=settings.grant_type,
            token_request=settings.token_request,
        )

    def error_words(self, incoming: Incoming) -> set[str]:
        return message_codes(incoming)

    def headers(self) -> dict[str, str]:
        secrets = {name: self.keys.secret(ref).reveal() for name, ref in self.settings.secret_headers.items()}
        return self.settings.extra_headers | secrets | {"X-Request-ID": str(uuid.uuid4())}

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
        if not settings.use_metadata:
            return Endpoints(
                issuer=settings.issuer,
                authorization_endpoint=settings.authorize_endpoint,
                token_endpoint=settings.token_endpoint,
                revocation_endpoint=settings.revocation_endpoint,
            )
        issuer = settings.issuer or settings.metadata_endpoint.replace(discovery.OAUTH_SUFFIX, "")
        found = discovery.discover(self, settings.metadata_endpoint, issuer)
        # A bank's return need not have `iss`: each bank has a redirect URI of its own, which stops a mix-up.
        revocation = found.revocation_endpoint or settings.revocation_endpoint
        return msgspec.structs.replace(found, revocation_endpoint=revocation, sends_iss=False)


def message_codes(incoming: Incoming) -> set[str]:
    """The codes of a Berlin Group error, in its `tppMessages` form or its RFC 7807 form."""
    body = jsontext.object_or_empty(incoming.body)
    messages = body.get("tppMessages")
    entries: list[object] = [body, *(messages if isinstance(messages, list) else ())]
    return {entry["code"] for entry in entries if isinstance(entry, Mapping) and isinstance(entry.get("code"), str)}
