"""What the simulators share: routing, a ledger, the switches and the consent page."""

import base64
import re
import secrets
import threading
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from html import escape
from typing import Any, ClassVar
from urllib.parse import parse_qsl, urlencode, urlsplit

from token_broker_tools.web import Application, Request, Response, json_response

_PAGE = """<!doctype html><html lang="en"><meta charset="utf-8">
<meta name="viewport" content="width=device-width,initial-scale=1"><title>{title}</title>
<style>body{{font:16px/1.5 system-ui,sans-serif;color:#172033;background:#fff;
max-width:24rem;margin:0 auto;padding:1.5rem}}
small{{color:#55607a;letter-spacing:.06em;text-transform:uppercase}}h1{{font-size:1.3rem;margin:.2rem 0 1rem}}
p{{overflow-wrap:anywhere}}button{{font:inherit;font-weight:600;width:100%;margin-top:.6rem;padding:.7rem;cursor:pointer;
border:2px solid #0f766e;border-radius:.5rem;background:#fff;color:#0f766e}}
button[value=approve]{{background:#0f766e;color:#fff}}
</style><main><small>Simulator</small><h1>{title}</h1><p>{question}</p><form method="post" action="{action}">
<button name="decision" value="approve">Approve</button><button name="decision" value="cancel">Cancel</button>
</form></main></html>"""


@dataclass
class Switches:
    """Faults that an app's developer can turn on."""

    cancel: bool = False  # the user cancels, whichever button is pressed
    expired_token: bool = False  # every access token is refused as expired
    provider_down: bool = False  # every call from the broker gets 503
    forged_callback: bool = False  # callbacks are signed with the wrong key


@dataclass
class World:
    """What a simulator is given by the sandbox."""

    now: Callable[[], float]
    switches: Switches = field(default_factory=Switches)


class Refusal(Exception):
    def __init__(self, response: Response) -> None:
        self.response = response


def oauth_error(error: str, description: str, status: int = 400) -> Refusal:
    return Refusal(json_response({"error": error, "error_description": description}, status))


def require(condition: object, description: str, error: str = "invalid_request", status: int = 400) -> None:
    if not condition:
        raise oauth_error(error, description, status)


def basic_credentials(request: Request) -> tuple[str, str] | None:
    scheme, _, encoded = request.headers.get("authorization", "").partition(" ")
    if scheme != "Basic":
        return None
    name, _, password = base64.b64decode(encoded).decode().partition(":")
    return name, password


def bearer(request: Request) -> str:
    scheme, _, token = request.headers.get("authorization", "").partition(" ")
    return token if scheme == "Bearer" else ""


class Simulator:
    TITLE: ClassVar[str]

    def __init__(self, world: World, url: str, browser_url: str) -> None:
        self.now, self.switches = world.now, world.switches
        self.url, self.browser_url = url, browser_url
        self.ledger: Counter[str] = Counter()  # what was done, and what was refused
        self.confidential: set[str] = set()  # every token, code, verifier and personal value that it has met
        self.intercept: Callable[[Request, Application], Response] | None = None  # for tests
        self._lock = threading.RLock()
        self._routes: list[tuple[str, re.Pattern[str], Callable[..., Response], bool]] = []
        self._questions: dict[str, tuple[str, Callable[[bool], Response]]] = {}
        self._afterwards = threading.local()
        self._places: Mapping[str, str] = {}
        self.route("GET", "/consent/([^/]+)", self._consent_page, browser=True)
        self.route("POST", "/consent/([^/]+)", self._decide, browser=True)

    def __call__(self, request: Request) -> Response:
        return self.intercept(request, self._serve) if self.intercept else self._serve(request)

    def route(self, method: str, pattern: str, action: Callable[..., Response], *, browser: bool = False) -> None:
        self._routes.append((method, re.compile(pattern), action, browser))

    def serve(
        self, method: str, url: str, action: Callable[..., Response], rest: str = "", *, browser: bool = False
    ) -> None:
        """A route at one of its own URLs, whose query a request must carry. `rest` is a pattern for what follows."""
        fixed = dict(parse_qsl(urlsplit(url).query, keep_blank_values=True))

        def checked(request: Request, *parts: str) -> Response:
            require(fixed.items() <= request.query.items(), "the query that belongs to this endpoint is missing")
            return action(request, *parts)

        self.route(method, re.escape(self.path_of(url)) + rest, checked, browser=browser)

    def move(self, places: Mapping[str, str]) -> None:
        """Each route that begins with one of these paths begins with that URL from now on."""
        routes, self._routes, self._places = self._routes, [], places
        for method, pattern, action, browser in routes:
            if old := self._place_of(pattern.pattern):
                self.serve(method, places[old], action, pattern.pattern.removeprefix(old), browser=browser)
            else:
                self._routes.append((method, pattern, action, browser))

    def link(self, path: str) -> str:
        """The URL of one of its paths, wherever that was moved."""
        old = self._place_of(path)
        return self._places[old] + path.removeprefix(old) if old else self.url + path

    def path_of(self, url: str) -> str:
        """What a request for one of its own URLs has as its path."""
        return urlsplit(url).path.removeprefix(urlsplit(self.url).path)

    def serves(self, method: str, url: str) -> bool:
        return any(method == each and pattern.fullmatch(self.path_of(url)) for each, pattern, _, _ in self._routes)

    def issue(self, prefix: str) -> str:
        value = f"{prefix}-{secrets.token_urlsafe(24)}"
        self.confidential.add(value)
        return value

    def afterwards(self, action: Callable[[], object]) -> None:
        """Runs `action` before this request is answered, with the lock released."""
        self._afterwards.actions.append(action)

    def ask(self, question: str, decided: Callable[[bool], Response], name: str = "") -> Response:
        name = name or secrets.token_urlsafe(12)
        self._questions[name] = (question, decided)
        return self._consent_page(None, name)

    def ask_and_redirect(
        self, question: str, asked: Mapping[str, Any], grant: Callable[[], str], refusal: str = "access_denied"
    ) -> Response:
        def decided(approved: bool) -> Response:
            answer = {"code": grant()} if approved else {"error": refusal}
            state = {"state": asked["state"]} if "state" in asked else {}
            return Response(303, headers={"Location": f"{asked['redirect_uri']}?{urlencode(answer | state)}"})

        return self.ask(question, decided)

    def _place_of(self, path: str) -> str:
        return max((old for old in self._places if path.startswith(old)), key=len, default="")

    def _consent_page(self, _request: Request | None, name: str) -> Response:
        require(name in self._questions, "there is nothing to answer here", status=404)
        action = escape(f"{self.browser_url}/consent/{name}")
        page = _PAGE.format(title=self.TITLE, question=escape(self._questions[name][0]), action=action)
        return Response(200, page.encode(), {"Content-Type": "text/html; charset=utf-8"})

    def _decide(self, request: Request, name: str) -> Response:
        require(name in self._questions, "this was answered already", status=404)
        return self._questions.pop(name)[1](request.form.get("decision") == "approve" and not self.switches.cancel)

    def _serve(self, request: Request) -> Response:
        self._afterwards.actions = []
        with self._lock:
            try:
                response = self._dispatch(request)
            except Refusal as refusal:
                self.ledger["refusals"] += 1
                response = refusal.response
        for action in self._afterwards.actions:
            action()
        return response

    def _dispatch(self, request: Request) -> Response:
        for method, pattern, action, browser in self._routes:
            if method == request.method and (match := pattern.fullmatch(request.path)):
                if self.switches.provider_down and not browser:
                    return Response(503, b"<h1>Down for maintenance</h1>", {"Content-Type": "text/html"})
                return action(request, *match.groups())
        raise oauth_error("not_found", "no such endpoint", 404)
