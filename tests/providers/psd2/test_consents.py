import datetime

import pytest

from tests.support.harness import BERLIN, answer, changed, problem, say, watch
from token_broker_tools.demo import samples
from token_broker_tools.demo.app import expect

REDIRECT, TOKEN = "/v1/psd2/redirect", "/v1/psd2/token"
AIS = {"service": "AIS", "resource": samples.CONSENT}


def day(broker, ahead):
    return str(datetime.datetime.fromtimestamp(broker.clock.now() + ahead * 86400, datetime.UTC).date())


def disconnect(broker, flow):
    expect(broker.phone.call("DELETE", f"/v1/connections/{flow['connection']['id']}"), 204)
    broker.tick()


@pytest.mark.parametrize(
    ("name", "reply", "days"), [("berlin", None, 30), ("redirect", "shortened", 10), ("berlin", say(503), 30)]
)
def test_a_connection_ends_with_its_consent(broker, name, reply, days):
    bank, asked = f"/v1/psd2/{name}", samples.CONSENT | {"validUntil": day(broker, 30)}
    flow = broker.phone.start(bank, service="AIS", resource=asked)
    end = day(broker, days) if reply == "shortened" else asked["validUntil"]
    if reply:
        answer(
            getattr(broker.sims, name), flow["resource_id"], changed(validUntil=end) if reply == "shortened" else reply
        )
    done = expect(broker.phone.complete(bank, flow, broker.phone.ticket(flow)), 200)
    assert done["connection"]["expires_at"] == f"{end}T23:59:59Z"


def test_a_consent_is_deleted_with_its_last_connection_even_after_its_token_has_expired(broker):
    first = broker.phone.connect(BERLIN, **AIS)
    second, bank = broker.phone.connect(BERLIN, service="AIS", resource_id=first["resource_id"]), broker.sims.berlin
    disconnect(broker, first)
    assert (bank.ledger["AIS deleted"], bank.ledger["revocations"]) == (0, 1)
    broker.clock.advance(3600)
    disconnect(broker, second)
    assert bank.ledger["AIS deleted"] == 1 and all(grant.revoked for grant in bank.grants.values())


def test_a_payment_is_never_deleted(broker):
    seen = watch(broker.sims.redirect)
    disconnect(broker, broker.phone.connect(REDIRECT, service="PIS", resource=samples.PAYMENT))
    assert "DELETE" not in [each.method for each in seen]


def test_a_failed_deletion_does_not_delay_the_revocation(broker):
    flow = broker.phone.connect(BERLIN, **AIS)
    seen = answer(broker.sims.berlin, flow["resource_id"], say(503))
    disconnect(broker, flow)
    assert len(seen) == broker.sims.berlin.ledger["revocations"] == 1


def test_where_there_is_no_token_the_deletion_is_retried(broker):
    flow = broker.phone.connect(REDIRECT, **AIS)
    answer(broker.sims.redirect, flow["resource_id"], say(503), times=1)
    disconnect(broker, flow)
    broker.clock.advance(61)
    broker.tick()
    assert broker.sims.redirect.ledger["AIS deleted"] == 1


@pytest.mark.parametrize("name", ["magnet", "redirect", "token"])
def test_token_invalid_for_one_resource_does_not_end_a_valid_connection(broker, name):
    flow = broker.phone.connect(f"/v1/psd2/{name}", **({"service": "AIS"} if name == "token" else AIS))
    accounts = flow["connection"]["api_url"].removeprefix(broker.url) + "/v1/accounts"
    invalid = say(401, {"tppMessages": [{"code": "TOKEN_INVALID"}]})
    answer(getattr(broker.sims, name), "/balances", invalid)
    expect(broker.phone.get(f"{accounts}/savings/balances"), 401)
    expect(broker.phone.get(accounts), 200)
    answer(getattr(broker.sims, name), "", invalid)
    problem(broker.phone.get(f"{accounts}/savings/balances"), 409, "reauthorization_required")


def test_a_consent_with_no_token_can_be_taken_over(broker):
    consent = broker.app("earlier system").connect(REDIRECT, **AIS)["resource_id"]
    broker.sims.redirect.resources["old"] = broker.sims.redirect.resources[consent]
    body = {"service": "AIS", "resource_id": "old", "psu_id": "anna", "valid_until": day(broker, 20)}
    connection, seen = expect(broker.server.post(f"{REDIRECT}/connections", body), 201), watch(broker.sims.redirect)
    expect(broker.phone.get(f"{REDIRECT}/connections/{connection['id']}/api/v1/accounts"), 200)
    assert (connection["expires_at"][:10], seen[0].headers["psu-id"]) == (body["valid_until"], "anna")
    problem(broker.server.post(f"{REDIRECT}/connections", {"resource_id": consent}), 403, "resource_not_owned")
    for bank, wrong in (
        (REDIRECT, {}),
        (REDIRECT, body | {"valid_until": "2020-01-01"}),
        (REDIRECT, body | {"service": "PIS"}),
        (BERLIN, {"resource_id": "1"}),
        (TOKEN, {"resource_id": "1", "access_token": "t"}),
    ):
        problem(broker.server.post(f"{bank}/connections", wrong), 400, "invalid_request")
    assert "resource_id" not in expect(broker.server.post(f"{TOKEN}/connections", {"access_token": "t"}), 201)
