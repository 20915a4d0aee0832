"""Taking a flow at a bank one step on, by what it waits for."""

from contextlib import suppress

from token_broker.api.call import Call
from token_broker.connections.records import Terms
from token_broker.core.errors import BrokerError, Code
from token_broker.core.secret import Secret
from token_broker.flows import records
from token_broker.flows.outcome import Verified
from token_broker.flows.progress import Progress
from token_broker.oauth.authorization import Answer, Denied
from token_broker.oauth.tokens import TokenReply
from token_broker.providers.psd2 import addresses, ownership, presence, resources, standing
from token_broker.providers.psd2.bank import NAMING_THE_USER, Bank
from token_broker.providers.psd2.opening import Opening
from token_broker.providers.psd2.records import BankFlow, Payment
from token_broker.providers.psd2.standing import Verdict
from token_broker.providers.psd2.steps import code, confirmation, login, redirect
from token_broker.store.tables import Conflict

POLL_SECONDS = 1
_KEPT_FOR_THE_GRANT = ("issuer", "token_endpoint", "revocation_endpoint", "redirect_uri", *NAMING_THE_USER)


class Finishing:
    def __init__(self, call: Call) -> None:
        self._runtime = call.runtime
        self._bank = Bank(call.runtime, call.label)
        self._bank.user_address = presence.user_address(call)

    def advance(self, progress: Progress[BankFlow], answer: Answer) -> Verified | None:
        self._bank.held = progress.secrets.held
        step = {"login": self._after_login, "code": self._after_code, "redirect": self._after_redirect}
        if not step.get(progress.row.data.step, self._polled)(progress, answer):
            return None
        if progress.row.data.resource_id is None:
            return Verified()
        with suppress(BrokerError):  # the approval stands, whether or not more can be learnt about it
            self._learn_more(progress)
        return Verified(claims=[ownership.claim(self._bank, progress.row)])

    def terms(self, progress: Progress[BankFlow], reply: TokenReply) -> Terms:
        flow, settings = progress.row.data, self._bank.settings
        life = settings.grant_lifetime_days * 86400
        ends_at = flow.consent_until if flow.consent_until and flow.consent_until > reply.received_at else None
        if ends_at or not reply.access_token:
            ends_at = min(ends_at or reply.received_at + life, reply.received_at + life)
        details = {"service": flow.service} | ({"resource_id": flow.resource_id} if flow.resource_id else {})
        return Terms(
            scope=reply.scope or flow.scope,
            refreshable=settings.refresh,
            longest_life=life,
            ends_at=ends_at,
            details=details | ({"status_path": f"{flow.path}/status"} if flow.moves_money else {}),
            held={name: value for name, value in progress.secrets.held.items() if name in _KEPT_FOR_THE_GRANT},
            moves_money=flow.moves_money,
        )

    def _after_code(self, progress: Progress[BankFlow], answer: Answer) -> bool:
        flow = progress.row.data
        try:
            reply = progress.token_reply(self._bank, answer)
        except Denied:
            if flow.moves_money and self._is_shown_as_made(progress):
                raise _disagreement(flow) from None
            raise
        if flow.resource_id and code.names_another_resource(reply.scope or "", flow.service, flow.resource_id):
            raise BrokerError(Code.verification_failed, "the bank granted a scope for another resource")
        return flow.authorisation.confirmation is None or self._confirmed(progress, None)

    def _after_redirect(self, progress: Progress[BankFlow], answer: Answer) -> bool:
        """The return proves nothing by itself, so the bank's status must agree."""
        flow = progress.row.data
        if (came_by := redirect.came_by(answer, progress.secrets.held)) is None:
            return False
        progress.keep(next_url=None)
        if came_by == "failure":
            if flow.moves_money and self._may_be_made(progress):
                raise _disagreement(flow)
            raise Denied
        if flow.authorisation.confirmation is None:
            return _is_approved(self._verdict(progress))
        if (given := confirmation.code_in(self._bank, answer)) is not None:
            return self._confirmed(progress, given)
        if self._verdict(progress) == "refused":
            raise Denied
        cure = f"the operator must check {self._bank.label}.confirmation_parameter"
        raise BrokerError(Code.authorization_failed, f"the bank's return has no confirmation code; {cure}")

    def _polled(self, progress: Progress[BankFlow], _answer: Answer) -> bool:
        flow, now = progress.row.data, self._runtime.now()
        if flow.step != "poll" or now < flow.next_poll:
            return False
        progress.note(next_poll=now + POLL_SECONDS)
        return _is_approved(self._verdict(progress))

    def _after_login(self, progress: Progress[BankFlow], answer: Answer) -> bool:
        flow, runtime = progress.row.data, self._runtime
        token = progress.token_reply(self._bank, answer).access_token
        order, way = login.resume(
            self._bank, progress.secrets, flow.redirect.redirect_uri if flow.redirect else "", token
        )
        if order.resource_id is None and flow.ordered:
            raise resources.unknown_outcome("an earlier attempt to create the payment may have reached the bank")
        if order.resource_id is not None and order.service != "AIS":
            # The login may be only to find out: a bank starts no authorisation of a payment that is decided.
            progress.row = records.timed(progress.row.changed(resource_id=order.resource_id, ordered=True))
            if _is_approved(standing.by_status(order.service, self._status(progress))):
                return True
        opening = Opening(self._bank, order, way, token)
        if order.service != "AIS":  # written first, so that no later attempt creates a second payment
            progress.note(ordered=True)
            progress.row = runtime.store.put(runtime.sealer.seal(records.timed(progress.row), progress.secrets))
        try:
            opened = opening.open()
        except BrokerError as error:
            if opening.may_be_approved and order.service != "AIS":
                raise resources.unknown_outcome(error.cause) from None
            may_exist = error.code is Code.outcome_unknown or (opening.created and error.code.retryable)
            if order.resource_id is None and not may_exist:
                progress.note(ordered=False)
            raise
        trip = opened.trip
        progress.note(**opened.fields())
        if flow.grace == 0:  # otherwise the revocation of this token is already booked for the earlier end
            progress.note(expires_at=runtime.now() + runtime.options.flow_lifetime_seconds)
        progress.row = records.timed(progress.row)
        held = login.without_the_order(progress.secrets.held) | trip.secrets.held | order.to_hold()
        progress.keep(held=held, message=trip.secrets.message, next_url=Secret(trip.url) if trip.url else None)
        try:
            runtime.store.transact(ownership.claim(self._bank, progress.row), insist=True)
        except Conflict:
            raise BrokerError(Code.resource_not_owned, "this resource is another user's") from None
        approved_at_once = standing.by_status(order.service, opened.authorisation.first_status) == "approved"
        return trip.step == "poll" and approved_at_once

    def _confirmed(self, progress: Progress[BankFlow], given: str | None) -> bool:
        """A bank refuses a second confirmation, so after a refusal its status decides: the first may have worked."""
        url = progress.row.data.authorisation.confirmation or ""
        taken = confirmation.confirm(self._bank, url, _token(progress), given)
        if taken and given is None:
            return True
        if _is_approved(self._verdict(progress)):
            return True
        if taken is False:
            raise BrokerError(Code.authorization_failed, "the bank refused the confirmation; authorize again")
        return bool(taken) and progress.row.data.moves_money

    def _may_be_made(self, progress: Progress[BankFlow]) -> bool:
        """After a return that says no. The user can have opened the link twice, and approved once."""
        verdict = self._verdict(progress)
        return verdict == "approved" or (verdict == "open" and not _is_untouched(progress.row.data))

    def _is_shown_as_made(self, progress: Progress[BankFlow]) -> bool:
        """Many OAuth banks show nothing without a token. Their refusal then stands."""
        with suppress(BrokerError):
            may_ask = not ownership.is_anothers(self._bank, progress.row)
            return may_ask and self._may_be_made(progress) and progress.row.data.payment is not None
        return False

    def _verdict(self, progress: Progress[BankFlow]) -> Verdict:
        return standing.verdict(self._bank, progress.row.data, self._status(progress), _token(progress))

    def _status(self, progress: Progress[BankFlow]) -> str | None:
        status = standing.status_of(self._bank, progress.row.data, _token(progress))
        if status is not None and progress.row.data.moves_money:
            progress.note(payment=Payment(status, self._runtime.now()))
        return status

    def _learn_more(self, progress: Progress[BankFlow]) -> None:
        """A payment's status, or the day on which a consent ends: the bank may have shortened it."""
        flow, reply = progress.row.data, progress.secrets.reply
        if flow.moves_money:
            if flow.step == "code":
                self._status(progress)
            return
        renewable = reply is not None and reply.refresh_token is not None and self._bank.settings.refresh
        if reply is not None and not renewable and (reply.expires_in or 86400) < 86400:
            return  # the token ends the connection first
        consent = standing.read(self._bank, addresses.url_for(self._bank.settings, flow.path), token=_token(progress))
        progress.note(consent_until=standing.end_of_consent(consent) or flow.consent_until)


def _token(progress: Progress[BankFlow]) -> Secret | None:
    return progress.secrets.reply.access_token if progress.secrets.reply else None


def _is_approved(verdict: Verdict) -> bool:
    if verdict == "refused":
        raise Denied
    return verdict == "approved"


def _disagreement(flow: BankFlow) -> BrokerError:
    failure = flow.unknown_outcome("the return says no, and the bank's status does not agree")
    return BrokerError(Code.outcome_unknown, failure.detail)


def _is_untouched(flow: BankFlow) -> bool:
    """Whether the bank shows the payment as it was before the user saw it."""
    status = flow.payment.status if flow.payment else None
    unmoved = status is not None and status in ("RCVD", flow.authorisation.first_status)
    return unmoved and standing.by_status(flow.service, status) == "open"
