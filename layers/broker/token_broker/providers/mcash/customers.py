"""Using a connection: reading the customer's data."""

from token_broker.api import passthrough
from token_broker.api.call import Call
from token_broker.api.passthrough import Passed
from token_broker.api.replies import Reply
from token_broker.api.service import Route
from token_broker.connections import access, records
from token_broker.oauth import tokens
from token_broker.oauth.userinfo import checked_claims
from token_broker.providers.mcash import redaction
from token_broker.providers.mcash.account import Merchant
from token_broker.providers.mcash.settings import USERINFO


def read_customer(call: Call) -> Reply:
    """Read the customer's userinfo, shipping address or personal id."""
    merchant, passed = Merchant(call.runtime, call.label), passthrough.read(call.request)
    withheld = () if call.caller.app.trusted else merchant.settings.withheld
    return passthrough.once(call, passed, lambda: _send(call, merchant, passed, withheld), withholds=bool(withheld))


def _send(call: Call, merchant: Merchant, passed: Passed, withheld: tuple[str, ...]) -> Reply:
    settings, row = merchant.settings, records.load(call)
    passed.require(settings.allow)
    # Such an endpoint is one claim as a whole, and calls its value `id`.
    if set(passed.path.lower().partition("/scope/")[2].split("/")) & set(withheld):
        call.caller.require_trust(f"a claim in {call.label}.withheld_claims")
    granted = access.acquire(call, row)
    headers = granted.bearer() | merchant.testbed_header()
    incoming = passthrough.send(merchant, passed.to(settings.api_url or settings.base_url, headers))
    # With a testbed token, a bare 401 may be about that.
    if incoming.status == 401 and (settings.testbed_token is None or tokens.bearer_was_refused(incoming)):
        access.end(call, granted.row, "mCASH no longer takes the connection's token")
    if incoming.ok and passed.matches("GET", USERINFO):
        checked_claims(incoming, granted.tokens.subject)
    shown = redaction.reply_without_tokens(incoming, passed.method, withheld)
    return passthrough.relay(shown, granted.tokens.access_token)


ROUTES = (Route("ANY /v1/mcash/{name}/connections/{id}/api/{path+}", read_customer),)
