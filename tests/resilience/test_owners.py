"""Several owners and apps act in any order while the clock moves. No one sees or changes another's data."""

import itertools
import math
from collections import Counter
from types import SimpleNamespace
from typing import NamedTuple

from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)

from tests.support.harness import BERLIN, CHECKOUT, MAGNET, MCASH, RETURN, SOAK, TRANSFER, WORLDLINE
from tests.support.journeys.oauth import OAUTH
from token_broker.api.caller import owner_id
from token_broker_tools.demo import samples
from token_broker_tools.demo.app import expect
from token_broker_tools.sandbox.provisioning import ISSUER

USERS = ("a", "b", "c")
ACTORS = st.tuples(st.sampled_from(USERS), st.sampled_from(("mobile", "backend")))
PICK = st.integers(0, 7)
KEY = {"Idempotency-Key": "shared"}


class Provider(NamedTuple):
    start: dict
    read: str
    life: float = math.inf  # of a connection


CONSENT = {"service": "AIS", "resource": samples.CONSENT}
PROVIDERS = {
    BERLIN: Provider(CONSENT, "v1/accounts"),
    MCASH: Provider({"scopes": ["openid"]}, "oauth2/v1/userinfo"),
    MAGNET: Provider(CONSENT, "v1/accounts", 3600),
    CHECKOUT: Provider({}, "oauth/profile", 3600),
    OAUTH: Provider({}, "notes"),
}


def test_no_owner_sees_or_changes_anothers_data(broker):
    seen = Counter()

    class Owners(RuleBasedStateMachine):
        def __init__(self):
            super().__init__()
            broker.reset()
            broker.go_cold()
            self.flows, self.connections, self.tokens = [], [], {}
            self.permissions, self.payments, self.transfers = {}, {}, {}  # by user

        def act(self, actor, name, request):
            """Makes a request, and checks that it left every other owner's rows as they were."""
            user, app = actor
            mine = {"S": owner_id(ISSUER, user)}

            def others():
                return {
                    (i["pk"]["S"], i["sk"]["S"]): i
                    for items in broker.everything_stored().values()
                    for i in items
                    if i.get("owner", mine) != mine
                }

            before = others()
            reply = request(broker.app(user) if app == "mobile" else broker.app("server", "backend", user))
            assert others() == before
            assert reply.status_code < 500 or name in ("pay", "transfer")
            seen[name, reply.status_code] += 1
            return reply

        def is_gone(self, flow):
            return flow.erased or broker.clock.now() > flow.gone_at

        @initialize()
        def everyone_has_a_connection(self):
            for index, (user, base) in enumerate(zip(USERS * 2, [*PROVIDERS, MCASH], strict=True)):
                self.start((user, "mobile"), base)
                self.complete((user, "mobile"), index, True)

        @rule(actor=ACTORS, base=st.sampled_from([*PROVIDERS]))
        def start(self, actor, base):
            body = RETURN | PROVIDERS[base].start
            flow = expect(self.act(actor, "start", lambda app: app.post(f"{base}/flows", body)), 201)
            link = broker.phone.consent(flow["authorize_url"])
            ticket = broker.phone.come_back(link)
            self.flows.append(
                SimpleNamespace(
                    flow=flow,
                    base=base,
                    gone_at=math.inf,
                    actor=actor,
                    link=link,
                    ticket=ticket,
                    began=broker.clock.now(),
                    erased=False,
                    done=False,
                )
            )

        @rule(pick=PICK)
        def come_back_again(self, pick):
            before = broker.everything_stored()
            assert broker.http.get(self.flows[pick % len(self.flows)].link).status_code in (303, 400)
            assert broker.everything_stored() == before

        @rule(actor=ACTORS, pick=PICK, as_owner=st.booleans())
        def complete(self, actor, pick, as_owner):
            it = self.flows[pick % len(self.flows)]
            actor = it.actor if as_owner else actor
            reply = self.act(actor, "complete", lambda app: app.complete(it.base, it.flow, it.ticket))
            in_time = it.done or broker.clock.now() < it.began + 600
            assert reply.status_code == (404 if actor != it.actor or self.is_gone(it) else 200 if in_time else 410)
            if reply.status_code == 200 and not it.done:
                it.done, made = True, reply.json()["connection"]
                if "identity" in reply.json():
                    it.gone_at = broker.clock.now() + 601
                self.connections.append(
                    SimpleNamespace(id=made["id"], base=it.base, user=actor[0], made=broker.clock.now(), alive=True)
                )

        @rule(actor=ACTORS, pick=PICK)
        def read_flow(self, actor, pick):
            it = self.flows[pick % len(self.flows)]
            allowed = actor[0] == it.actor[0] and actor[1] in (it.actor[1], "backend") and not self.is_gone(it)
            assert self.act(actor, "read", lambda app: app.get(f"{it.base}/flows/{it.flow['id']}")).status_code == (
                200 if allowed else 404
            )

        @rule(actor=ACTORS, pick=PICK, as_owner=st.booleans(), later=st.booleans())
        def use_or_refresh(self, actor, pick, as_owner, later):
            if later and broker.clock.offset < 70000:
                broker.clock.advance(4000)
            it = self.connections[pick % len(self.connections)]
            actor = (it.user, actor[1]) if as_owner else actor
            refreshes = broker.sims.berlin.ledger["refreshes"]
            provider = PROVIDERS[it.base]
            reply = self.act(actor, "use", lambda app: app.get(f"{it.base}/connections/{it.id}/api/{provider.read}"))
            expired = broker.clock.now() > it.made + provider.life
            seen[it.base, reply.status_code] += 1
            assert reply.status_code == (404 if actor[0] != it.user or not it.alive else 409 if expired else 200)
            seen["refresh"] += broker.sims.berlin.ledger["refreshes"] - refreshes

        @rule(actor=ACTORS, pick=PICK)
        def disconnect(self, actor, pick):
            it = self.connections[pick % len(self.connections)]
            own = actor[0] == it.user and it.alive
            assert self.act(
                actor, "disconnect", lambda app: app.call("DELETE", f"/v1/connections/{it.id}")
            ).status_code == (204 if own else 404)
            it.alive &= not own

        @rule(actor=ACTORS)
        def erase(self, actor):
            expect(self.act(actor, "erase", lambda app: app.call("DELETE", "/v1/connections")), 204)
            for each in self.connections:
                each.alive &= each.user != actor[0]
            for each in self.flows:
                each.erased |= each.actor[0] == actor[0]
            self.permissions.pop(actor[0], None)
            for made in (self.payments, self.transfers):
                if actor[0] in made:
                    made[actor[0]].erased = True

        @rule(user=st.sampled_from(USERS))
        def ask_for_a_permission(self, user):
            body, asked = {"customer": samples.MCASH_CUSTOMER, "scopes": []}, broker.sims.mcash.ledger["permissions"]
            path, is_new = f"{MCASH}/permission-requests", user not in self.permissions
            flow = expect(self.act((user, "backend"), "ask", lambda app: app.post(path, body, headers=KEY)), 201)
            assert self.permissions.setdefault(user, flow["id"]) == flow["id"]
            assert broker.sims.mcash.ledger["permissions"] == asked + is_new

        @rule(user=st.sampled_from(USERS), pick=PICK, as_owner=st.booleans())
        def pay(self, user, pick, as_owner):
            wallets = [each for each in self.connections if each.base == MCASH]
            it = wallets[pick % len(wallets)]
            user, path = it.user if as_owner else user, f"{MCASH}/connections/{it.id}/payment-requests"
            reply = self.act((user, "backend"), "pay", lambda app: app.post(path, samples.MCASH_PAYMENT, headers=KEY))
            if (earlier := self.payments.get(user)) is not None:
                assert reply.status_code == (409 if earlier.by is not it else 502 if earlier.erased else 201)
            elif user == it.user and it.alive:
                expect(reply, 201)
                callback = broker.events("callback.received")[-1]["detail"]["callback_id"]
                self.payments[user] = SimpleNamespace(by=it, erased=False, callback=callback)
            else:
                expect(reply, 404)

        @precondition(lambda self: self.payments)
        @rule(user=st.sampled_from(USERS), pick=PICK)
        def read_a_callback(self, user, pick):
            payer, it = [*self.payments.items()][pick % len(self.payments)]
            reply = self.act((user, "backend"), "callback", lambda app: app.get(f"{MCASH}/callbacks/{it.callback}"))
            expect(reply, 200 if user == payer and not it.erased else 404)

        @rule(actor=ACTORS)
        def transfer(self, actor):
            reply = self.act(actor, "transfer", lambda app: app.post(TRANSFER, {}, headers=KEY))
            expect(reply, 502 if self.transfers.setdefault(actor[0], SimpleNamespace(erased=False)).erased else 200)

        @invariant()
        def each_has_paid_once(self):
            executed = [each.ledger["payments"] for each in (broker.sims.mcash, broker.sims.worldline)]
            assert executed == [len(self.payments), len(self.transfers)]

        @rule(actor=ACTORS)
        def take_a_token(self, actor):
            token = self.act(
                actor, "token", lambda app: app.post(f"{WORLDLINE}/tokens", {"profile": "transfer"})
            ).json()
            assert self.tokens.setdefault(token["access_token"], actor[0]) == actor[0]

        @precondition(lambda self: broker.clock.offset < 70000)  # a flow is forgotten after a day
        @rule(seconds=st.sampled_from((1000, 4000)))
        def time_passes(self, seconds):
            broker.clock.advance(seconds)
            broker.tick()

        @invariant()
        def each_lists_exactly_its_own(self):
            for user in USERS:
                listed = {each["id"] for each in broker.app(user).get("/v1/connections").json()["connections"]}
                assert listed == {each.id for each in self.connections if each.user == user and each.alive}

    # One fixed history first, since a few generated ones may leave a kind out.
    tour = Owners()
    tour.everyone_has_a_connection()
    for pick, user in itertools.product(range(len(PROVIDERS)), USERS):
        tour.use_or_refresh((user, "mobile"), pick, as_owner=False, later=False)
        tour.read_flow((user, "backend"), pick)
    tour.complete(("b", "mobile"), 0, as_owner=False)
    tour.use_or_refresh(("a", "mobile"), 0, as_owner=True, later=True)
    for user, pick in itertools.product(USERS, (0, 1)):
        tour.ask_for_a_permission(user)
        tour.pay(user, pick, as_owner=True)
        tour.read_a_callback(user, pick)
    run_state_machine_as_test(
        Owners, settings=settings(max_examples=100 if SOAK else 8, stateful_step_count=25, deadline=None)
    )
    print(f"\n{dict(seen)}")
    assert all(seen[name, status] for name in ("use", "callback", *PROVIDERS) for status in (200, 404))
    assert (
        seen["complete", 200] and seen["complete", 404] and seen["read", 200] and seen["read", 404] and seen["refresh"]
    )
