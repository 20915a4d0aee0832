"""`dev` and `demo`."""

import os
import queue
import signal
import sys
import threading
import time
from argparse import Namespace
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import httpx

from token_broker_tools.demo.journeys import Demo
from token_broker_tools.failure import Failure
from token_broker_tools.sandbox.system import Sandbox


def _say(text: str) -> None:
    print(text, flush=True)


def _never_blocking() -> Callable[[str], None]:
    """Prints from a thread of its own, so that output which no one reads cannot stop the sandbox."""
    lines: queue.Queue[str] = queue.Queue(10_000)

    def write() -> None:
        with suppress(OSError):
            while True:
                os.write(sys.stdout.fileno(), f"{lines.get()}\n".encode())

    def say(text: str) -> None:
        with suppress(queue.Full):
            lines.put_nowait(text)

    threading.Thread(target=write, daemon=True).start()
    return say


def _end_on_signals() -> None:
    """The first signal unwinds the stack, which ends every child. Later ones must not interrupt that."""
    numbers = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)

    def end(_number: int, _frame: object) -> None:
        for number in numbers:
            signal.signal(number, signal.SIG_IGN)
        raise KeyboardInterrupt

    for number in numbers:
        signal.signal(number, end)


def _list(heading: str, lines: list[str]) -> None:
    if lines:
        _say("\n  ".join([f"{heading}:", *lines]))


def dev(arguments: Namespace) -> int:
    _end_on_signals()
    config = arguments.config or (Path("broker.toml") if arguments.simulate else None)
    try:
        with Sandbox(arguments.port, config, _never_blocking(), simulate=arguments.simulate) as sandbox:
            _say(f"The sandbox is ready. Open {sandbox.url} for the playground; the API is under {sandbox.url}/v1.")
            if sandbox.stage is not None:
                _say(f"Rehearsing {config}. Simulators play its providers, and none of its hosts is contacted.")
                _list("Made up", sandbox.stage.made_up)
                _list("Not rehearsed", sandbox.stage.gaps)
            _say(f"Providers: {', '.join(sandbox.config.providers)}. Logs and events follow. Ctrl-C ends it.")
            threading.Event().wait()
    except KeyboardInterrupt:
        pass
    return 0


def demo(_arguments: Namespace) -> int:
    _end_on_signals()
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="replace")
    began = time.monotonic()
    _say("Starting the sandbox on 127.0.0.1: the real functions, an AWS emulator and simulated providers ...")
    with Sandbox() as sandbox:
        if sandbox.builtin is None:
            raise Failure("the demo needs the built-in providers")
        for pool in sandbox.workers.pools.values():
            pool.warm()
        with httpx.Client(verify=sandbox.builtin.trust, trust_env=False, timeout=40) as http:

            def token(sub: str, client_id: str) -> str:
                reply = http.post(f"{sandbox.url}/_sandbox/token", json={"sub": sub, "client_id": client_id})
                return str(reply.json()["access_token"])

            def events() -> list[str]:
                return [entry["event"] for entry in sandbox.journal.after(0) if "event" in entry]

            Demo(http, sandbox.url, token, sandbox.builtin, sandbox.triggers.fire, events, _say).play()
    _say(f"\nEvery step held, in {time.monotonic() - began:.0f} seconds. For the playground, run `make dev`.")
    return 0
