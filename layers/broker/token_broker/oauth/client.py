"""The broker as one provider's OAuth client. A kind subclasses this to say where and who it is."""

import copy
from collections.abc import Mapping
from functools import partial
from typing import Self

from token_broker.core.secret import Secret
from token_broker.oauth import authentication, dpop, tokens
from token_broker.oauth.discovery import Endpoints
from token_broker.oauth.settings import C, Registration
from token_broker.runtime.provider import Provider
from token_broker.wire.messages import Incoming, Outgoing, with_query


class Client(Provider[C]):
    dpop_key: Secret | None = None  # the key to which the tokens that it asks for are bound

    def bound_to(self, dpop_key: Secret | None) -> Self:
        """This client, as it acts for one grant."""
        bound = copy.copy(self)
        bound.dpop_key = dpop_key
        return bound

    @property
    def registration(self) -> Registration:
        raise NotImplementedError

    def endpoints(self) -> Endpoints:
        raise NotImplementedError

    def headers(self) -> dict[str, str]:
        """What the provider wants on each call to its OAuth endpoints."""
        return {}

    def error_words(self, incoming: Incoming) -> set[str]:
        """The error codes in a reply, for a provider that has a form of its own beside RFC 6749's."""
        return set()

    def post(
        self, url: str, fields: Mapping[str, str], headers: Mapping[str, str] = {}, *, in_query: bool = False
    ) -> Incoming:
        """Sends a form with the client's one method of authentication, and with a proof if it has a DPoP key."""
        attempt = partial(self._authenticated, url, fields, headers, in_query)
        return attempt(None) if self.dpop_key is None else dpop.with_proof(self, self.dpop_key, url, None, attempt)

    def _authenticated(
        self, url: str, fields: Mapping[str, str], headers: Mapping[str, str], in_query: bool, prove: dpop.Prove | None
    ) -> Incoming:
        registration = self.registration

        def request(proof: authentication.Proof) -> Outgoing:
            form, own = {**fields, **proof.fields}, {**self.headers(), **proof.headers, **headers}
            target, body = (with_query(url, form), {}) if in_query else (url, form)
            outgoing = tokens.form_request(target, body, own)
            return prove(outgoing) if prove else outgoing

        if (made := registration.signed_secret) is not None:
            issuer = self.endpoints().issuer or ""
            return self.send(request(authentication.by_signed_secret(self, registration, made, issuer)))
        if registration.method in ("basic", "body"):
            with_secret = partial(authentication.by_secret, registration)
            return self.send_with_secret(
                registration.secret or "", lambda secret: request(with_secret(secret)), tokens.client_was_refused
            )
        if registration.method == "private_key_jwt":
            return self.send(request(authentication.by_assertion(self, registration, self.endpoints(), url)))
        return self.send(request(authentication.by_id(registration)))
