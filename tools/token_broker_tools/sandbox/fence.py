"""Keeps a rehearsal's functions away from every address but the sandbox's own."""

import sys
from collections.abc import Iterable
from typing import Any
from urllib.parse import urlsplit

VARIABLE = "SANDBOX_PORTS"


def around(urls: Iterable[str]) -> dict[str, str]:
    """What a worker's environment needs, so that it reaches these servers on 127.0.0.1 and nothing else."""
    return {VARIABLE: ",".join(str(urlsplit(url).port) for url in urls)}


def put_up(ports: str) -> None:
    """From now on, this process can look up no other name and connect to no other address."""
    allowed = {("127.0.0.1", port) for port in ports.split(",")}

    def check(event: str, arguments: tuple[Any, ...]) -> None:
        if event in ("socket.getaddrinfo", "socket.connect"):
            host, port, *_ = arguments[1] if event == "socket.connect" else arguments
            if (host, str(port)) not in allowed:
                raise ConnectionRefusedError("a rehearsal reaches only its simulators")

    sys.addaudithook(check)
