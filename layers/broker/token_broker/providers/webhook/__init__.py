"""Webhooks from any provider, verified by one of the inbox's schemes."""
