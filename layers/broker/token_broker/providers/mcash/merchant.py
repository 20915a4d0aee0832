"""The Merchant API: authentication, and retries where they are safe."""

import random
from functools import partial

import msgspec

from token_broker.api import passthrough
from token_broker.api.call import Call
from token_broker.api.replies import Reply
from token_broker.api.service import Route
from token_broker.core.errors import BrokerError, NeverSent, NoReply
from token_broker.core.secret import Secret
from token_broker.core.telemetry import Metric
from token_broker.providers.mcash import redaction, signature
from token_broker.providers.mcash.settings import Settings
from token_broker.runtime.process import Runtime
from token_broker.runtime.provider import Provider
from token_broker.wire import jsontext
from token_broker.wire.messages import Incoming, Outgoing

_MEDIA_TYPE = "application/vnd.mcash.api.merchant.v1+json"
_PAUSES = (0.2, 0.6)
_TIME_FOR_A_RETRY = 8.0


class Merchant(Provider[Settings]):
    def __init__(self, runtime: Runtime, label: str) -> None:
        super().__init__(runtime, label, Settings)

    def request(self, method: str, path: str, body: object = None) -> Outgoing:
        encoded = b"" if body is None else msgspec.json.encode(body)
        return Outgoing(method, self.settings.merchant_endpoint + path, {}, encoded)

    def call(self, outgoing: Outgoing) -> Incoming:
        """mCASH counts a 5xx as routine, so a call that can safely be repeated is."""
        if not self.is_idempotent(outgoing):
            try:
                return self._authenticated(outgoing)
            except NoReply as error:
                raise error.as_unknown_outcome() from None
        pauses, maybe_created = list(_PAUSES), False
        while True:
            try:
                incoming = self._authenticated(outgoing)
            except BrokerError as error:
                maybe_created |= isinstance(error, NoReply) and outgoing.method == "POST"
                if isinstance(error, NeverSent | NoReply) and self._paused(pauses):
                    continue
                raise (NoReply(error.detail, error.code) if maybe_created else error) from None
            if maybe_created and incoming.status in (401, 403, 408, 429):  # which says nothing of the first attempt
                raise NoReply(f"mCASH answered a repeat with {incoming.status}; repeat the call")
            if incoming.status < 500 or not self._paused(pauses):
                return incoming
            maybe_created = outgoing.method == "POST"

    def _paused(self, pauses: list[float]) -> bool:
        """Waits before another attempt, if one is left and there is time for it."""
        if not pauses or self.runtime.time_left() < _TIME_FOR_A_RETRY:
            return False
        self.runtime.clock.sleep(pauses.pop(0) * random.uniform(0.5, 1))  # noqa: S311 - jitter
        return True

    def is_idempotent(self, outgoing: Outgoing) -> bool:
        """mCASH creates a payment or permission request once for each pos_id and pos_tid.

        A PUT is not repeated: on a payment request it may be a partial capture or a refund.
        """
        if outgoing.method != "POST":
            return outgoing.method in ("GET", "HEAD", "DELETE")
        body = jsontext.object_or_empty(outgoing.body)
        path = outgoing.url.removeprefix(self.settings.merchant_endpoint).partition("?")[0].strip("/")
        return path in ("payment_request", "permission_request") and bool(body.get("pos_id") and body.get("pos_tid"))

    def testbed_header(self) -> dict[str, str]:
        token = self.settings.testbed_token
        return {"X-Testbed-Token": self.keys.secret(token).reveal()} if token else {}

    def _authenticated(self, outgoing: Outgoing) -> Incoming:
        settings, prefix = self.settings, self.settings.header_prefix
        headers = {
            "Content-Type": "application/json",
            **outgoing.headers,
            "Accept": _MEDIA_TYPE,
            **self.testbed_header(),
        }
        headers[f"{prefix}Merchant"] = settings.merchant_id
        if settings.integrator_id:
            headers[f"{prefix}Integrator"] = settings.integrator_id
        else:
            headers[f"{prefix}User"] = settings.user_id or ""
        outgoing = msgspec.structs.replace(outgoing, headers=headers)
        if settings.secret is not None:
            return self.send_with_secret(
                settings.secret, partial(_with_secret, outgoing), lambda reply: reply.status == 401
            )
        incoming = self._signed(outgoing, settings.signing_keys[0])
        if incoming.status == 401 and len(settings.signing_keys) > 1:
            self.runtime.log.count(Metric.KEY_FALLBACKS)
            return self._signed(outgoing, settings.signing_keys[1])
        return incoming

    def _signed(self, outgoing: Outgoing, reference: str) -> Incoming:
        key = self.keys.private_key(reference)
        headers = signature.signed_headers(outgoing, key, self.settings.header_prefix, self.runtime.now())
        return self.send(msgspec.structs.replace(outgoing, headers=headers))


def _with_secret(outgoing: Outgoing, secret: Secret) -> Outgoing:
    return msgspec.structs.replace(outgoing, headers={**outgoing.headers, "Authorization": f"SECRET {secret.reveal()}"})


def call_merchant_api(call: Call) -> Reply:
    """Have any Merchant API call authenticated and sent. Tokens in the reply are taken out."""
    merchant = Merchant(call.runtime, call.label)
    passed = passthrough.read(call.request)
    call.audit("merchant.called")
    incoming = merchant.call(passed.to(merchant.settings.merchant_endpoint, {}))
    return passthrough.relay(redaction.reply_without_tokens(incoming))


ROUTES = (Route("ANY /v1/mcash/{name}/merchant/{path+}", call_merchant_api, "trusted"),)
