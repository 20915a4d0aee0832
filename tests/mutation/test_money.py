"""Rules about repeats that a mutant broke while the nearest tests passed."""

import json

import pytest

from tests.providers.mcash.test_payments import Payer, unanswered
from tests.providers.mcash.test_permissions import ask, callback_for, read
from tests.providers.worldline.test_guards import KEY, take, token_of
from tests.support.faults import healthy, inject
from tests.support.harness import MCASH, SETTLE, TRANSFER, answer, changed, lose_reply, problem, say
from token_broker.api.caller import owner_id
from token_broker.core import limits
from token_broker.core.identifiers import derived_id
from token_broker.store.rows import Table
from token_broker_tools.demo.app import expect
from token_broker_tools.sandbox.provisioning import ISSUER


def refuse_writes_after(broker, path, times):
    """Of the writes that follow the provider's answer. The SDK's own retries use up a few."""
    left = []

    def around(service, operation, proceed):
        if left and operation == "PutItem":
            return inject(left.pop(), service, proceed)
        if operation.endswith(path):
            left.extend(["refused"] * times)
        return proceed()

    broker.around = around


def test_a_payments_ids_are_derived_as_format_1_had_them(broker):
    payer, owner = Payer(broker), owner_id(ISSUER, "user-1")
    sent = broker.sims.mcash.requests[expect(payer.pay(), 201)["id"]]
    pos_tid = derived_id("mcash.main", owner, "k")
    ref = broker.runtime("McashMerchant").sealer.pseudonym(
        "mcash", "mcash.main", payer.connection, "token-broker", pos_tid
    )
    assert (sent["pos_tid"], sent["callback_uri"]) == (pos_tid, f"{broker.url}{MCASH}/callback/{ref}")
    assert len(broker.items(Table.FLOWS, "attempt")) == 1


def test_a_kind_uses_no_other_kinds_key(broker):
    Payer(broker).pay(), broker.ask_permission(pos_tid="t")
    contexts = (json.loads(body).get("EncryptionContext") for service, body in broker.sent if service == "kms")
    assert {context["kind"] for context in contexts if context} == {"mcash"}


@pytest.mark.parametrize("way", ["key", "both"])
def test_an_unknown_outcome_names_the_earlier_attempt_and_only_a_derived_pos_tid(broker, way):
    payer = Payer(broker, way)
    unanswered(broker, payer)
    answer(broker.sims.mcash, "/payment_request/", say(429))
    problem(payer.pay(), 503, "provider_unavailable")
    broker.clock.advance(2 * 86400)
    detail = problem(payer.pay(), 502, "outcome_unknown")
    assert detail.startswith("an earlier attempt") and ("its pos_tid" in detail) == (way == "both")


def test_a_first_unknown_outcome_has_the_actions_own_advice(broker):
    answer(broker.sims.settle, "/permission_request/", say(500))
    assert problem(ask(broker, SETTLE, pos_tid="t"), 502, "outcome_unknown").startswith("flow ")
    answer(broker.sims.worldline, "/transfer", lose_reply)
    assert "new key" in problem(broker.phone.post(TRANSFER, {}, headers=KEY), 502, "outcome_unknown")


def test_a_5xx_to_mcashs_permission_request_may_be_repeated_however_often(broker):
    answer(broker.sims.mcash, "/permission_request/", say(500))
    for _ in range(2):
        problem(ask(broker, pos_tid="t"), 503, "provider_unavailable")


def test_a_request_that_was_made_and_could_not_be_noted_is_not_made_again(broker):
    refuse_writes_after(broker, "/permission_request/", 12)
    problem(ask(broker, pos_tid="t"), 503, "service_unavailable")
    broker.around = healthy
    broker.clock.advance(30)
    expect(ask(broker, pos_tid="t"), 201)
    assert broker.sims.mcash.ledger["permissions"] == 1


@pytest.mark.parametrize("after", ["/tokens", "/transfer", "/permission_request/"])
def test_a_result_that_comes_only_once_outlasts_a_short_outage_of_the_table(broker, after):
    def send():
        return ask(broker) if "permission" in after else broker.phone.post(TRANSFER, {}, headers=KEY)

    refuse_writes_after(broker, after, 4)
    assert send().is_success
    broker.around = healthy
    assert send().is_success and broker.sims.worldline.ledger["payments"] <= 1


@pytest.mark.parametrize(("more", "status"), [(0, 200), (1, 502)])
def test_a_reply_is_kept_up_to_its_limit(broker, more, status):
    answer(broker.sims.worldline, "/transfer", say(200, b"x" * (limits.STORED_REPLY + more)))
    assert [broker.phone.post(TRANSFER, {}, headers=KEY).status_code for _ in range(2)] == [200, status]


@pytest.mark.parametrize("named_in", ["uri", "object"])
def test_a_callback_tells_a_flow_the_id_that_its_lost_reply_had(broker, named_in):
    held, settle = broker.hold_callbacks(), broker.sims.settle
    answer(settle, "/permission_request/", lose_reply)
    problem(ask(broker, SETTLE, pos_tid="t"), 502, "outcome_unknown")
    ((rid, sent),) = settle.requests.items()
    told = {"uri": (None, f"{settle.url}/permission_request/{rid}/outcome/"), "object": ({"rid": rid}, None)}[named_in]
    broker.deliver(settle.callback(sent["callback_uri"], "permission_request_answered", *told))
    assert expect(ask(broker, SETTLE, pos_tid="t"), 201)["resource_id"] == rid and held == []


def test_only_an_erased_flows_answer_loses_its_object(broker):
    flow, mcash = broker.ask_permission(), broker.sims.mcash
    ours = callback_for(broker, flow, "permission_request_answered", {"status": "fail"})
    others = mcash.callback(f"{broker.url}{MCASH}/callback/own", "permission_request_answered", {"status": "fail"})
    for callback in (ours, others):
        broker.deliver(callback)
        path = f"{MCASH}/callbacks/{json.loads(callback.body)['meta']['id']}"
        assert expect(broker.server.get(path), 200)["object"] == {"status": "fail"}
    assert read(broker, flow)["status"] == "denied"


@pytest.mark.parametrize(("age", "days", "kept"), [(60, 30, 30), (20 * 86400, 1, 21)])
def test_a_callback_is_kept_for_its_days_and_beyond_its_age_limit(broker, age, days, kept):
    broker.configure("mcash.main", callback_max_age_seconds=age, callback_retention_days=days)
    broker.deliver(broker.sims.mcash.signed(f"{broker.url}{MCASH}/callback", b"{}"))
    assert round((int(broker.items(Table.CALLBACKS)[0]["ttl"]["N"]) - broker.clock.now()) / 86400) == kept


@pytest.mark.parametrize(("fields", "life"), [({"expires_in": None}, 300), ({"number_of_retries": None}, 1000)])
def test_a_token_is_handed_out_until_just_before_its_end(broker, fields, life):
    answer(broker.sims.worldline, "/tokens", changed(**fields))
    token = token_of(broker.phone)
    broker.clock.advance(life - 60)
    assert token_of(broker.phone) == token
    broker.clock.advance(40)
    assert token_of(broker.phone) != token


def test_a_token_with_no_uses_is_refused(broker):
    answer(broker.sims.worldline, "/tokens", changed(number_of_retries=0))
    problem(take(broker.phone), 502, "provider_reply_invalid")


def test_a_pin_is_not_overridden_by_an_empty_field(broker):
    broker.configure("worldline.main.profiles.transfer", scopes=["S:POST:/v2/{mid}"], pins={"mid": "1"})
    path, form = (
        TRANSFER.replace("v1/transactions/transfer", "v2/1"),
        {"Content-Type": "application/x-www-form-urlencoded"},
    )
    assert [
        broker.raw("POST", path + query, form, body).status_code for query, body in (("?a.mid=", b""), ("", b"mid="))
    ] == [403, 403]


def test_one_key_at_two_providers_makes_two_requests(broker):
    first, second = (broker.ask_permission(base, KEY) for base in (MCASH, SETTLE))
    assert first["id"] != second["id"] and broker.sims.settle.ledger["permissions"] == 1


@pytest.mark.parametrize("reply", [say(201, {"id": "r1"}), say(201, Location="/permission_request/r1/")])
def test_a_requests_id_comes_in_the_body_or_in_the_location(broker, reply):
    answer(broker.sims.settle, "/permission_request/", reply)
    assert broker.ask_permission(SETTLE)["resource_id"] == "r1"
