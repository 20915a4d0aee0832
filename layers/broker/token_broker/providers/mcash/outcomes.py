"""What a permission request's outcome does to its flow, whether it came by callback or was fetched."""

from collections.abc import Mapping
from typing import Any

from token_broker.core.errors import BrokerError
from token_broker.core.telemetry import Audit, Metric
from token_broker.flows import outcome
from token_broker.oauth import tokens
from token_broker.providers.mcash import grants
from token_broker.providers.mcash.records import McashFlow
from token_broker.providers.mcash.settings import Settings
from token_broker.runtime.provider import Provider
from token_broker.store.rows import Row

_REQUEST_EXPIRED = "5011"


def rows_after(mcash: Provider[Settings], row: Row[McashFlow], answer: Mapping[str, Any]) -> list[Row[Any]]:
    """The flow in its final state, then its connection if it has one. Empty while the answer is not final."""
    runtime, status = mcash.runtime, answer.get("status")
    if status == "fail":
        return [outcome.ended(row, "expired" if str(answer.get("status_code")) == _REQUEST_EXPIRED else "denied")]
    if status not in ("ok", None) or not answer.get("access_token"):
        return []
    try:
        reply = tokens.from_fields(answer, runtime.now())
        verified = grants.verify(mcash, row.data, reply, mcash.settings.merchant_id)
    except BrokerError as error:
        runtime.log.count(Metric.PROVIDER_FAILURES)
        return [outcome.failed(row, error)]
    connection = outcome.connection_for(runtime, row, reply, grants.terms(row.data, reply), verified)
    return outcome.connected(runtime, row, connection, verified)


def audit(mcash: Provider[Settings], row: Row[McashFlow]) -> None:
    flow = row.data
    if flow.status != "pending":
        connection = flow.connection.id if flow.connection else None
        mcash.runtime.log.audit.append(Audit(f"flow.{flow.status}", row.owner, flow.id, connection))
