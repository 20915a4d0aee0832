"""Sending webhooks, and reading what they became."""

import json

from token_broker.store.rows import Table
from token_broker_tools.demo.app import expect


def send(harness, webhook):
    return harness.http.request(webhook.method, webhook.url, headers=webhook.headers, content=webhook.body)


def stored(harness):
    """The readable part of each stored callback, the oldest first."""
    found = (json.loads(item["data"]["S"]) for item in harness.items(Table.CALLBACKS, "callback"))
    return sorted(found, key=lambda each: each["received_at"])


def read_all(harness):
    paths = (f"/v1/{each['provider'].replace('.', '/')}/callbacks/{each['id']}" for each in stored(harness))
    return [expect(harness.server.get(path), 200) for path in paths]
