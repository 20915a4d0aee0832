"""Flows with no browser. The user approves on another device, and reading the flow asks the provider."""

from collections.abc import Collection
from contextlib import suppress

from token_broker.api.call import Call
from token_broker.core.errors import BrokerError
from token_broker.flows import progress, records
from token_broker.flows.progress import Exchange
from token_broker.flows.records import F, Flow, FlowView
from token_broker.oauth.authorization import Answer
from token_broker.store.leases import is_held


def require_permission(call: Call, apps: Collection[str], setting: str) -> None:
    """Such a flow can push a prompt at a stranger, so it is for trusted apps and those that `setting` names."""
    if call.caller.app_name not in apps:
        call.caller.require_trust(f"apart from the apps in {call.label}.{setting}, a flow with no browser")


def is_due(flow: Flow, now: float) -> bool:
    return flow.status_at(now) == "pending" and now >= flow.next_poll and not is_held(flow.lease, now)


def read(call: Call, shape: type[F], exchange: Exchange[F]) -> FlowView:
    """One reader at a time asks, and its step sets `next_poll`. A failure to ask leaves the flow pending."""
    row = records.load(call, shape, same_app=False)
    if row.data.redirect is None and is_due(row.data, call.runtime.now()) and records.is_on_its_device(call, row.data):
        with suppress(BrokerError):
            row = progress.advance(call, row, Answer(), exchange)
    return records.view(call, row)
