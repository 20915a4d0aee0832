"""The inbox for providers' webhooks: verify, drop repeats, store, announce."""
