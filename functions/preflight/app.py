"""Answers a browser that asks whether its origin may call the API. Its role can only log."""

from token_broker.api.cors import Preflight

handler = Preflight()
