"""The sandbox's own routes and the playground. All else goes to the gateway."""

import re
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Protocol

import msgspec
from cryptography.hazmat.primitives.serialization import load_der_public_key

from token_broker.core.config import Config
from token_broker.keys.material import public_pem
from token_broker_tools import kinds
from token_broker_tools.configuration.forms import KEY_NAME
from token_broker_tools.failure import Failure
from token_broker_tools.sandbox.builtin import Builtin
from token_broker_tools.sandbox.clock import MovableClock
from token_broker_tools.sandbox.emulator import Emulator
from token_broker_tools.sandbox.gateway import Gateway
from token_broker_tools.sandbox.journal import Journal
from token_broker_tools.sandbox.rehearsal.stage import Stage
from token_broker_tools.sandbox.triggers import Triggers
from token_broker_tools.simulators.base import World
from token_broker_tools.stack import Stack
from token_broker_tools.web import Request, Response, json_response

_LOOPBACK_HOST = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:[0-9]+)?")
_NAMED = f"({'|'.join(kinds.NAMES)})/({KEY_NAME.pattern})"
_PLAYGROUND = Path(__file__).parent.parent / "playground"
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
_POLICY = "default-src 'self'; img-src data:; frame-src *; frame-ancestors 'self'; base-uri 'none'"


class Controlled(Protocol):
    """The parts of a running sandbox that the controls read and move."""

    url: str
    config: Config
    world: World
    clock: MovableClock
    journal: Journal
    gateway: Gateway
    emulator: Emulator
    stack: Stack
    triggers: Triggers
    builtin: Builtin | None
    stage: Stage | None

    def load_config(self) -> Config: ...

    def deploy(self, config: Config) -> None: ...


def _refusal(status: int, message: str) -> Response:
    return json_response({"message": message}, status)


class Controls:
    def __init__(self, sandbox: Controlled) -> None:
        self._sandbox = sandbox
        self._routes: dict[str, Callable[..., Response]] = {
            "GET /": lambda request: self._file(request, "index.html"),
            "GET /playground/return": lambda request: self._file(request, "return.html"),
            r"GET /playground/((?:journeys/|client/)?[a-z0-9]+\.(?:css|js))": self._file,
            "GET /_sandbox": self._about,
            "POST /_sandbox/token": self._token,
            f"GET /_sandbox/keys/{_NAMED}": self._public_key,
            f"PUT /_sandbox/secrets/{_NAMED}": self._put_secret,
            "GET /_sandbox/switches": lambda _: json_response(asdict(sandbox.world.switches)),
            "PUT /_sandbox/switches": self._set_switches,
            "POST /_sandbox/clock": self._advance_clock,
            "POST /_sandbox/tick": self._tick,
            "POST /_sandbox/reload": self._reload,
            "GET /_sandbox/config": lambda _: json_response(msgspec.json.decode(msgspec.json.encode(sandbox.config))),
            "GET /_sandbox/journal": self._journal,
        }

    def __call__(self, request: Request) -> Response:
        if request.path != "/" and not request.path.startswith(("/_sandbox", "/playground/")):
            return self._sandbox.gateway(request)
        # Keeps out other sites' pages, and names that were pointed at 127.0.0.1.
        host = request.headers.get("host", "")
        if not _LOOPBACK_HOST.fullmatch(host) or request.headers.get("origin", f"http://{host}") != f"http://{host}":
            return _refusal(403, "the sandbox answers only to a loopback Host and to its own pages")
        for pattern, action in self._routes.items():
            if match := re.fullmatch(pattern, f"{request.method} {request.path}"):
                return action(request, *match.groups())
        return _refusal(404, "no control has this method and path; see docs/sandbox.md")

    def _file(self, _request: Request, name: str) -> Response:
        if not (path := _PLAYGROUND / name).is_file():
            return _refusal(404, "no such file")
        headers = {"Content-Security-Policy": _POLICY, "Referrer-Policy": "same-origin", "Cache-Control": "no-store"}
        return Response(200, path.read_bytes(), headers | {"Content-Type": f"{_TYPES[path.suffix]}; charset=utf-8"})

    def _about(self, _request: Request) -> Response:
        sandbox = self._sandbox
        site = sandbox.builtin or sandbox.stage
        simulators = {label: each.browser_url for label, each in site.simulators.items()} if site else {}
        about = {"api": sandbox.url, "aws_endpoint": sandbox.emulator.endpoint, "stack": sandbox.stack.name}
        rehearsal = {"rehearsal": sandbox.stage.programme()} if sandbox.stage else {}
        return json_response(about | {"simulators": simulators} | rehearsal)

    def _token(self, request: Request) -> Response:
        match {"client_id": None, "claims": None} | request.json():
            case {"sub": str(sub), "client_id": str() | None as client_id, "claims": dict() | None as claims}:
                if sub and (client_id is not None or claims is not None):
                    return json_response({"access_token": self._sandbox.gateway.token(sub, client_id, claims)})
        return _refusal(400, 'send {"sub": "..."} with "client_id": "...", with "claims": {...}, or with both')

    def _public_key(self, _request: Request, kind: str, name: str) -> Response:
        stack = self._sandbox.stack
        if stack.describe_key(kind, name) is None:
            return _refusal(404, f"there is no kms:{name} for {kind}; name it in the configuration")
        der = stack.client("kms").get_public_key(KeyId=stack.alias(kind, name))["PublicKey"]
        return Response(200, public_pem(load_der_public_key(der)).encode(), {"Content-Type": "application/x-pem-file"})

    def _put_secret(self, request: Request, kind: str, name: str) -> Response:
        if not 0 < len(request.body) <= 65536:
            return _refusal(400, "a secret has 1 to 65,536 bytes")
        self._sandbox.stack.put_secret(kind, name, request.body)
        return Response(204)

    def _set_switches(self, request: Request) -> Response:
        switches, wanted = self._sandbox.world.switches, request.json()
        if not wanted or not all(name in asdict(switches) and isinstance(on, bool) for name, on in wanted.items()):
            return _refusal(400, f"send true or false for any of: {', '.join(asdict(switches))}")
        vars(switches).update(wanted)
        return json_response(asdict(switches))

    def _advance_clock(self, request: Request) -> Response:
        match request.json():
            case {"advance": int(seconds)} if 0 <= seconds <= 10**8:
                self._sandbox.clock.advance(seconds)
                return json_response({"now": self._sandbox.clock.now()})
        return _refusal(400, 'send {"advance": SECONDS}')

    def _tick(self, _request: Request) -> Response:
        self._sandbox.triggers.fire()
        return Response(204)

    def _reload(self, _request: Request) -> Response:
        try:
            self._sandbox.deploy(self._sandbox.load_config())
        except Failure as failure:
            return _refusal(400, str(failure))
        return Response(204)

    def _journal(self, request: Request) -> Response:
        after = request.query.get("after", "0")
        if not re.fullmatch("[0-9]{1,12}", after):
            return _refusal(400, "`after` is the number of an entry")
        return json_response({"entries": self._sandbox.journal.after(int(after))})
