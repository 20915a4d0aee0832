"""`support`: what the broker knows of one user. It unseals nothing, so it cannot show a token or an identity."""

import json
import re
import time
from argparse import Namespace
from collections import deque
from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import Any

import httpx

from token_broker.api import device_keys
from token_broker.api.caller import owner_id
from token_broker.connections import records
from token_broker.connections.records import Connection
from token_broker.core.errors import BrokerError
from token_broker.runtime.process import Runtime
from token_broker.store.rows import Table
from token_broker_tools.commands.target import stack_of
from token_broker_tools.failure import Failure
from token_broker_tools.stack import Stack

Entry = dict[str, Any]

_COLUMNS = {
    "connections": ("id", "provider", "status", "app", "created_at", "expires_at", "refused_since"),
    "devices": ("id", "created_at"),
    "audit": ("time", "action", "outcome", "app", "provider", "about", "request_id"),
}


def show_user(arguments: Namespace) -> int:
    if arguments.owner is not None and not re.fullmatch("[0-9a-f]{64}", arguments.owner):
        raise Failure("--owner takes the 64 hexadecimal digits of a log line's or an event's `owner`")
    if not (1 <= arguments.days <= 3653 and 1 <= arguments.lines <= 100_000):
        raise Failure("--days takes a number from 1 to 3653, and --lines one from 1 to 100000")
    stack = stack_of(arguments)
    owner, runtime = arguments.owner or owner_id(stack.outputs["Issuer"], arguments.subject), stack.runtime()
    report: dict[str, Any] = {
        "owner": owner,
        "connections": sorted(_connections(runtime, owner), key=lambda each: each.get("created_at") or ""),
        "devices": _devices(runtime, owner),
        "audit": list(deque(sorted(_audit(stack, owner, arguments.days), key=_time), arguments.lines)),
    }
    if arguments.json:
        print(json.dumps(report, indent=2))
        return 0
    print(f"Owner {owner}")
    for name, columns in _COLUMNS.items():
        print(f"\n{name.title()}: {len(report[name]) or 'none'}")
        _print_table(columns, report[name])
    if not any(report[name] for name in _COLUMNS):
        print(f"\nNothing is known of this user. A subject must be exactly the `sub` from {stack.outputs['Issuer']}.")
    return 0


def _connections(runtime: Runtime, owner: str) -> Iterator[Entry]:
    """A consent's id is left out, since at some banks it is the credential."""
    for item in runtime.store.partition(Table.CONNECTIONS, owner):
        try:
            row = runtime.store.live(Table.CONNECTIONS, item, Connection)
        except BrokerError as error:
            yield {"id": item["sk"]["S"], "status": "unreadable", "problem": error.cause}
            continue
        if row is not None:
            shown, stored = records.view(runtime, row), row.data
            times = ("created_at", "expires_at", "refreshed_at", "refused_since")
            yield {
                "id": shown.id,
                "provider": shown.provider,
                "status": "revoked" if stored.status == "revoked" else shown.status,
                "app": stored.app,
                "service": shown.service,
            } | {name: _instant(getattr(stored, name)) for name in times}


def _devices(runtime: Runtime, owner: str) -> list[Entry]:
    if not runtime.store.exists(Table.DEVICES):  # a stack from before there were any
        return []
    registered = device_keys.load(runtime.store, owner).data.registered
    return [
        {"id": jkt, "created_at": _instant(registered[jkt])} for jkt in sorted(registered, key=registered.__getitem__)
    ]


def _audit(stack: Stack, owner: str, days: int) -> Iterator[Entry]:
    for written_at, text in _log(stack, owner, time.time() - days * 86400):
        line = _parsed(text)
        for audit in (each for each in line.get("audit", ()) if each.get("owner") == owner):
            yield (
                {"time": _instant(written_at), "action": audit["action"]}
                | {name: line.get(name) for name in ("outcome", "app", "provider", "route", "request_id")}
                | {name: audit.get(name) for name in ("flow", "connection", "device")}
            )


def _log(stack: Stack, owner: str, since: float) -> Iterator[tuple[float, str]]:
    """The time and the text of each line that mentions the owner."""
    if stack.sandbox_url is None:
        asked = {
            "logGroupName": stack.outputs["LogGroup"],
            "filterPattern": f'"{owner}"',
            "startTime": int(since * 1000),
        }
        for event in stack.pages("logs", "filter_log_events", "events", **asked):
            yield event["timestamp"] / 1000, event["message"]
        return
    journal = httpx.get(f"{stack.sandbox_url}/_sandbox/journal", trust_env=False).raise_for_status().json()
    for text in (text for entry in journal["entries"] for text in entry.get("log", ()) if owner in text):
        if (written_at := datetime.fromisoformat(_parsed(text)["timestamp"]).timestamp()) >= since:
            yield written_at, text


def _parsed(text: str) -> Entry:
    """Lambda writes lines of its own in the same group."""
    try:
        line = json.loads(text)
    except ValueError:
        return {}
    return line if isinstance(line, dict) else {}


def _print_table(columns: Sequence[str], entries: list[Entry]) -> None:
    if not entries:
        return
    about = ({"about": each.get("connection") or each.get("flow") or each.get("device")} | each for each in entries)
    rows = [[name.upper() for name in columns], *([str(each.get(name) or "-") for name in columns] for each in about)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())


def _time(entry: Entry) -> str:
    return str(entry["time"])


def _instant(seconds: float | None) -> str | None:
    return None if seconds is None else f"{records.instant(seconds):%Y-%m-%dT%H:%M:%SZ}"
