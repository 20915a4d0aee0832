"""Payment requests for a connection's customer, and the record that ties their callbacks to it."""

from typing import Any

from token_broker.api.call import Call
from token_broker.api.idempotency import Turn
from token_broker.api.replies import Reply
from token_broker.api.service import Route
from token_broker.connections import access, records
from token_broker.core.errors import BrokerError, Code
from token_broker.providers.mcash import notices, repeats
from token_broker.providers.mcash.account import Merchant, PosIds
from token_broker.providers.mcash.merchant import forward
from token_broker.providers.mcash.notices import Payment
from token_broker.store.rows import Key, Row


def request_payment(call: Call, payment: dict[str, Any]) -> Reply:
    """Send mCASH's payment request with the connection as `customer`. It needs `pos_tid` or an Idempotency-Key."""
    merchant, key = Merchant(call.runtime, call.label), call.request.idempotency_key()
    if "customer" in payment:
        raise BrokerError(Code.invalid_request, "the connection is the customer; remove `customer`")
    payment = {"pos_id": merchant.settings.pos_id, "pos_tid": key and repeats.pos_tid_for(call, key)} | payment
    if not (payment["pos_id"] and payment["pos_tid"]):
        detail = "a payment needs `pos_tid` or an Idempotency-Key header, so that a repeat cannot pay twice"
        raise BrokerError(Code.invalid_request, detail)
    ids = PosIds("payment_request", str(payment["pos_id"]), str(payment["pos_tid"]))
    request = [call.record_id("connection"), payment]
    return repeats.once(call, ids, request, lambda turn: _send(call, merchant, payment, ids, turn))


def _send(call: Call, merchant: Merchant, payment: dict[str, Any], ids: PosIds, turn: Turn) -> Reply:
    """The connection is read only here, where an error about it cannot deny an earlier attempt."""
    runtime, ref = call.runtime, _ref(call, merchant, ids)
    _require_unused_key(call, merchant, ids)
    reference = runtime.store.get(_place(merchant, ref), Payment)
    if reference is not None and reference.data.predates_attempts:
        turn.first = False
    connection = records.load(call)
    token = access.acquire(call, connection).tokens.access_token
    if "callback_uri" not in payment:
        if reference is None:
            record, ttl = Payment(connection_id=connection.key.sk), int(runtime.now()) + repeats.REMEMBERED
            runtime.store.put(Row(_place(merchant, ref), call.kind, record, call.caller.owner, ttl))
        payment = payment | {"callback_uri": merchant.callback_url(call, ref)}
    outgoing = merchant.request("POST", "/payment_request/", payment | {"customer": token.reveal()})
    return forward(call, merchant, outgoing, token)


def _require_unused_key(call: Call, merchant: Merchant, ids: PosIds) -> None:
    """Format 1 stored no key. Its only trace is the reference of the payment whose `pos_tid` came from it."""
    key = call.request.idempotency_key()
    if key is None or (keyed := ids._replace(pos_tid=repeats.pos_tid_for(call, key))) == ids:
        return
    reference = call.runtime.store.get(_place(merchant, _ref(call, merchant, keyed)), Payment)
    if reference is not None and reference.data.predates_attempts:
        detail = "this key was used for a payment with no `pos_tid`, which stands; repeat that call as it was"
        raise BrokerError(Code.idempotency_conflict, detail)


def _ref(call: Call, merchant: Merchant, ids: PosIds) -> str:
    """The secret in the payment's callback URL."""
    connection_id = call.record_id("connection")
    return call.runtime.sealer.pseudonym(call.kind, merchant.first_label, connection_id, ids.pos_id, ids.pos_tid)


def _place(merchant: Merchant, ref: str) -> Key:
    return notices.payment_key(merchant.first_label, ref)


ROUTES = (
    Route("POST /v1/mcash/{name}/connections/{id}/payment-requests", request_payment, "trusted", body=dict[str, Any]),
)
