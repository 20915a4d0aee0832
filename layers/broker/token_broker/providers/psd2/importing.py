"""Taking over a consent that a user has already given, with its tokens if the bank has any."""

from datetime import date
from typing import Annotated, Literal

from msgspec import Meta

from token_broker.api.call import Call
from token_broker.api.service import Route
from token_broker.connections import importing
from token_broker.connections.importing import ImportRequest
from token_broker.connections.records import ConnectionView, Terms
from token_broker.core.errors import BrokerError, Code
from token_broker.core.secret import Secret
from token_broker.providers.psd2 import ownership, standing
from token_broker.providers.psd2.bank import Bank, user_headers
from token_broker.providers.psd2.orders import ResourceId, UserId


class Psd2ImportRequest(ImportRequest, frozen=True, kw_only=True):
    """`resource_id` is the consent's id. A bank that has no consents needs none."""

    service: Literal["AIS"] = "AIS"
    resource_id: ResourceId | None = None
    valid_until: Annotated[date, Meta(description="The consent's last day.")] | None = None
    psu_id: UserId | None = None
    psu_corporate_id: UserId | None = None


def import_psd2_connection(call: Call, request: Psd2ImportRequest) -> ConnectionView:
    """Make a connection of a consent that the user has already given."""
    bank, consent, now = Bank(call.runtime, call.label), request.resource_id, call.runtime.now()
    settings, life = bank.settings, bank.settings.grant_lifetime_days * 86400
    approach = settings.approach_for("AIS")
    if (consent is None) != (approach == "token"):
        detail = "this bank has no consents; leave `resource_id` out" if consent else "`resource_id` is missing"
        raise BrokerError(Code.invalid_request, detail)
    ends_at = standing.end_of_consent({"validUntil": request.valid_until})
    if ends_at is not None and ends_at <= now:
        raise BrokerError(Code.invalid_request, "`valid_until` has passed; start a flow instead")
    may_do_without = approach == "links" and settings.plain_redirect and settings.pre_step != "user"
    needs_a_token = bool(request.access_token or request.refresh_token) or not may_do_without
    named = user_headers(settings, request.psu_id, request.psu_corporate_id)
    terms = Terms(
        scope=request.scope or settings.scope_for("AIS", consent),
        refreshable=settings.refresh,
        ends_at=min(ends_at or now + life, now + life),
        details={"service": "AIS"} | ({"resource_id": consent} if consent else {}),
        held={name: Secret(value) for name, value in named.items()}
        | ({"redirect_uri": Secret(call.redirect_uri())} if settings.redirect_uri_in_refresh else {}),
    )
    claims = [ownership.claim_of(bank, call.caller.owner, "AIS", consent)] if consent else []
    return importing.take_over(call, request, terms, claims, needs_a_token=needs_a_token)


ROUTES = (
    Route("POST /v1/psd2/{name}/connections", import_psd2_connection, "trusted", body=Psd2ImportRequest, status=201),
)
