"""A flow at mCASH, as it is stored."""

from token_broker.flows.records import Flow


class McashFlow(Flow, frozen=True, kw_only=True):
    acknowledged: bool = False  # mCASH has taken the permission request
    fingerprint: str | None = None  # of a request that was made with a key under format 1
