"""One play of a journey: a new user, a client that does as errors advise, and the checks that hold for every kind."""

import itertools
from collections import Counter

import httpx

from tests.support.harness import RETURN
from tests.support.journeys import advice

_users = itertools.count()


class Stopped(Exception):
    """An error that a repeat does not cure. Its text is the error's code."""

    def __init__(self, code, detail="", *, start_over=False):
        super().__init__(code)
        self.detail, self.start_over = detail, start_over


def executed_payments(simulator):
    approved = [
        each for each in getattr(simulator, "resources", {}).values() if each.service == "PIS" and each.approved
    ]
    return simulator.ledger["payments"] or len(approved)


class Run:
    def __init__(self, harness, restarts=0):
        """The app starts over with a new key, `restarts` times at most, when an error advises that."""
        self.harness, self.sims, self.restarts = harness, harness.sims, restarts
        self.user = f"person-{next(_users)}"
        self.phone, self.server = harness.app(self.user), harness.app("server", "backend", self.user)
        self.replies, self.confidential = [], {self.user}
        self.on_request = lambda: None
        self.setbacks = []  # the code of each error that ended an attempt
        self.gave_up = False
        self._paid_before, self._leftovers = self._all_payments(), []
        self._begin_attempt()

    def play(self, journey):
        """Gives the first error that a repeat did not cure, or None."""
        while (stopped := self._attempt(journey)) is not None:
            self.setbacks.append(str(stopped))
            self.gave_up = stopped.start_over and len(self.setbacks) > self.restarts
            if self.gave_up or not stopped.start_over:
                break
            self._leftovers += self.connections()
            self._begin_attempt()
        return next(iter(self.setbacks), None)

    @property
    def payments(self):
        """Executed by any provider, in all attempts together."""
        return self._all_payments() - self._paid_before

    def did(self, simulator, what):
        """In this attempt."""
        return simulator.ledger[what] - self.before[simulator][what]

    def _all_payments(self):
        return sum(map(executed_payments, self.sims.simulators.values()))

    def _begin_attempt(self):
        self.before = {simulator: Counter(simulator.ledger) for simulator in self.sims.simulators.values()}
        self.key = {"Idempotency-Key": f"k{len(self.setbacks)}"}

    def _attempt(self, journey):
        try:
            journey(self)
        except Stopped as stopped:
            return stopped
        finally:
            assert self.payments <= 1, f"the user paid twice, after {self.setbacks}"
            for simulator in self.before:
                assert self.did(simulator, "overspent") == 0
                assert max(self.did(simulator, each) for each in ("PIS created", "permissions", "exchanges")) <= 1
        return None

    def persist(self, send, *, safe=True, find_out=None):
        """Repeats a call until it works.

        After `outcome_unknown`, `find_out(detail)` asks in the documented way whether it happened. If not, the app
        starts over. A call that is not `safe` to repeat has an unknown outcome when the function dies.
        """
        try:
            return self._repeat(send, safe)
        except Stopped as stopped:
            if find_out and str(stopped) == "outcome_unknown" and not stopped.start_over:
                stopped.start_over = not find_out(stopped.detail)
            raise

    def _repeat(self, send, safe):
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
            elif code is None:  # api.md says that a provider's own 4xx means that it has not acted
                raise Stopped(f"the provider's {reply.status_code}", start_over=reply.status_code < 500)
            else:
                problem = reply.json()
                raise Stopped(code, problem["detail"], start_over=advice.is_to_start_over(advice.text_of(problem)))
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
        flow = self.persist(lambda: phone.post(f"{base}/flows", RETURN | fields, headers=self.key)).json()
        link = phone.consent(flow["authorize_url"])
        ticket = httpx.URL(self.persist(lambda: phone.http.get(link)).headers["location"]).params["ticket"]
        self.confidential |= {
            ticket,
            httpx.URL(link).params["state"],
            getattr(simulator, "last_request", {}).get("nonce", ticket),
        }
        try:
            done = self.persist(
                lambda: phone.complete(base, flow, ticket), find_out=lambda _: self._may_be_paid(base, flow)
            ).json()
        except Stopped:
            # Only a token that was issued and never stored may be lost, and the flow must say so.
            assert self.did(simulator, "exchanges") == 1 and self.connections() == []
            assert self.persist(lambda: phone.get(f"{base}/flows/{flow['id']}")).json()["status"] == "failed"
            raise
        # A code that was sent after its token was stored would have been refused, and counted.
        assert self.did(simulator, "codes presented") == 1 and self.connections() == [done["connection"]["id"]]
        return done, f"{base}/connections/{done['connection']['id']}"

    def connections(self):
        """Those of this attempt."""
        listed = self.persist(lambda: self.phone.get("/v1/connections")).json()["connections"]
        return [each["id"] for each in listed if each["id"] not in self._leftovers]

    def _may_be_paid(self, base, flow):
        """Only the bank's own word, as the flow shows it, lets the app pay anew."""
        self.harness.tick()
        payment = self.persist(lambda: self.phone.get(f"{base}/flows/{flow['id']}")).json().get("payment", {})
        return payment.get("status") not in ("RJCT", "CANC")

    def has_event(self, name, **about):
        return any(about.items() <= each["detail"].items() for each in self.harness.events(name))
