"""Pushed and signed requests, signed answers, DPoP and rich authorization, against the simulator."""

import json

import httpx
import pytest

from tests.providers.oauth.steps import FAPI, attempt, claims_of, connection_of, disconnect
from tests.support.harness import RETURN, answer, changed, problem, say, watch
from token_broker.store.rows import Table
from token_broker_tools.demo.app import expect
from token_broker_tools.simulators import jose, pki

DETAILS = [{"type": "account_information", "accounts": [{"iban": "FI2112345600000785"}]}]


def wants_a_nonce(status):
    numbers = iter(range(100))
    return lambda *_: say(status, {"error": "use_dpop_nonce"}, DPoP_Nonce=f"nonce-{next(numbers)}")()


def test_the_browser_sees_only_the_client_and_a_reference(broker, fapi):
    flow = broker.phone.start(FAPI, login_hint="01017012345")
    assert httpx.URL(flow["authorize_url"]).params.keys() == {"client_id", "request_uri"}
    expect(broker.phone.complete(FAPI, flow, broker.phone.ticket(flow)), 200)
    assert fapi.last_request["login_hint"] == "01017012345" and fapi.last_request["dpop_jkt"] == fapi.proven_key


def test_requests_are_pushed_where_the_metadata_demands_it(broker, fapi):
    fapi.metadata["require_pushed_authorization_requests"] = True
    broker.configure("oauth.fapi", par=False)
    assert broker.phone.connect(FAPI)["status"] == "completed"


@pytest.mark.parametrize(
    ("reply", "status", "code", "cause"),
    [
        (say(400, {"error": "invalid_scope"}), 422, "provider_rejected_request", "invalid_scope"),
        (say(401, {"error": "invalid_client"}), 502, "client_rejected", "invalid_client"),
        (say(201, {"expires_in": 60}), 502, "provider_reply_invalid", "request_uri"),
        (say(404, b"<html>"), 502, "provider_reply_invalid", "404"),
        (say(503), 503, "provider_unavailable", "503"),
    ],
)
def test_a_failed_push_names_its_cause_and_leaves_no_flow(broker, fapi, reply, status, code, cause):
    answer(fapi, "/par", reply)
    assert cause in problem(broker.phone.post(f"{FAPI}/flows", RETURN), status, code)
    assert broker.items(Table.FLOWS, "flow") == []


def test_a_missing_par_endpoint_does_not_send_the_request_through_the_browser(broker, fapi):
    fapi.metadata["pushed_authorization_request_endpoint"] = "http://id.example/par"
    assert "par_endpoint" in problem(broker.phone.post(f"{FAPI}/flows", RETURN), 503, "not_configured")


def test_each_grant_has_its_own_key_and_a_call_costs_no_kms_operation(broker, fapi):
    first, second = (connection_of(broker.phone, FAPI) for _ in range(2))
    assert len({token.key for token in fapi.access_tokens.values()}) == 2
    expect(broker.phone.get(f"{first}/api/notes"), 200)
    broker.calls.clear()
    expect(broker.phone.get(f"{second}/api/notes?page=1"), 200)
    assert broker.calls == [("dynamodb", "GetItem"), ("provider", "/oauth.fapi/api/notes")]


def test_the_key_outlives_a_refresh_and_a_change_of_settings(broker, fapi):
    connection = connection_of(broker.phone, FAPI)
    broker.configure("oauth.fapi", dpop=False)
    broker.clock.advance(3600)
    expect(broker.phone.get(f"{connection}/api/notes"), 200)
    assert fapi.ledger["refreshes"] == 1 and len({token.key for token in fapi.access_tokens.values()}) == 1


def test_a_new_nonce_repeats_a_change_once_and_refreshes_nothing(broker, fapi):
    connection = connection_of(broker.phone, FAPI)
    for nonce in ("first", "second"):
        fapi.dpop_nonces["resource"] = nonce
        expect(broker.phone.post(f"{connection}/api/notes", {"text": nonce}), 201)
    assert (fapi.ledger["notes added"], fapi.ledger["refreshes"]) == (2, 0)


def test_a_nonce_on_a_successful_reply_is_used_next(broker, fapi):
    def announces(request, proceed):
        reply = proceed(request)
        if reply.status == 200:
            reply.headers["DPoP-Nonce"] = fapi.dpop_nonces["resource"] = f"after-{len(seen)}"
        return reply

    connection, seen = connection_of(broker.phone, FAPI), answer(fapi, "/notes", announces)
    for _ in range(3):
        expect(broker.phone.get(f"{connection}/api/notes"), 200)
    assert [claims_of(each.headers["dpop"]).get("nonce") for each in seen[2:]] == ["after-2", "after-3"]


def test_a_token_endpoint_that_wants_a_new_nonce_for_ever_is_asked_twice(broker, fapi):
    seen = answer(fapi, "/token", wants_a_nonce(400))
    assert "DPoP nonce" in problem(attempt(broker.phone, FAPI), 502, "provider_reply_invalid") and len(seen) == 2


@pytest.mark.parametrize(("path", "status"), [("/notes", 401), ("/token", 400)])
def test_endless_nonces_end_a_call_and_not_the_connection(broker, fapi, path, status):
    notes = f"{connection_of(broker.phone, FAPI)}/api/notes"
    broker.clock.advance(3600)
    seen = answer(fapi, path, wants_a_nonce(status))
    assert "DPoP nonce" in problem(broker.phone.get(notes), 502, "provider_reply_invalid") and len(seen) == 2
    fapi.intercept = None
    expect(broker.phone.get(notes), 200)


@pytest.mark.parametrize("token_type", ["Bearer", None])
def test_a_bearer_token_is_refused_and_revoked_where_dpop_is_set(broker, fapi, token_type):
    def as_bearer(request, proceed):
        reply = proceed(request)
        return changed(token_type=token_type)(request, lambda _: reply) if reply.status == 200 else reply

    answer(fapi, "/token", as_bearer)
    assert "bearer token, though DPoP is set" in problem(attempt(broker.phone, FAPI), 502, "provider_reply_invalid")
    broker.tick()
    assert fapi.ledger["revocations"] == 1


def test_client_credentials_are_bound_too(broker, fapi):
    for _ in range(2):
        expect(broker.server.get(f"{FAPI}/client/api/reports/logins"), 200)
    assert [bool(token.key) for token in fapi.access_tokens.values()] == [True]


def test_a_bound_token_is_not_handed_out(broker):
    broker.configure("oauth.fapi", hand_out=True)
    assert "DPoP key" in problem(broker.server.post(f"{connection_of(broker.phone, FAPI)}/token"), 403, "not_permitted")


def test_an_import_binds_the_refresh_token_to_a_new_key(broker, fapi):
    connection_of(broker.phone, FAPI)
    tokens = {"access_token": next(iter(fapi.access_tokens)), "refresh_token": next(iter(fapi.refresh_tokens))}
    alone = broker.server.post(f"{FAPI}/connections", {"access_token": tokens["access_token"]})
    assert "refresh_token" in problem(alone, 400, "invalid_request")
    imported, seen = expect(broker.server.post(f"{FAPI}/connections", tokens), 201), watch(fapi)
    expect(broker.server.get(f"{FAPI}/connections/{imported['id']}/api/notes"), 200)
    assert not any(tokens["access_token"] in each.headers.get("authorization", "") for each in seen)
    assert len({token.key for token in fapi.access_tokens.values()}) == 2


def test_details_keep_their_type_in_a_signed_request_and_the_granted_ones_are_kept_sealed(broker, fapi):
    def narrowed(request, proceed):
        reply = proceed(request)
        return changed(authorization_details=DETAILS)(request, lambda _: reply) if reply.status == 200 else reply

    fapi.client.signs_requests = True
    broker.configure("oauth.fapi", request_object=True, max_authentication_age_seconds=0)
    answer(fapi, "/token", narrowed)
    asked = [*DETAILS, {"type": "payment_initiation"}]
    flow = broker.phone.connect(FAPI, authorization_details=asked)
    assert json.loads(fapi.last_request["authorization_details"]) == asked and flow["authorization_details"] == DETAILS
    assert "FI2112345600000785" not in str(broker.everything_stored()) + broker.log.getvalue()
    assert expect(broker.phone.get(f"{FAPI}/flows/{flow['id']}"), 200)["authorization_details"] == DETAILS
    disconnect(broker, flow["connection"]["id"])
    assert "authorization_details" not in expect(broker.phone.get(f"{FAPI}/flows/{flow['id']}"), 200)


def test_details_need_a_type_that_the_section_allows(broker):
    broker.configure("oauth.fapi", authorization_details_types=["account_information"])
    for details, status, code in (
        ([{}], 400, "invalid_request"),
        (DETAILS[0], 400, "invalid_request"),
        ([{"type": "payment_initiation"}], 403, "not_permitted"),
    ):
        reply = broker.phone.post(f"{FAPI}/flows", RETURN | {"authorization_details": details})
        assert "authorization_details" in problem(reply, status, code)


def test_a_signed_refusal_is_a_denial(broker):
    broker.configure("oauth.fapi", response_mode="jwt")
    flow = broker.phone.start(FAPI)
    assert expect(broker.phone.complete(FAPI, flow, broker.phone.ticket(flow, "cancel")), 200)["status"] == "denied"


def test_a_plain_return_is_refused_where_answers_are_signed(broker, fapi):
    broker.configure("oauth.fapi", response_mode="jwt")
    flow = broker.phone.start(FAPI)
    link = httpx.URL(broker.phone.consent(flow["authorize_url"]))
    ticket = broker.phone.come_back(link.copy_with(params=claims_of(link.params["response"])))
    assert "not signed" in problem(broker.phone.complete(FAPI, flow, ticket), 502, "verification_failed")
    assert fapi.ledger["codes presented"] == 0


def test_another_flows_signed_answer_is_refused_beside_this_flows_state(broker, fapi):
    broker.configure("oauth.fapi", response_mode="jwt")
    mine, other = (broker.phone.start(FAPI) for _ in range(2))
    own, foreign = (httpx.URL(broker.phone.consent(each["authorize_url"])) for each in (mine, other))
    ticket = broker.phone.come_back(foreign.copy_add_param("state", claims_of(own.params["response"])["state"]))
    assert "`state`" in problem(broker.phone.complete(FAPI, mine, ticket), 502, "verification_failed")


def test_an_encrypted_answer_gets_an_error_page(broker):
    encrypted = jose.encrypt("text", pki.new_rsa_key().public_key())
    assert broker.http.get(f"{broker.url}/v1/return/oauth/fapi", params={"response": encrypted}).status_code == 400


def test_an_es256_key_is_published_before_it_signs_and_then_takes_over(broker, fapi):
    def trust_what_is_published():
        published = broker.http.get(f"{broker.url}{FAPI}/jwks").json()["keys"]
        assert {(each["crv"], each["alg"]) for each in published} == {("P-256", "ES256")}
        fapi.client.keys = [jose.ECKey.import_key(each).public_key for each in published]

    for name in ("curve-1", "curve-2"):
        broker.stack.create_key("oauth", name, "sign", "P-256")
    broker.configure("oauth.fapi", signing_algorithm="ES256", signing_keys=["kms:curve-1", "kms:curve-2"])
    trust_what_is_published()
    notes = f"{connection_of(broker.phone, FAPI)}/api/notes"
    for keys in (["kms:curve-2", "kms:curve-1"], ["kms:curve-2"]):
        broker.configure("oauth.fapi", signing_keys=keys)
        broker.clock.advance(3600)
        expect(broker.phone.get(notes), 200)
        trust_what_is_published()
    assert (fapi.ledger["refreshes"], len(fapi.client.keys)) == (2, 1)
