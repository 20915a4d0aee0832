"""Writes that lose a race, and the parts of a stored key. The rival's write is made in this process."""

import json

import pytest

from tests.devices.test_binding import bound
from tests.providers.mcash.test_payments import Payer
from tests.providers.mcash.test_permissions import ask, callback_for, read
from tests.providers.worldline.test_guards import KEY, token_of
from tests.support.harness import MAGNET, SETTLE, answer, changed, lose_reply, problem, say, watch
from tests.support.journeys.merchant import VIPPS
from tests.support.phone import LIST, Phone
from token_broker.api import proofs
from token_broker.api.caller import owner_id
from token_broker.core.identifiers import derived_id
from token_broker.providers.mcash.notices import payment_key
from token_broker.providers.worldline.settings import Settings
from token_broker.store.rows import Table
from token_broker_tools.demo.app import expect
from token_broker_tools.sandbox.provisioning import ISSUER

OWNER = owner_id(ISSUER, "user-1")


def before_the_first(broker, operations, rival):
    left = [rival]

    def around(_service, operation, proceed):
        if left and operation in operations:
            left.pop()()
        return proceed()

    broker.around = around
    return left


def touching(broker, table, kind):
    """A rival that writes the one row of that kind anew."""
    (item,) = broker.items(table, kind)
    return lambda: broker.put_item(table, item | {"rev": {"S": "newer"}})


def test_a_completion_that_loses_a_race_looks_again(broker):
    flow = broker.phone.start(MAGNET, service="AIS", resource_id="1")
    ticket = broker.phone.ticket(flow)
    left = before_the_first(broker, ["PutItem"], touching(broker, Table.FLOWS, "flow"))
    assert expect(broker.phone.complete(MAGNET, flow, ticket), 200)["connection"] and not left


def test_erasure_forgets_devices_that_change_under_it(broker):
    expect(broker.server.post("/v1/devices", {"jkt": Phone(broker).jkt}), 201)
    left = before_the_first(broker, ["DeleteItem"], touching(broker, Table.DEVICES, "devices"))
    expect(broker.server.call("DELETE", LIST), 204)
    assert broker.items(Table.DEVICES, "devices") == [] and not left


def test_erasure_leaves_a_newer_versions_row_and_says_so_after_erasing_the_rest(broker):
    broker.phone.connect(MAGNET, service="AIS", resource_id="1")
    (item,) = broker.items(Table.FLOWS, "flow")
    broker.put_item(Table.FLOWS, item | {"v": {"N": "999"}})
    assert broker.phone.call("DELETE", LIST).headers["broker-error"] == "unsupported_record"
    assert len(broker.items(Table.FLOWS, "flow")) == 1 and expect(broker.phone.get(LIST), 200)["connections"] == []


def test_a_mint_that_loses_the_race_for_the_lease_looks_again(broker):
    first = token_of(broker.phone)
    broker.clock.advance(3600)
    left = before_the_first(broker, ["PutItem"], touching(broker, Table.TOKENS, "token"))
    assert token_of(broker.phone) != first and not left


def test_a_mint_whose_process_died_is_waited_for_and_then_made_again(broker):
    claims = []
    answer(
        broker.sims.worldline,
        "/tokens",
        lambda request, proceed: claims.extend(broker.items(Table.TOKENS, "token")) or proceed(request),
    )
    token_of(broker.phone)
    assert int(claims[0]["ttl"]["N"]) > json.loads(claims[0]["data"]["S"])["lease"]["until"]
    broker.put_item(Table.TOKENS, claims[0])
    assert broker.phone.post("/v1/worldline/main/tokens", {"profile": "transfer"}).headers["retry-after"]
    assert len(claims) == 1
    broker.clock.advance(60)
    assert token_of(broker.phone) and len(claims) == 2


def test_a_worldline_token_is_stored_by_provider_profile_issuer_scopes_and_owner(broker):
    broker.configure("worldline.main.profiles.transfer", per_user=True)
    token_of(broker.phone)
    section = broker.runtime("WorldlineToken").config.settings("worldline.main", Settings)
    name = derived_id("worldline.main", "transfer", section.issuer, *section.profiles["transfer"].scopes, OWNER)
    assert [each["pk"]["S"] for each in broker.items(Table.TOKENS, "token")] == [f"worldline#token#{name}"]


def test_a_consents_owner_is_stored_by_bank_and_service_until_a_month_after_its_grant(broker):
    broker.configure("psd2.magnet", grant_lifetime_days=90)
    broker.phone.connect(MAGNET, service="AIS", resource_id="1")
    (item,) = broker.items(Table.CONNECTIONS, "resource")
    assert item["pk"]["S"] == f"psd2#resource#{derived_id('psd2.magnet', 'AIS', '1')}"
    assert round((int(item["ttl"]["N"]) - broker.clock.now()) / 86400) == 120


def test_a_used_proof_is_remembered_by_its_key_and_beyond_its_window(broker):
    phone, issued = bound(broker), int(broker.clock.now())
    expect(phone.get(LIST, headers={"DPoP": phone.proof(jti="1", iat=issued)}), 200)
    (item,) = broker.items(Table.DEVICES, "proof")
    assert int(item["ttl"]["N"]) > issued + proofs.WINDOW
    other = bound(broker)
    expect(other.get(LIST, headers={"DPoP": other.proof(jti="1")}), 200)
    expect(phone.get(LIST, headers={"DPoP": phone.proof(jti="2")}), 200)


@pytest.mark.parametrize(("cnf", "status"), [({"x5t#S256": "a"}, 200), ("jkt", 403), (["a"], 403)])
def test_a_token_that_is_bound_in_another_way_needs_a_registered_key_and_a_malformed_cnf_has_none(broker, cnf, status):
    phone = bound(broker)
    phone.token = broker.gateway.token("user-1", "mobile", {"cnf": cnf})
    assert phone.get(LIST, headers={"Authorization": f"Bearer {phone.token}"}).status_code == status


def test_a_lost_request_to_settle_that_has_expired_gives_its_flow_and_is_not_sent_again(broker):
    broker.hold_callbacks()
    answer(broker.sims.settle, "/permission_request/", lose_reply)
    problem(ask(broker, SETTLE, pos_tid="t", expires_in=60), 502, "outcome_unknown")
    broker.clock.advance(60 + 3600 + 1)
    assert expect(ask(broker, SETTLE, pos_tid="t", expires_in=60), 201)["status"] == "expired"
    assert broker.sims.settle.ledger["permissions"] == 1


def test_a_callback_that_loses_a_race_for_its_flow_looks_again(broker):
    flow = broker.ask_permission()
    callback = callback_for(broker, flow, "permission_request_answered", {"status": "fail"})
    left = before_the_first(broker, ["TransactWriteItems"], touching(broker, Table.FLOWS, "flow"))
    expect(broker.deliver(callback), 200)
    assert read(broker, flow)["status"] == "denied" and not left


def test_a_payments_ref_finds_it_only_at_its_own_provider():
    assert payment_key("mcash.main", "ref") != payment_key("mcash.settle", "ref")


def test_a_token_that_lives_less_than_the_margin_is_handed_out_for_half_its_life(broker):
    broker.configure("worldline.main", expiry_margin_seconds=60)
    answer(broker.sims.worldline, "/tokens", changed(expires_in=60))
    assert token_of(broker.phone) == token_of(broker.phone)


@pytest.mark.parametrize(
    ("method", "given", "body", "sent"),
    [
        ("POST", {}, b"{}", "application/json"),
        ("POST", {"Content-Type": "application/xml"}, b"<a/>", "application/xml"),
        ("GET", {}, b"", None),
    ],
)
def test_a_merchants_body_is_json_unless_it_says_otherwise(broker, method, given, body, sent):
    seen = watch(broker.sims.vipps, "/payments")
    broker.raw(method, VIPPS, broker.server.headers | given, body)
    assert [each.headers.get("content-type") for each in seen] == [sent]


def test_a_merchants_read_is_made_anew_whatever_its_key(broker):
    seen = answer(broker.sims.vipps, "/payments", say(200))
    for _ in range(2):
        expect(broker.server.get(VIPPS, headers={"Idempotency-Key": "k"}), 200)
    assert len(seen) == 2


def test_the_caller_who_mints_a_token_can_take_all_its_uses_and_leaves_none(broker):
    answer(broker.sims.worldline, "/tokens", changed(number_of_retries=3))
    assert token_of(broker.phone, 3) != token_of(broker.phone)


def test_a_payments_key_is_free_for_a_permission_request(broker):
    expect(Payer(broker).pay(), 201)
    assert broker.ask_permission(headers=KEY)["status"] == "pending"
