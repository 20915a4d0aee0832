"""The npm package oidc-provider, which shares no code and no reading of the specifications with us."""

import json
import subprocess
from contextlib import contextmanager

import httpx

from tests.support.harness import program
from token_broker_tools.demo.app import ticket_in
from token_broker_tools.project import ROOT


class OidcProvider:
    def __init__(self, http, url, key):
        self._http, self.url, self.key = http, url, key

    def start(self, *clients, **settings):
        """A new provider at the same URL. Clients and settings are in oidc-provider's own words."""
        self._control("start", clients=clients, **settings)

    def ledger(self):
        """Each grant type that it has served, each grant that was revoked and each refusal, in order."""
        return self._control("ledger")

    def expire_access_tokens(self):
        self._control("expire")

    def answer_prompt(self, *, approves):
        """The user answers a decoupled login. Gives the binding message that they saw."""
        return self._control("answer", approves=approves)

    def log_in(self, app, flow):
        """Plays the browser through the provider. Gives its last answer, which leads to the broker."""
        app.http.cookies.clear()
        answer = app.http.get(flow["authorize_url"])
        while answer.next_request and str(answer.next_request.url).startswith(self.url):
            answer = app.http.get(answer.next_request.url)
        assert answer.status_code in (200, 303), answer.text
        return answer

    def ticket(self, app, flow):
        return ticket_in(app.follow(self.log_in(app, flow)))

    def _control(self, name, **body):
        reply = self._http.post(f"{self.url}/control/{name}", json=body)
        assert reply.is_success, reply.text
        return reply.json()


@contextmanager
def running(sims):
    """It has a certificate from the simulators' authority, and trusts that authority's client certificates."""
    tls = {"identity": sims.authority.identity("oidc-provider").decode(), "ca": sims.authority.pem.decode()}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with (
        subprocess.Popen([program("node"), "provider.js"], cwd=ROOT / "tests/node", **pipes) as node,
        httpx.Client(verify=sims.trust, trust_env=False, timeout=30) as http,
    ):
        try:
            json.dump(tls, node.stdin)
            node.stdin.close()
            yield OidcProvider(http, **json.loads(next(line for line in node.stdout if line.startswith("{"))))
        finally:
            node.kill()
