"""A payment is made once, and one that was made is never answered with a refusal."""

import json
import re
from contextlib import closing

import pytest

from tests.support.faults import failing, healthy
from tests.support.harness import MCASH, answer, lose_reply, problem, say
from token_broker.core.identifiers import derived_id
from token_broker.store.rows import Table
from token_broker_tools import web
from token_broker_tools.demo import samples
from token_broker_tools.demo.app import expect

WAYS = ["key", "pos_tid", "both", "pass-through", "pass-through with a key"]


class Payer:
    def __init__(self, broker, way="key", user="user-1"):
        self.phone, self.server = broker.app(user), broker.app("server", "backend", user)
        before = set(broker.sims.mcash.grants)
        self.connection = self.phone.connect(MCASH, scopes=[])["connection"]["id"]
        self.route, self.fields = f"connections/{self.connection}/payment-requests", {}
        self.headers = {} if way in ("pos_tid", "pass-through") else {"Idempotency-Key": "k"}
        if way != "key":
            self.fields["pos_tid"] = "t"
        if way.startswith("pass-through"):
            (token,) = set(broker.sims.mcash.grants) - before
            self.route = "merchant/payment_request/"
            self.fields |= {"pos_id": "p", "customer": token}

    def pay(self, base=MCASH, headers=None, **fields):
        body = samples.MCASH_PAYMENT | self.fields | fields
        return self.server.post(f"{base}/{self.route}", body, headers=headers or self.headers)


def unanswered(broker, payer):
    """The payment is made, and its caller does not learn that."""
    answer(broker.sims.mcash, "/payment_request/", lose_reply, times=3)
    problem(payer.pay(), 503, "provider_unavailable")


def as_format_1(broker):
    """Leaves of a payment what the release with format 1 stored: its reference, and no attempt."""
    for item in broker.items(Table.FLOWS, "payment"):
        broker.put_item(Table.FLOWS, item | {"v": {"N": "1"}})
    for item in broker.items(Table.FLOWS, "attempt"):
        broker.put_item(Table.FLOWS, item | {"ttl": {"N": "1"}})


def rename(broker):
    broker.document["mcash"]["wallet"] = broker.document["mcash"].pop("main")
    for app in broker.document["apps"].values():
        app["allow"] = [each.replace("mcash.main", "mcash.wallet") for each in app["allow"]]
    broker.configure("mcash.wallet", renamed_from=["main"])
    return "/v1/mcash/wallet"


@pytest.mark.parametrize("way", WAYS)
def test_a_repeat_gets_the_first_reply_after_the_token_has_expired(broker, way):
    payer = Payer(broker, way)
    first = expect(payer.pay(), 201)
    broker.clock.advance(2 * 86400)
    assert expect(payer.pay(), 201) == first and broker.sims.mcash.ledger["payments"] == 1
    problem(payer.pay(amount="1.00"), 409, "idempotency_conflict")


@pytest.mark.parametrize("way", WAYS)
def test_a_lost_reply_and_then_an_expired_token_give_an_unknown_outcome_that_can_be_found_out(broker, way):
    payer = Payer(broker, way)
    unanswered(broker, payer)
    broker.clock.advance(2 * 86400)
    detail = problem(payer.pay(), 502, "outcome_unknown")
    listing, pos_tid = re.search(r"GET (\S+)", detail)[1], payer.fields.get("pos_tid")
    (listed,) = expect(payer.server.get(listing), 200)["items"]
    outcome = expect(payer.server.get(f"{listing}{listed['tid']}/outcome/"), 200)
    assert outcome["pos_tid"] == (pos_tid or re.search(r"pos_tid (\w+)", detail)[1])


@pytest.mark.parametrize("way", ["key", "pass-through"])
@pytest.mark.parametrize("first", [lose_reply, say(500)])
@pytest.mark.parametrize(("status", "code"), [(400, "outcome_unknown"), (429, "provider_unavailable")])
def test_a_refusal_of_one_calls_own_retry_is_not_passed_on(broker, way, first, status, code):
    payer, replies = Payer(broker, way), [say(status), first]
    answer(broker.sims.mcash, "/payment_request/", lambda *given: replies.pop()(*given), times=2)
    assert payer.pay().headers.get("broker-error") == code
    assert payer.pay().status_code == 201 and broker.sims.mcash.ledger["payments"] == 1


@pytest.mark.parametrize("way", ["key", "both"])
@pytest.mark.parametrize("status", [408, 429])
def test_a_repeat_that_mcash_did_not_take_gets_no_4xx(broker, way, status):
    payer = Payer(broker, way)
    unanswered(broker, payer)
    answer(broker.sims.mcash, "/payment_request/", say(status), times=1)
    problem(payer.pay(), 503, "provider_unavailable")
    assert payer.pay().status_code == 201 and broker.sims.mcash.ledger["payments"] == 1


@pytest.mark.parametrize("way", WAYS)
def test_a_refused_payment_can_be_corrected_under_its_key(broker, way):
    payer = Payer(broker, way)
    assert [payer.pay(action=action).status_code for action in ("wrong", "also wrong", "sale")] == [400, 400, 201]


@pytest.mark.parametrize("way", ["key", "both", "pass-through with a key"])
def test_one_key_with_another_pos_tid_is_a_conflict(broker, way):
    payer = Payer(broker, way)
    expect(payer.pay(), 201)
    problem(payer.pay(pos_tid="other"), 409, "idempotency_conflict")
    assert broker.sims.mcash.ledger["payments"] == 1


def test_one_pos_tid_under_another_key_is_the_same_payment(broker):
    payer = Payer(broker, "both")
    unanswered(broker, payer)
    broker.switches.expired_token = True
    problem(payer.pay(headers={"Idempotency-Key": "other"}), 502, "outcome_unknown")


def test_two_users_with_one_key_make_two_payments(broker):
    ids = {expect(Payer(broker, user=user).pay(), 201)["id"] for user in ("user-1", "user-2")}
    assert len(ids) == broker.sims.mcash.ledger["payments"] == 2


def test_pos_tid_is_derived_as_it_always_was(broker):
    paid = expect(Payer(broker).pay(), 201)
    owner = broker.items(Table.CONNECTIONS)[0]["owner"]["S"]
    assert broker.sims.mcash.requests[paid["id"]]["pos_tid"] == derived_id("mcash.main", owner, "k")


def test_a_key_from_before_the_upgrade_neither_pays_again_nor_is_refused(broker):
    payer = Payer(broker)
    first = expect(payer.pay(), 201)
    as_format_1(broker)
    problem(payer.pay(pos_tid="other"), 409, "idempotency_conflict")
    assert expect(payer.pay(), 201) == first
    as_format_1(broker)
    broker.clock.advance(2 * 86400)
    problem(payer.pay(), 502, "outcome_unknown")
    assert broker.sims.mcash.ledger["payments"] == 1


@pytest.mark.parametrize("way", ["key", "pos_tid"])
def test_after_erasure_a_repeat_does_not_pay_and_a_capture_is_still_ours(broker, way):
    payer = Payer(broker, way)
    paid = expect(payer.pay(), 201)
    expect(payer.phone.call("DELETE", "/v1/connections"), 204)
    problem(payer.pay(), 502, "outcome_unknown")
    problem(Payer(broker, way).pay(), 409, "idempotency_conflict")
    expect(payer.server.call("PUT", f"{MCASH}/merchant/payment_request/{paid['id']}/", {"action": "capture"}), 204)
    captured = broker.events("callback.received")[-1]["detail"]
    assert (captured["event"], captured["connection_id"]) == ("payment_captured", payer.connection)
    assert "owner" not in captured and broker.sims.mcash.ledger["payments"] == 1


def test_a_rename_keeps_keys_references_and_callbacks(broker):
    held, payer = broker.hold_callbacks(), Payer(broker)
    unanswered(broker, payer)
    broker.deliver(held[0])
    renamed = rename(broker)
    paid = expect(payer.pay(renamed), 201)
    expect(payer.server.call("PUT", f"{renamed}/merchant/payment_request/{paid['id']}/", {"action": "capture"}), 204)
    for callback in held:
        expect(broker.deliver(callback), 200)
        read = payer.server.get(f"{renamed}/callbacks/{json.loads(callback.body)['meta']['id']}")
        assert expect(read, 200)["connection_id"] == payer.connection
    assert (broker.sims.mcash.ledger["payments"], len(broker.items(Table.CALLBACKS))) == (1, 2)


def test_a_rename_keeps_a_permissions_key_and_callback(broker):
    flow = broker.ask_permission(pos_tid="t")
    renamed = rename(broker)
    broker.answer_permission(flow)
    again = broker.ask_permission(renamed, pos_tid="t")
    assert (again["id"], again["status"]) == (flow["id"], "completed")


def test_a_customers_token_goes_to_no_other_origin(broker):
    payer, seen = Payer(broker), []
    with closing(web.Server(lambda request: seen.append(request) or web.Response(201))) as other:
        broker.configure("mcash.main", merchant_endpoint=f"{other.url}/merchant/v1")
        assert "moved_from" in problem(payer.pay(), 503, "not_configured") and seen == []
        broker.configure("mcash.main", moved_from=[broker.sims.mcash.url])
        assert payer.pay().status_code == 201 and len(seen) == 1


def test_a_payment_is_not_sent_unless_its_attempt_is_stored(broker):
    payer = Payer(broker)
    broker.around = failing("dynamodb", "PutItem")
    problem(payer.pay(), 503, "service_unavailable")
    broker.around = healthy
    assert broker.sims.mcash.ledger["payments"] == 0 and payer.pay().status_code == 201


def test_a_server_acting_for_one_user_does_not_read_anothers_callback(broker):
    Payer(broker).pay()
    path = f"{MCASH}/callbacks/{broker.events('callback.received')[0]['detail']['callback_id']}"
    servers = [broker.app("server", "backend", user) for user in ("user-1", None, "user-2")]
    assert [server.get(path).status_code for server in servers] == [200, 200, 404]
