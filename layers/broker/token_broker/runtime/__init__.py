"""A running function: its tables, keys and providers, put together."""
