"""Passing a Merchant API call on, and its reply back."""

import re
from urllib.parse import urljoin

from msgspec import structs

from token_broker.api import passthrough
from token_broker.api.call import Call
from token_broker.api.replies import Reply
from token_broker.api.service import Route
from token_broker.core.config import SEGMENT
from token_broker.core.errors import BrokerError, Code
from token_broker.core.secret import Secret
from token_broker.providers.mcash import redaction, repeats
from token_broker.providers.mcash.account import Merchant
from token_broker.wire import jsontext
from token_broker.wire.messages import Incoming, Outgoing

_PLAIN_PATH = re.compile(rf"(/{SEGMENT}){{1,10}}/?")


def call_merchant_api(call: Call) -> Reply:
    """Have any Merchant API call authenticated and sent. Tokens in the reply are taken out."""
    merchant = Merchant(call.runtime, call.label)
    passed = passthrough.read(call.request)
    outgoing = passed.to(merchant.settings.merchant_endpoint, {})
    call.audit("merchant.called")
    if (ids := merchant.pos_ids(outgoing)) is not None:
        request = [ids.resource, passed.query, jsontext.object_or_empty(passed.body)]
        return repeats.once(call, ids, request, lambda _turn: forward(call, merchant, outgoing))
    outgoing = structs.replace(outgoing, takes_redirect=not passed.changes_something)
    return passthrough.once(call, passed, lambda: forward(call, merchant, outgoing))


def forward(call: Call, merchant: Merchant, outgoing: Outgoing, *hidden: Secret) -> Reply:
    incoming = merchant.call(outgoing)
    location = _own_location(call, merchant, outgoing, incoming)
    if 300 <= incoming.status < 400:
        if location is None:
            detail = f"mCASH answered {incoming.status} with no Location in its Merchant API; check merchant_endpoint"
            raise BrokerError(Code.provider_reply_invalid, detail)
        return Reply(incoming.status, headers={"Location": location})
    reply = passthrough.relay(redaction.reply_without_tokens(incoming, outgoing.method), *hidden)
    if location is None or any(secret.reveal() in location for secret in hidden):
        return reply
    return structs.replace(reply, headers={**reply.headers, "Location": location})


def _own_location(call: Call, merchant: Merchant, outgoing: Outgoing, incoming: Incoming) -> str | None:
    """The same place through the broker. A client that follows it sends its login token, so it leads nowhere else."""
    base, given = merchant.settings.merchant_endpoint, incoming.headers.get("location")
    try:
        url = urljoin(outgoing.url, given) if given else ""
    except ValueError:
        return None
    if not url.startswith(base) or not _PLAIN_PATH.fullmatch(path := url.removeprefix(base)):
        return None
    return call.public_url(f"/v1/mcash/{call.name}/merchant{path}")


ROUTES = (Route("ANY /v1/mcash/{name}/merchant/{path+}", call_merchant_api, "trusted"),)
