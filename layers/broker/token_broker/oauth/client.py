"""The broker as one provider's OAuth client. A kind subclasses this to say where and who it is."""

from collections.abc import Mapping
from functools import partial

from token_broker.oauth import authentication, tokens
from token_broker.oauth.discovery import Endpoints
from token_broker.oauth.settings import C, Registration
from token_broker.runtime.provider import Provider
from token_broker.wire.messages import Incoming, Outgoing, with_query


class Client(Provider[C]):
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
        """Sends a form with the client's one method of authentication."""
        registration = self.registration

        def request(proof: authentication.Proof) -> Outgoing:
            form, own = {**fields, **proof.fields}, {**self.headers(), **proof.headers, **headers}
            return (
                tokens.form_request(with_query(url, form), {}, own) if in_query else tokens.form_request(url, form, own)
            )

        if registration.method in ("basic", "body"):
            with_secret = partial(authentication.by_secret, registration)
            return self.send_with_secret(
                registration.secret or "", lambda secret: request(with_secret(secret)), tokens.client_was_refused
            )
        if registration.method == "private_key_jwt":
            return self.send(request(authentication.by_assertion(self, registration, self.endpoints(), url)))
        return self.send(request(authentication.by_id(registration)))
