"""The profile (UserInfo) endpoint, through a connection."""

from token_broker.api import passthrough
from token_broker.api.call import Call
from token_broker.api.replies import Reply, json_reply
from token_broker.api.service import Route
from token_broker.connections import access, records
from token_broker.flows.records import visible_claims
from token_broker.oauth.userinfo import checked_claims
from token_broker.providers.checkout.settings import Settings
from token_broker.runtime.provider import Provider
from token_broker.wire.messages import Outgoing


def read_profile(call: Call) -> Reply:
    """Read the user's profile at `oauth/profile`. By default its `sub` must be that of the ID token."""
    broker = Provider(call.runtime, call.label, Settings)
    url = broker.settings.profile_endpoint
    passed, row = passthrough.read(call.request), records.load(call)
    passed.require(("GET /oauth/profile", "GET /profile"))  # Checkout's specification has both
    granted = access.acquire(call, row)
    incoming = broker.send(Outgoing("GET", url, {"Accept": "application/json", **granted.bearer()}))
    if incoming.status == 401:
        access.end(call, granted.row, "the provider no longer takes the connection's token")
    if not incoming.ok:
        return passthrough.relay(incoming, granted.tokens.access_token)
    claims = checked_claims(incoming, granted.tokens.subject if broker.settings.check_profile_subject else None)
    return json_reply(200, visible_claims(call, claims, broker.settings.withheld_claims))


ROUTES = (Route("ANY /v1/checkout/{name}/connections/{id}/api/{path+}", read_profile),)
