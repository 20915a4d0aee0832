"""An app and its user's browser, over HTTP."""

import re
from collections.abc import Callable
from html import unescape
from typing import Any
from urllib.parse import parse_qsl, urlsplit

import httpx

from token_broker_tools.failure import Failure
from token_broker_tools.sandbox.builtin import RETURN_URI


def expect(response: httpx.Response, status: int) -> Any:
    if response.status_code != status:
        request = response.request
        raise Failure(
            f"{request.method} {request.url.path} gave {response.status_code}, not {status}: {response.text[:400]}"
        )
    return response.json() if "json" in response.headers.get("content-type", "") else None


def form_on(page: httpx.Response) -> tuple[str, dict[str, str]]:
    """Where a page's form goes, and its hidden fields."""
    fields = re.findall(r'<input type="hidden" name="([^"]+)" value="([^"]*)"', page.text)
    return unescape(re.findall(r'action="([^"]+)"', page.text)[0]), {name: unescape(value) for name, value in fields}


def ticket_in(response: httpx.Response) -> str:
    """The ticket of the link with which the broker opens the app."""
    expect(response, 303)
    return dict(parse_qsl(urlsplit(response.headers["location"]).query))["ticket"]


class App:
    def __init__(self, http: httpx.Client, api_url: str, token: str, acting_for: str | None = None) -> None:
        self.http, self.api_url = http, api_url
        self.headers = {"Authorization": f"Bearer {token}"} | ({"Broker-Subject": acting_for} if acting_for else {})
        self.observe: Callable[[httpx.Response], None] = lambda _: None

    def call(
        self, method: str, path: str, body: object = None, headers: dict[str, str] | None = None, **more: Any
    ) -> httpx.Response:
        response = self.http.request(
            method, self.api_url + path, json=body, headers=self.headers | (headers or {}), **more
        )
        self.observe(response)
        return response

    def get(self, path: str, **more: Any) -> httpx.Response:
        return self.call("GET", path, **more)

    def post(self, path: str, body: object = None, **more: Any) -> httpx.Response:
        return self.call("POST", path, body, **more)

    def start(self, provider: str, **fields: Any) -> dict[str, Any]:
        """`provider` is a path such as "/v1/psd2/magnet"."""
        return dict(expect(self.post(f"{provider}/flows", {"return_uri": RETURN_URI, **fields}), 201))

    def consent(self, url: str, decision: str = "approve") -> str:
        """Answers the provider's page. Gives the URL to which that sends the browser, if any."""
        return str(self.decide(url, decision).headers.get("location", ""))

    def decide(self, url: str, decision: str = "approve") -> httpx.Response:
        page = self.http.get(url)
        expect(page, 200)
        return self.http.post(form_on(page)[0], data={"decision": decision})

    def come_back(self, url: str) -> str:
        """Follows the provider's redirect to the broker. Gives the ticket of the link that opens the app."""
        return ticket_in(self.http.get(url))

    def follow(self, answer: httpx.Response) -> httpx.Response:
        """Goes where the provider's answer sends the browser, by a redirect or by a form that submits itself."""
        if "location" in answer.headers:
            return self.http.get(answer.headers["location"])
        action, fields = form_on(answer)
        return self.http.post(action, data=fields)

    def ticket(self, flow: dict[str, Any], decision: str = "approve") -> str:
        return ticket_in(self.follow(self.decide(flow["authorize_url"], decision)))

    def complete(self, provider: str, flow: dict[str, Any], ticket: str) -> httpx.Response:
        return self.post(f"{provider}/flows/{flow['id']}/complete", {"ticket": ticket})

    def connect(self, provider: str, **fields: Any) -> dict[str, Any]:
        """A whole redirect flow, approved."""
        flow = self.start(provider, **fields)
        return dict(expect(self.complete(provider, flow, self.ticket(flow)), 200))
