"""Fetching a permission request's outcome, when no callback has brought it."""

from urllib.parse import quote

from token_broker.api.call import Call
from token_broker.api.service import Route
from token_broker.connections import upkeep
from token_broker.core.errors import BrokerError
from token_broker.flows import lapse, outcome, records
from token_broker.flows.records import FlowView
from token_broker.jobs.queue import Jobs
from token_broker.jobs.records import Job
from token_broker.providers.mcash import outcomes
from token_broker.providers.mcash.account import Merchant
from token_broker.providers.mcash.records import McashFlow
from token_broker.runtime.process import Runtime
from token_broker.store.rows import Row, Table
from token_broker.store.tables import Conflict
from token_broker.wire import jsontext


def read_mcash_flow(call: Call) -> FlowView:
    """Read a flow. For a pending permission request this asks mCASH, at a bounded rate."""
    runtime, row = call.runtime, records.load(call, McashFlow, same_app=False)
    flow, now = row.data, runtime.now()
    if (
        flow.redirect is None
        and flow.resource_id is not None
        and flow.status_at(now) == "pending"
        and now >= flow.next_poll
    ):
        merchant = Merchant(runtime, call.label)
        # Of several readers, the one whose write succeeds asks. A failure to ask leaves the flow pending.
        try:
            asking = runtime.store.put(row.changed(next_poll=now + merchant.settings.poll_interval_seconds))
            row = _fetch(merchant, asking)
        except Conflict:
            row = records.load(call, McashFlow, same_app=False)
        except BrokerError:
            pass
    return records.view(call, row)


def _do_what_is_due(runtime: Runtime, row: Row[McashFlow]) -> None:
    """For requests whose callback had only `meta`, those whose time is up, and identities whose time is."""
    if row.data.status_at(runtime.now()) == "pending":
        _fetch(Merchant(runtime, runtime.config.current(row.data.provider)), row)
    else:
        lapse.run(runtime, row)


fetch_due = Jobs("mcash", Job(Table.FLOWS, McashFlow, _do_what_is_due), upkeep.job())


def _fetch(merchant: Merchant, row: Row[McashFlow]) -> Row[McashFlow]:
    """Gives the flow as it is afterwards."""
    runtime, flow = merchant.runtime, row.data
    if flow.resource_id is None:
        return row  # only a callback can tell
    runtime.config.require_same_origins(flow.provider, flow.origins)
    over = runtime.now() >= flow.expires_at
    path = f"/permission_request/{quote(flow.resource_id, safe='')}/outcome/"
    incoming = merchant.call(merchant.request("GET", path))
    incoming.raise_for_outage()
    if not incoming.ok:
        return row
    answer = jsontext.object_or_empty(incoming.body)
    changes = outcomes.rows_after(merchant, row, answer) or ([outcome.ended(row, "expired")] if over else [])
    if not changes:
        return row
    runtime.store.transact(*changes)
    outcomes.audit(merchant, changes[0])
    return changes[0]


ROUTES = (Route("GET /v1/mcash/{name}/flows/{id}", read_mcash_flow),)
