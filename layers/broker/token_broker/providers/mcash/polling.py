"""Fetching a permission request's outcome, when no callback has brought it."""

from contextlib import suppress

from token_broker.api.call import Call
from token_broker.api.service import Route
from token_broker.core.errors import BrokerError
from token_broker.flows import outcome, records
from token_broker.flows.records import Flow, FlowView
from token_broker.jobs.schedule import work_off
from token_broker.providers.mcash import outcomes
from token_broker.providers.mcash.merchant import Merchant
from token_broker.runtime.process import Runtime
from token_broker.store.rows import Row, Table
from token_broker.wire import jsontext


def read_mcash_flow(call: Call) -> FlowView:
    """Read a flow. For a pending permission request this asks mCASH, at a bounded rate."""
    runtime, row = call.runtime, records.load(call, same_app=False)
    flow, now = row.data, runtime.now()
    if flow.redirect is None and flow.status_at(now) == "pending" and now >= flow.next_poll:
        merchant = Merchant(runtime, call.label)
        # Of several readers, the one whose write succeeds asks. A failure to ask leaves the flow pending.
        with suppress(BrokerError):
            _fetch(merchant, runtime.store.put(row.changed(next_poll=now + merchant.settings.poll_interval_seconds)))
        row = records.load(call, same_app=False)
    return records.view(call, row)


def fetch_due(runtime: Runtime) -> None:
    """For requests whose callback had only `meta`, those whose time is up, and identities whose time is."""

    def job(row: Row[Flow]) -> None:
        if row.data.status_at(runtime.now()) == "pending":
            _fetch(Merchant(runtime, row.data.provider), row)
        elif row.data.status == "pending":
            runtime.store.put(outcome.ended(row, "expired"))
        else:
            runtime.store.put(row.changed(identity_until=None).but(sealed=None, due=None))

    work_off(runtime, Table.FLOWS, "mcash", Flow, job)


def _fetch(merchant: Merchant, row: Row[Flow]) -> None:
    runtime, flow = merchant.runtime, row.data
    if flow.resource_id is None:
        return  # only a callback can tell
    over = runtime.now() >= flow.expires_at
    incoming = merchant.call(merchant.request("GET", f"/permission_request/{flow.resource_id}/outcome/"))
    incoming.raise_for_outage()
    if not incoming.ok:
        return
    answer = jsontext.object_or_empty(incoming.body)
    changes = outcomes.rows_after(merchant, row, answer) or ([outcome.ended(row, "expired")] if over else [])
    if changes:
        runtime.store.transact(*changes)
        outcomes.audit(merchant, changes[0])


ROUTES = (Route("GET /v1/mcash/{name}/flows/{id}", read_mcash_flow),)
