"""Payment requests for a connection's customer, and the record that ties their callbacks to it."""

from typing import Any

from token_broker.api import passthrough
from token_broker.api.call import Call
from token_broker.api.replies import Reply
from token_broker.api.service import Route
from token_broker.connections import access, records
from token_broker.core.errors import BrokerError, Code
from token_broker.core.identifiers import derived_id
from token_broker.providers.mcash import notices, redaction
from token_broker.providers.mcash.merchant import Merchant
from token_broker.providers.mcash.notices import Payment
from token_broker.store.rows import Row
from token_broker.store.tables import Claim

_REMEMBERED = 90 * 86400  # for captures and refunds, which also call back


def request_payment(call: Call, payment: dict[str, Any]) -> Reply:
    """Send mCASH's payment request with the connection as `customer`. It needs `pos_tid` or an Idempotency-Key."""
    runtime, owner = call.runtime, call.caller.owner
    merchant = Merchant(runtime, call.label)
    if "customer" in payment:
        raise BrokerError(Code.invalid_request, "the connection is the customer; remove `customer`")
    row, key = records.load(call), call.request.idempotency_key()
    # Not from the connection's id, or a repeat after the user has connected anew would pay again.
    payment = {"pos_id": merchant.settings.pos_id, "pos_tid": key and derived_id(call.label, owner, key)} | payment
    if not (payment["pos_id"] and payment["pos_tid"]):
        detail = "a payment needs `pos_tid` or an Idempotency-Key header, so that a repeat cannot pay twice"
        raise BrokerError(Code.invalid_request, detail)
    token = access.acquire(call, row).tokens.access_token
    if "callback_uri" not in payment:
        ref = runtime.sealer.pseudonym(
            call.kind, call.label, row.key.sk, str(payment["pos_id"]), str(payment["pos_tid"])
        )
        record, ttl = Payment(connection_id=row.key.sk), int(runtime.now()) + _REMEMBERED
        runtime.store.transact(Claim(Row(notices.payment_key(call.label, ref), call.kind, record, owner, ttl)))
        payment["callback_uri"] = call.public_url(f"/v1/mcash/{call.name}/callback/{ref}")
    incoming = merchant.call(merchant.request("POST", "/payment_request/", payment | {"customer": token.reveal()}))
    return passthrough.relay(redaction.reply_without_tokens(incoming), token)


ROUTES = (
    Route("POST /v1/mcash/{name}/connections/{id}/payment-requests", request_payment, "trusted", body=dict[str, Any]),
)
