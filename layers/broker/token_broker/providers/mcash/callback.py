"""Receiving a callback: verify it, store it once together with its effect, and only then say 200."""

import re
from typing import Any
from urllib.parse import unquote

import msgspec
from msgspec import Struct

from token_broker.api.call import PublicCall
from token_broker.api.service import Route
from token_broker.core.errors import BrokerError, Code
from token_broker.flows import outcome, records
from token_broker.providers.mcash import grants, notices, outcomes, signature
from token_broker.providers.mcash.notices import Callback, Notice, Payment
from token_broker.providers.mcash.records import McashFlow
from token_broker.providers.mcash.settings import Settings
from token_broker.runtime.provider import Provider
from token_broker.store.rows import Row
from token_broker.store.tables import Conflict
from token_broker.webhooks import inbox
from token_broker.wire.messages import Outgoing

_REQUEST_IN_URI = re.compile(r"/permission_request/([^/?#]+)")
_OWN_REF = re.compile(r"[A-Za-z0-9_-]{43}")
_ATTEMPTS = 8


class Receipt(Struct, frozen=True):
    """Empty, because mCASH shows a shortlink callback's reply to the customer."""


def receive_callback(call: PublicCall) -> Receipt:
    """Where mCASH posts its signed callbacks."""
    mcash = Provider(call.runtime, call.label, Settings)
    body = _verified_body(call, mcash.settings)
    notice = notices.read_notice(body)
    callback_id = notice.id
    for _ in range(_ATTEMPTS):
        flow, payment = _origin(call, notice)
        changes = [] if flow is None else _effect(mcash, flow, notice)
        stored = _row(mcash, callback_id, notice)
        if flow is not None:
            stored = stored.changed(flow_id=flow.data.id).but(owner=flow.owner)
        elif payment is not None:
            stored = stored.changed(connection_id=payment.data.connection_id).but(owner=payment.owner)
        try:
            if inbox.store_once(call.runtime, stored, _kept(call, flow, notice, body), *changes):
                if changes:
                    outcomes.audit(mcash, changes[0])
                return Receipt()
        except Conflict:
            continue
        if (earlier := call.runtime.store.get(stored.key, Callback)) is not None:
            if earlier.data.fingerprint == notice.fingerprint:
                return Receipt()
            callback_id = f"{notice.id}~{notice.fingerprint}"  # another event under a used id is no duplicate
    raise BrokerError(Code.service_unavailable, "the callback could not be stored; send it again")


def _verified_body(call: PublicCall, settings: Settings) -> bytes:
    runtime, received = call.runtime, inbox.received(call)
    message = Outgoing(received.method, received.url, received.headers, received.body)
    age = runtime.now() - signature.verified_time(message, settings.header_prefix, settings.provider_keys)
    inbox.require_fresh(age, settings.callback_max_age_seconds, runtime.options.clock_leeway_seconds)
    return received.body


def _row(mcash: Provider[Settings], callback_id: str, notice: Notice) -> Row[Callback]:
    settings, now = mcash.settings, mcash.runtime.now()
    kept = max(settings.callback_retention_days * 86400, settings.callback_max_age_seconds + 86400)
    record = Callback(
        id=callback_id, provider=mcash.label, event=notice.event, fingerprint=notice.fingerprint, received_at=now
    )
    return Row(inbox.key_for(mcash.first_label, callback_id), mcash.kind, record, ttl=int(now) + kept)


def _origin(call: PublicCall, notice: Notice) -> tuple[Row[McashFlow] | None, Row[Payment] | None]:
    """mCASH signs for every merchant with one key, so only the secret in the URL shows that a request was ours."""
    ref, store = call.request.path.get("ref"), call.runtime.store
    if ref is None:
        return None, None
    if not notice.event.startswith("permission_request_"):
        return None, store.get(notices.payment_key(call.runtime.config.first_label(call.label), ref), Payment)
    flow = store.get(records.key_for(call.kind, records.id_for(ref)), McashFlow)
    return flow if flow and call.is_about(flow.data.provider) and flow.data.redirect is None else None, None


def _kept(call: PublicCall, flow: Row[McashFlow] | None, notice: Notice, body: bytes) -> bytes:
    """The answer to a request whose flow was erased holds the customer's data, and has no owner to erase it."""
    is_ours = _OWN_REF.fullmatch(call.request.path.get("ref", ""))
    if flow is None and is_ours and notice.event.startswith("permission_request_"):
        return msgspec.json.encode({"meta": notice.meta})
    return body


def _effect(mcash: Provider[Settings], row: Row[McashFlow], notice: Notice) -> list[Row[Any]]:
    now = mcash.runtime.now()
    answer = notice.object if isinstance(notice.object, dict) else {}
    known, named = row.data.resource_id, grants.request_id(answer.get("rid"))
    if row.data.status_at(now) != "pending" or (known and named and known != named):
        return []
    mcash.runtime.config.require_same_origins(row.data.provider, row.data.origins)
    # Only the id is taken from the URI. The outcome is fetched from the configured host.
    in_uri = _REQUEST_IN_URI.search(str(notice.meta.get("uri")))
    row = row.changed(resource_id=known or named or grants.request_id(in_uri and unquote(in_uri[1])))
    if notice.event == "permission_request_expired":
        return [outcome.ended(row, "expired")]
    return outcomes.rows_after(mcash, row, answer) or [row.changed(next_poll=0, attempts=0).but(due=int(now))]


ROUTES = (
    Route("POST /v1/mcash/{name}/callback", receive_callback, "public"),
    Route("POST /v1/mcash/{name}/callback/{ref}", receive_callback, "public"),
)
