"""The Merchant API: authentication, and retries where they are safe."""

import random
from functools import partial
from typing import NamedTuple

import msgspec

from token_broker.api.call import Call
from token_broker.core.errors import BrokerError, Code, NeverSent, NoReply
from token_broker.core.secret import Secret
from token_broker.core.telemetry import Metric
from token_broker.providers.mcash import signature
from token_broker.providers.mcash.settings import Settings
from token_broker.runtime.process import Runtime
from token_broker.runtime.provider import Provider
from token_broker.wire import jsontext
from token_broker.wire.messages import Incoming, Outgoing

_MEDIA_TYPE = "application/vnd.mcash.api.merchant.v1+json"
_PAUSES = (0.2, 0.6)
_TIME_FOR_A_RETRY = 8.0


class PosIds(NamedTuple):
    """mCASH creates a request once for each of these."""

    resource: str
    pos_id: str
    pos_tid: str


class Merchant(Provider[Settings]):
    def __init__(self, runtime: Runtime, label: str) -> None:
        super().__init__(runtime, label, Settings)

    def request(self, method: str, path: str, body: object = None) -> Outgoing:
        encoded = b"" if body is None else msgspec.json.encode(body)
        return Outgoing(method, self.settings.merchant_endpoint + path, {}, encoded)

    def callback_url(self, call: Call, ref: str) -> str:
        """Under the provider's first name: mCASH takes a repeat with another URL for a different request."""
        return call.public_url(f"/v1/mcash/{self.first_label.partition('.')[2]}/callback/{ref}")

    def call(self, outgoing: Outgoing) -> Incoming:
        """mCASH counts a 5xx as routine, so a call that can safely be repeated is."""
        if not self.is_idempotent(outgoing):
            try:
                return self._authenticated(outgoing)
            except NoReply as error:
                raise error.as_unknown_outcome() from None
        pauses, may_have_acted = list(_PAUSES), False
        while True:
            try:
                incoming = self._authenticated(outgoing)
            except BrokerError as error:
                may_have_acted |= isinstance(error, NoReply) and outgoing.method == "POST"
                if isinstance(error, NeverSent | NoReply) and self._paused(pauses):
                    continue
                raise (NoReply(error.detail, error.code) if may_have_acted else error) from None
            if may_have_acted and 400 <= incoming.status < 500:
                raise _refused_repeat(incoming.status)
            if incoming.status < 500 or not self._paused(pauses):
                return incoming
            may_have_acted = outgoing.method == "POST"

    def _paused(self, pauses: list[float]) -> bool:
        """Waits before another attempt, if one is left and there is time for it."""
        if not pauses or self.runtime.time_left() < _TIME_FOR_A_RETRY:
            return False
        self.runtime.clock.sleep(pauses.pop(0) * random.uniform(0.5, 1))  # noqa: S311 - jitter
        return True

    def is_idempotent(self, outgoing: Outgoing) -> bool:
        """A PUT is not repeated: on a payment request it may be a partial capture or a refund."""
        return outgoing.method in ("GET", "HEAD", "DELETE") or self.pos_ids(outgoing) is not None

    def pos_ids(self, outgoing: Outgoing) -> PosIds | None:
        path = outgoing.url.removeprefix(self.settings.merchant_endpoint).partition("?")[0].strip("/")
        has_ids = path == "payment_request" or (path, self.settings.permission_form) == ("permission_request", "mcash")
        body = jsontext.object_or_empty(outgoing.body) if outgoing.method == "POST" and has_ids else {}
        if not (body.get("pos_id") and body.get("pos_tid")):
            return None
        return PosIds(path, str(body["pos_id"]), str(body["pos_tid"]))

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
    return outgoing.with_headers({"Authorization": f"SECRET {secret.reveal()}"})


def _refused_repeat(status: int) -> NoReply:
    """A 4xx would tell the caller that nothing was done, and it says nothing of the attempt before it."""
    cause = f"mCASH answered a repeat with {status}"
    if status in (401, 403, 408, 429):
        return NoReply(f"{cause}; repeat the call")
    return NoReply(f"{cause}; the first attempt may have acted, so ask mCASH", Code.outcome_unknown)
