"""A sender of webhooks, and the operator's server. Each has a page, since neither has a part in a flow."""

import json
import secrets
from collections.abc import Callable
from dataclasses import dataclass
from html import escape

from token_broker_tools.simulators import webhooks
from token_broker_tools.simulators.base import Simulator, World, require
from token_broker_tools.simulators.endpoint import Endpoint
from token_broker_tools.simulators.webhooks import Webhook
from token_broker_tools.web import Request, Response

_PAGE = """<!doctype html><html lang="en"><meta charset="utf-8"><title>Simulator</title>
<body style="font:16px/1.5 system-ui,sans-serif;color:#172033;padding:1rem">
<p>{text}</p><ol>{items}</ol></body></html>"""


@dataclass(frozen=True)
class Rules:
    scheme: str
    signature_header: str
    signature_prefix: str
    algorithm: str
    id_field: str | None


class Sender(Simulator):
    TITLE = "A provider's webhook"

    def __init__(
        self,
        world: World,
        url: str,
        browser_url: str,
        rules: Rules,
        inbox_url: str,
        secret: str,
        deliver: Callable[[Webhook], int | None],
    ) -> None:
        super().__init__(world, url, browser_url)
        self.rules, self.inbox_url, self.secret, self.deliver = rules, inbox_url, secret, deliver
        question = f"Send the broker a sample event, signed by the {rules.scheme} scheme?"
        self.route("GET", "/send", lambda _: self.ask(question, self._decided), browser=True)

    def sample(self) -> Webhook:
        rules, name = self.rules, secrets.token_hex(8)
        secret = "00" * 32 if self.switches.forged_callback else self.secret
        if rules.scheme != "hmac":
            return webhooks.sample(rules.scheme, self.inbox_url, secret, name, self.now())
        body = json.dumps({"type": "payment.paid", "amount": 4900, rules.id_field or "id": name}).encode()
        signature = rules.signature_prefix + webhooks.mac(secret, body, rules.algorithm).hex()
        headers = {"Content-Type": "application/json", rules.signature_header: signature}
        return Webhook("POST", self.inbox_url, headers, body)

    def _decided(self, approved: bool) -> Response:
        if not approved:
            return _page("Nothing was sent.")
        status = self.deliver(self.sample())
        taken = status is not None and status < 300
        self.ledger["taken" if taken else "not taken"] += 1
        return _page(f"The broker {'took' if taken else 'did not take'} it (status {status}).")


class OwnEndpoint(Endpoint):
    def __init__(self, world: World, url: str, browser_url: str, secrets: list[str]) -> None:
        super().__init__(world, url, browser_url, secrets[0])
        self.secrets = secrets
        self.route("GET", "/received", self._received, browser=True)

    def _take(self, request: Request) -> Response:
        """Each secret signs, so each is checked."""
        message_id, timestamp = (request.headers.get(f"webhook-{name}", "") for name in ("id", "timestamp"))
        expected = {webhooks.standard_signature(each, message_id, timestamp, request.body) for each in self.secrets}
        require(expected <= set(request.headers.get("webhook-signature", "").split(" ")), "wrong signature", status=401)
        return super()._take(request)

    def _received(self, _request: Request) -> Response:
        types = [str(event["type"]) for event in self.events.values()]
        return _page("Your server was sent:" if types else "No event yet. Play another journey first.", types)


def _page(text: str, items: list[str] | None = None) -> Response:
    page = _PAGE.format(text=escape(text), items="".join(f"<li>{escape(each)}</li>" for each in items or ()))
    return Response(200, page.encode(), {"Content-Type": "text/html; charset=utf-8"})
