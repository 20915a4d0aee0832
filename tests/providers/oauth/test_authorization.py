"""The request that the browser carries to the provider, and the answer that it carries back."""

import httpx
import pytest

from tests.providers.oauth.steps import OAUTH, attempt
from tests.support.harness import RETURN, problem
from token_broker_tools.demo.app import expect, form_on, ticket_in

FORM = {"Content-Type": "application/x-www-form-urlencoded"}


def test_each_flow_has_its_own_state_nonce_and_challenge(broker):
    first, second = (httpx.URL(broker.phone.start(OAUTH)["authorize_url"]).params for _ in range(2))
    assert {name for name in first if first[name] != second[name]} == {"state", "nonce", "code_challenge"}
    assert (first["code_challenge_method"], first["prompt"]) == ("S256", "consent")


def test_an_app_may_narrow_the_scopes_and_not_widen_them(broker, provider):
    flow = broker.phone.connect(OAUTH, scopes=["email"])
    assert provider.last_request["scope"] == "openid email" and "prompt" not in provider.last_request
    assert "email" in flow["identity"] and "name" not in flow["identity"]
    problem(broker.phone.post(f"{OAUTH}/flows", RETURN | {"scopes": ["reports"]}), 400, "invalid_scope")


def test_hints_and_extra_parameters_reach_the_provider(broker, provider):
    broker.configure("oauth.main", extra_parameters={"access_type": "offline", "prompt": "login consent"})
    broker.phone.connect(OAUTH, login_hint="maija+1@example.com", language="fi")
    sent = [provider.last_request[name] for name in ("access_type", "prompt", "login_hint", "ui_locales")]
    assert sent == ["offline", "login consent", "maija+1@example.com", "fi"]


def test_a_start_that_is_repeated_with_its_key_gives_the_same_flow(broker):
    def start(**fields):
        return broker.phone.post(f"{OAUTH}/flows", RETURN | fields, headers={"Idempotency-Key": "login-1"})

    assert expect(start(), 201) == expect(start(), 201)
    problem(start(scopes=["email"]), 409, "idempotency_conflict")


@pytest.mark.parametrize("mode", ["query", "form_post"])
@pytest.mark.parametrize(("decision", "status"), [("approve", "completed"), ("cancel", "denied")])
def test_the_users_answer_comes_back(broker, mode, decision, status):
    broker.configure("oauth.main", response_mode=mode)
    flow = broker.phone.start(OAUTH)
    back = broker.phone.follow(broker.phone.decide(flow["authorize_url"], decision))
    assert back.request.method == {"query": "GET", "form_post": "POST"}[mode]
    assert expect(broker.phone.complete(OAUTH, flow, ticket_in(back)), 200)["status"] == status


@pytest.mark.parametrize("decision", ["approve", "cancel"])
@pytest.mark.parametrize(("iss", "cause"), [("https://other.example", "other than the configured"), (None, "no `iss`")])
def test_an_answer_from_another_issuer_is_not_believed(broker, provider, decision, iss, cause):
    flow = broker.phone.start(OAUTH)
    link = httpx.URL(broker.phone.consent(flow["authorize_url"], decision))
    ticket = broker.phone.come_back(link.copy_set_param("iss", iss) if iss else link.copy_remove_param("iss"))
    assert cause in problem(broker.phone.complete(OAUTH, flow, ticket), 502, "verification_failed")
    assert provider.ledger["codes presented"] == 0


def test_iss_is_not_demanded_of_a_provider_that_does_not_promise_it(broker, provider):
    del provider.metadata["authorization_response_iss_parameter_supported"]
    assert expect(attempt(broker.phone), 200)["status"] == "completed"


def test_a_code_from_another_flow_fails_pkce(broker, provider):
    mine, theirs = broker.phone.start(OAUTH), broker.app("user-2").start(OAUTH)
    state = httpx.URL(mine["authorize_url"]).params["state"]
    injected = httpx.URL(broker.phone.consent(theirs["authorize_url"])).copy_set_param("state", state)
    problem(broker.phone.complete(OAUTH, mine, broker.phone.come_back(injected)), 502, "code_rejected")
    assert provider.ledger["exchanges"] == 0


@pytest.mark.parametrize(
    ("sent", "status", "cause"),
    [
        (lambda fields: {"json": fields}, 400, "must be a form"),
        (lambda fields: {"data": fields, "files": {"file": b""}}, 400, "must be a form"),
        (lambda fields: {"data": fields | {"padding": "x" * 65536}}, 413, "64 KiB"),
        (lambda fields: {"data": fields | {"code": "x" * 10241}}, 400, "10 KiB"),
        (lambda fields: {"data": fields, "params": {"code": "another"}}, 400, "given twice"),
        (lambda _: {"content": b"\xff\xfe", "headers": FORM}, 400, "state is unknown"),
    ],
    ids=["JSON", "multipart", "too large", "a long code", "two codes", "no form at all"],
)
def test_a_bad_posted_return_is_named_and_leaves_the_flow_usable(broker, sent, status, cause):
    broker.configure("oauth.main", response_mode="form_post")
    flow = broker.phone.start(OAUTH)
    page = broker.phone.decide(flow["authorize_url"])
    action, fields = form_on(page)
    before = broker.everything_stored()
    refused = broker.http.post(action, **sent(fields))
    assert refused.status_code == status and cause in refused.text and fields["code"] not in refused.text
    ticket = ticket_in(broker.phone.follow(page))
    assert broker.everything_stored() == before
    assert expect(broker.phone.complete(OAUTH, flow, ticket), 200)["status"] == "completed"
