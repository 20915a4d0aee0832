"""One play of a journey: a new user, a client that retries, and the checks that hold for every kind."""

import itertools
from collections import Counter

import httpx

from tests.support.harness import RETURN

_users = itertools.count()


class Stopped(Exception):
    pass


class Run:
    def __init__(self, harness):
        self.harness, self.sims = harness, harness.sims
        self.user = f"person-{next(_users)}"
        self.phone, self.server = harness.app(self.user), harness.app("server", "backend", self.user)
        self.before = {simulator: Counter(simulator.ledger) for simulator in self.sims.simulators.values()}
        self.replies, self.confidential = [], {self.user}
        self.on_request = lambda: None

    def play(self, journey):
        try:
            journey(self)
        except Stopped as stopped:
            return str(stopped)
        finally:
            for simulator in self.before:
                assert self.did(simulator, "overspent") == 0
                assert (
                    max(self.did(simulator, each) for each in ("PIS created", "payments", "permissions", "exchanges"))
                    <= 1
                )
        return None

    def did(self, simulator, what):
        return simulator.ledger[what] - self.before[simulator][what]

    def persist(self, send, *, safe=True):
        for _ in range(40):
            self.on_request()
            reply = send()
            self.replies.append(reply)
            code = reply.headers.get("broker-error")
            assert code != "internal_error", reply.text
            if reply.status_code < 400:
                return reply
            if code is None and reply.status_code == 500:  # the gateway's own: the function died
                self.harness.clock.advance(30)
                if not safe:
                    raise Stopped("outcome_unknown")
            elif "retry-after" in reply.headers:
                self.harness.clock.advance(int(reply.headers["retry-after"]))
            else:
                raise Stopped(code or f"the provider's {reply.status_code}")
        raise AssertionError(f"the app is stuck on {reply.text}")

    def eventually(self, holds):
        for _ in range(6):
            self.harness.tick()
            if holds():
                return
            self.harness.clock.advance(61)
        raise AssertionError("background work was lost")

    def connect(self, base, simulator, **fields):
        phone = self.phone
        flow = self.persist(
            lambda: phone.post(f"{base}/flows", RETURN | fields, headers={"Idempotency-Key": "k"})
        ).json()
        link = phone.consent(flow["authorize_url"])
        ticket = httpx.URL(self.persist(lambda: phone.http.get(link)).headers["location"]).params["ticket"]
        self.confidential |= {
            ticket,
            httpx.URL(link).params["state"],
            getattr(simulator, "last_request", {}).get("nonce", ticket),
        }
        try:
            done = self.persist(lambda: phone.complete(base, flow, ticket)).json()
        except Stopped:
            # Only a token that was issued and never stored may be lost, and the flow must say so.
            assert self.did(simulator, "exchanges") == 1 and self.connections() == []
            assert self.persist(lambda: phone.get(f"{base}/flows/{flow['id']}")).json()["status"] == "failed"
            raise Stopped("authorize_again") from None
        # A code that was sent after its token was stored would have been refused, and counted.
        assert self.did(simulator, "codes presented") == 1 and self.connections() == [done["connection"]["id"]]
        return done, f"{base}/connections/{done['connection']['id']}"

    def connections(self):
        return [each["id"] for each in self.persist(lambda: self.phone.get("/v1/connections")).json()["connections"]]

    def has_event(self, name, **about):
        return any(about.items() <= each["detail"].items() for each in self.harness.events(name))
