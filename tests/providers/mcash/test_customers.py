import pytest

from tests.support.harness import MCASH, RETURN, answer, changed, lose_reply, problem, say
from token_broker_tools.demo import samples
from token_broker_tools.demo.app import expect

EVERYTHING = ["openid", "email", "shipping_address", "fodselsnummer", "bankid"]


def connection(broker):
    return f"{MCASH}/connections/{broker.phone.connect(MCASH, scopes=EVERYTHING)['connection']['id']}"


def test_login_gives_a_verified_identity(broker):
    assert broker.phone.connect(MCASH, scopes=["openid"])["identity"]["iss"] == broker.sims.mcash.url


@pytest.mark.parametrize("changes", [{"at_hash": "x"}, {"azp": "x"}, {"aud": "x"}, {"iss": "x"}, {"exp": 1}])
def test_the_id_token_goes_through_the_shared_verifier(broker, changes):
    broker.sims.mcash.claim_changes = changes
    flow = broker.phone.start(MCASH, scopes=["openid"])
    assert next(iter(changes)) in problem(
        broker.phone.complete(MCASH, flow, broker.phone.ticket(flow)), 502, "verification_failed"
    )


def test_with_no_key_an_id_token_is_never_shown(broker):
    broker.configure("mcash.main", id_token_keys=None)
    flow = broker.phone.connect(MCASH, scopes=["openid"])
    assert flow["status"] == "completed" and "identity" not in flow and broker.events("identity.verified") == []


@pytest.mark.parametrize("scope", ["address", "phone", "email"])
def test_these_scopes_need_openid(broker, scope):
    assert "openid" in problem(broker.phone.post(f"{MCASH}/flows", RETURN | {"scopes": [scope]}), 400, "invalid_scope")
    problem(
        broker.server.post(f"{MCASH}/permission-requests", {"customer": "1", "scopes": [scope]}), 400, "invalid_scope"
    )


def test_a_connection_reads_the_four_endpoints_and_no_other(broker):
    api = f"{connection(broker)}/api"
    for path, field in (
        ("userinfo", "email"),
        ("scope/shipping_address", "country"),
        ("scope/personal_id/no/id", "id"),
        ("scope/personal_id/no/bankid", "id"),
    ):
        assert field in expect(broker.phone.get(f"{api}/oauth2/v1/{path}"), 200)
    problem(broker.phone.get(f"{api}/merchant/v1/ledger/"), 403, "path_not_allowed")
    answer(broker.sims.mcash, "/userinfo", changed(sub="other"))
    problem(broker.phone.get(f"{api}/oauth2/v1/userinfo"), 502, "verification_failed")
    broker.switches.expired_token = True
    problem(broker.phone.get(f"{api}/oauth2/v1/scope/shipping_address"), 409, "reauthorization_required")


@pytest.mark.parametrize(("fields", "headers"), [({"pos_tid": "t"}, {}), ({}, {"Idempotency-Key": "k"})])
def test_a_payment_has_the_token_as_customer_and_is_made_once(broker, fields, headers):
    path, mcash = f"{connection(broker)}/payment-requests", broker.sims.mcash
    answer(mcash, "/payment_request/", lose_reply, times=1)
    first, second = (
        expect(broker.server.post(path, samples.MCASH_PAYMENT | fields, headers=headers), 201) for _ in range(2)
    )
    assert first == second and mcash.ledger["payments"] == 1 and mcash.requests[first["id"]]["customer"] in mcash.grants
    assert "customer" not in expect(broker.server.get(f"{MCASH}/merchant/payment_request/{first['id']}/"), 200)


@pytest.mark.parametrize("fields", [{}, {"pos_tid": "t", "customer": "4700000000"}])
def test_a_payment_needs_an_id_and_takes_no_other_customer(broker, fields):
    problem(
        broker.server.post(f"{connection(broker)}/payment-requests", samples.MCASH_PAYMENT | fields),
        400,
        "invalid_request",
    )


def test_a_further_permission_has_the_token_as_customer_and_is_asked_once(broker):
    path, mcash = f"{connection(broker)}/permission-requests", broker.sims.mcash
    first, second = (
        expect(broker.server.post(path, {"scopes": ["bankid"]}, headers={"Idempotency-Key": "k"}), 201)
        for _ in range(2)
    )
    assert first == second and [each["customer"] in mcash.grants for each in mcash.requests.values()] == [True]


def test_one_key_pays_once_also_after_the_user_has_connected_anew(broker):
    def pay():
        path = f"{connection(broker)}/payment-requests"
        return broker.server.post(path, samples.MCASH_PAYMENT, headers={"Idempotency-Key": "k"}).status_code

    assert [pay(), pay()] == [201, 409] and broker.sims.mcash.ledger["payments"] == 1


def test_our_payments_callback_is_told_from_another_merchants_and_is_erased_with_its_owner(broker):
    base, mcash = connection(broker), broker.sims.mcash
    broker.server.post(f"{base}/payment-requests", samples.MCASH_PAYMENT | {"pos_tid": "t"})
    for path in ("callback", "callback/guessed"):
        broker.deliver(mcash.callback(f"{broker.url}{MCASH}/{path}", "payment_captured", {"pos_tid": "t"}))
    details = sorted((each["detail"] for each in broker.events("callback.received")), key=lambda each: each["event"])
    assert [each.get("connection_id") for each in details] == [base.rpartition("/")[2], None, None]
    ours = f"{MCASH}/callbacks/{details[0]['callback_id']}"
    assert expect(broker.server.get(ours), 200)["connection_id"] == details[0]["connection_id"]
    broker.phone.call("DELETE", "/v1/connections")
    problem(broker.server.get(ours), 404, "not_found")


def test_a_401_that_may_be_about_the_testbed_token_ends_no_connection(broker):
    api = f"{connection(broker)}/api/oauth2/v1/userinfo"
    broker.stack.put_secret("mcash", "testbed", b"s_1")
    broker.configure("mcash.main", testbed_token="secret:testbed")
    answer(broker.sims.mcash, "/userinfo", say(401), times=1)
    assert [broker.phone.get(api).status_code for _ in range(2)] == [401, 200]


@pytest.mark.parametrize("name", ["fodselsnummer", "bankid"])
def test_a_withheld_national_id_is_for_trusted_apps_wherever_it_is(broker, name):
    broker.configure("mcash.main", withheld_claims=[name, "email"])
    number, mcash = "00000000191", broker.sims.mcash
    mcash.claim_changes = {"fodselsnummer": number}
    answer(mcash, "/userinfo", changed(more={"identity_documentation": {"personal_number": number}}))
    flow = broker.phone.connect(MCASH, scopes=EVERYTHING)
    api = f"{MCASH}/connections/{flow['connection']['id']}/api/oauth2/v1"
    whole = [f"{api}/scope/personal_id/no/{end}" for end in ("id", "bankid")]
    for path in (f"{MCASH}/flows/{flow['id']}", f"{api}/userinfo", *whole):
        assert number in broker.server.get(path).text and number not in broker.phone.get(path).text
    assert "withheld_claims" in problem(broker.phone.get(whole[0]), 403, "trusted_only")
    assert expect(broker.phone.get(f"{api}/userinfo"), 200).keys() == {"sub", "more"}
    expect(broker.phone.get(f"{api}/scope/shipping_address"), 200)


def test_a_repeated_key_gets_its_result_after_the_connection_has_ended(broker):
    broker.configure("mcash.main", allow=["POST /oauth2/v1/change"])
    base, seen = connection(broker), answer(broker.sims.mcash, "/change", say(200, {"done": True}))

    def repeat():
        calls = (("api/oauth2/v1/change", {}), ("permission-requests", {"scopes": []}))
        return [broker.server.post(f"{base}/{path}", body, headers={"Idempotency-Key": "k"}) for path, body in calls]

    first = repeat()
    expect(broker.phone.call("DELETE", f"/v1/connections/{base.rpartition('/')[2]}"), 204)
    assert [expect(*each) for each in zip(repeat(), (200, 201), strict=True)] == [each.json() for each in first]
    assert len(seen) == 1


def test_a_key_does_not_give_a_phone_the_reply_that_the_server_got(broker):
    broker.configure("mcash.main", withheld_claims=["fodselsnummer"], allow=["POST /profile"])
    path = f"{MCASH}/connections/{broker.phone.connect(MCASH, scopes=[])['connection']['id']}/api/profile"
    seen, key = answer(broker.sims.mcash, "/profile", say(200, {"fodselsnummer": "1"})), {"Idempotency-Key": "k"}
    assert expect(broker.server.post(path, {}, headers=key), 200) == {"fodselsnummer": "1"}
    problem(broker.phone.post(path, {}, headers=key), 409, "idempotency_conflict")
    assert len(seen) == 1
