"""Authenticates the operator's calls to payment providers."""

from token_broker.api.service import Service
from token_broker.providers.merchant import calls

handler = Service(*calls.ROUTES)
