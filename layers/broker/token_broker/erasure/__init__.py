"""Removing what the broker knows about a user."""

from token_broker.erasure.owner import ROUTE

__all__ = ["ROUTE"]
