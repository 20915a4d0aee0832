"""Taking over a consent that a user has already given, with its tokens if the bank has any."""

from token_broker.api.call import Call
from token_broker.api.service import Route
from token_broker.connections import importing
from token_broker.connections.importing import ImportRequest
from token_broker.connections.records import ConnectionView, Terms
from token_broker.providers.psd2 import ownership
from token_broker.providers.psd2.bank import Bank
from token_broker.providers.psd2.resources import ResourceId
from token_broker.store.tables import Claim


class Psd2ImportRequest(ImportRequest, frozen=True, kw_only=True):
    """`resource_id` is the consent's id."""

    resource_id: ResourceId


def import_psd2_connection(call: Call, request: Psd2ImportRequest) -> ConnectionView:
    """Make a connection of a consent that the user has already given."""
    bank = Bank(call.runtime, call.label)
    terms = Terms(
        scope=request.scope or bank.settings.scope_for("AIS", request.resource_id),
        refreshable=bank.settings.refresh,
        longest_life=bank.settings.grant_lifetime_days * 86400,
        details={"service": "AIS", "resource_id": request.resource_id},
    )
    claim = Claim(ownership.row_for(bank, call.caller.owner, "AIS", request.resource_id))
    return importing.take_over(call, request, terms, [claim])


ROUTES = (
    Route("POST /v1/psd2/{name}/connections", import_psd2_connection, "trusted", body=Psd2ImportRequest, status=201),
)
