import base64
import json
from urllib.parse import quote

import httpx
import pytest

from tests.support.harness import BERLIN, RETURN, answer, changed, lose_reply, problem, say, watch
from token_broker_tools import web
from token_broker_tools.configuration.compiler import InvalidConfig
from token_broker_tools.configuration.inventory import providers_of
from token_broker_tools.demo import samples
from token_broker_tools.demo.app import expect
from token_broker_tools.simulators.bank_links import Dialect

REDIRECT, DECOUPLED, TWO_STEP, METADATA, TOKEN = (
    f"/v1/psd2/{name}" for name in ("redirect", "decoupled", "twostep", "metadata", "token")
)
AIS, PIS = {"service": "AIS", "resource": samples.CONSENT}, {"service": "PIS", "resource": samples.PAYMENT}
PROMPT = {"decoupled": True, "psu_id": "anna"}


def finished(broker, name, **fields):
    """The loop that docs/psd2.md gives."""
    app, bank = broker.server, f"/v1/psd2/{name}"
    flow = app.start(bank, **fields)
    for _ in range(3):
        if "authorize_url" in flow:
            flow = expect(app.complete(bank, flow, app.ticket(flow)), 200)
        elif flow["status"] == "pending":
            assert "bank's app" in flow["message"]
            app.consent(f"{getattr(broker.sims, name).browser_url}/consent/{flow['resource_id']}")
            flow = expect(app.get(f"{bank}/flows/{flow['id']}"), 200)
    return flow


def with_links(make):
    """The simulator's reply to a creation, with the links that `make(request, links)` adds."""

    def reply(request, proceed):
        body = json.loads(proceed(request).body)
        return web.json_response(body | {"_links": body["_links"] | make(request, body["_links"])}, 201)

    return reply


def come_back(broker, flow, uri, bank=REDIRECT):
    return broker.phone.complete(bank, flow, broker.phone.come_back(uri))


@pytest.mark.parametrize(
    ("name", "dialect", "settings", "fields"),
    [
        ("redirect", None, {}, {}),
        ("redirect", Dialect(pre_step="application", explicit=True), {"pre_step": "application"}, {}),
        ("redirect", Dialect(confirmation=True), {}, {}),
        ("decoupled", None, {}, PROMPT),
        ("twostep", None, {}, {}),
        ("twostep", Dialect("decoupled", "user"), {}, {}),
        ("metadata", None, {}, {}),
        ("metadata", Dialect("oauth", confirmation=True), {"approach": "oauth", "pre_step": "none"}, {}),
        ("token", None, {}, {}),
    ],
)
def test_each_approach_reads_pays_and_signs_a_basket(broker, name, dialect, settings, fields):
    bank = getattr(broker.sims, name)
    bank.dialect = dialect or bank.dialect
    if settings:
        broker.configure(f"psd2.{name}", **settings)
    flow = finished(broker, name, **({"service": "AIS"} if name == "token" else AIS), **fields)
    assert expect(broker.phone.get(f"/v1/psd2/{name}/connections/{flow['connection']['id']}/api/v1/accounts"), 200)
    flow = finished(broker, name, **PIS, **fields)
    assert (flow["status"], flow["payment"]["status"], bank.ledger["payments"]) == ("completed", "ACSP", 1)
    member = broker.server.start(f"/v1/psd2/{name}", **PIS, for_basket=True, **fields)
    if "authorize_url" in member:  # the login
        member = expect(broker.server.complete(f"/v1/psd2/{name}", member, broker.server.ticket(member)), 200)
    basket = finished(broker, name, service="SBS", resource={"paymentIds": [member["resource_id"]]}, **fields)
    assert (basket["status"], bank.ledger["payments"]) == ("completed", 2)
    assert expect(broker.server.get(f"/v1/psd2/{name}/flows/{member['id']}"), 200)["status"] == "completed"


def test_the_two_uris_have_different_secrets_and_the_app_sees_neither(broker):
    seen = watch(broker.sims.redirect, "/consents")
    flow = broker.phone.start(REDIRECT, **AIS, psu_id="anna", psu_corporate_id="acme")
    headers = seen[0].headers
    success, failure = (
        httpx.URL(headers[each]).params["state"] for each in ("tpp-redirect-uri", "tpp-nok-redirect-uri")
    )
    assert success != failure and not any(part in str(flow) for part in f"{success}.{failure}".split("."))
    assert (headers["psu-id"], headers["psu-corporate-id"]) == ("anna", "acme")
    broker.phone.consent(flow["authorize_url"])  # the victim approves, and the browser never comes back
    guessed = headers["tpp-nok-redirect-uri"].rpartition(".")[0]
    assert expect(broker.phone.get(f"{REDIRECT}/flows/{flow['id']}"), 200)["status"] == "pending"
    assert expect(come_back(broker, flow, guessed), 200)["status"] == "pending"
    assert expect(come_back(broker, flow, headers["tpp-nok-redirect-uri"]), 200)["status"] == "denied"
    assert expect(broker.phone.get("/v1/connections"), 200)["connections"] == []


@pytest.mark.parametrize(
    ("fields", "said", "ending"),
    [
        (AIS, {"consentStatus": "received"}, "pending"),
        (AIS, {"consentStatus": "approved"}, "pending"),
        (AIS, {"consentStatus": "rejected"}, "denied"),
        (PIS, {"transactionStatus": "DONE"}, "pending"),
        (PIS, {"transactionStatus": "ACTC"}, "pending"),
        (PIS, {"transactionStatus": "RJCT"}, "denied"),
    ],
)
def test_the_success_uri_connects_only_if_the_bank_agrees(broker, fields, said, ending):
    seen = watch(broker.sims.redirect)
    flow = broker.phone.start(REDIRECT, **fields)
    answer(broker.sims.redirect, "/status", say(200, said))
    assert expect(come_back(broker, flow, seen[0].headers["tpp-redirect-uri"]), 200)["status"] == ending


def test_a_payment_is_denied_only_if_the_bank_shows_that_it_was_not_made(broker):
    flow = broker.phone.start(REDIRECT, **PIS)
    done = expect(broker.phone.complete(REDIRECT, flow, broker.phone.ticket(flow, "cancel")), 200)
    assert (done["status"], done["payment"]["status"]) == ("denied", "RJCT")
    seen = watch(broker.sims.redirect)
    flow = broker.phone.start(REDIRECT, **PIS)
    broker.phone.consent(flow["authorize_url"])
    problem(come_back(broker, flow, seen[0].headers["tpp-nok-redirect-uri"]), 502, "outcome_unknown")


@pytest.mark.parametrize("status", ["RCVD", "ACTC"])
def test_a_failure_return_is_no_denial_where_only_the_authorisation_shows_the_approval(broker, status):
    seen = answer(broker.sims.redirect, "transfers", changed(transactionStatus=status))
    flow = broker.phone.start(REDIRECT, **PIS)
    broker.phone.consent(flow["authorize_url"])
    answer(broker.sims.redirect, "/status", say(200, {"transactionStatus": status}))
    reply = come_back(broker, flow, seen[0].headers["tpp-nok-redirect-uri"])
    assert "payment.status" in problem(reply, 502, "outcome_unknown")


@pytest.mark.parametrize(
    "hide",
    [
        lambda uri: quote(quote(uri, safe="")),
        lambda uri: "e30." + base64.urlsafe_b64encode(f"x{uri}".encode()).decode(),
    ],
)
def test_a_link_that_shows_the_success_uri_is_refused_until_the_risk_is_accepted(broker, hide):
    def copying(request, links):
        return {"scaRedirect": f"{links['scaRedirect']['href']}?back={hide(request.headers['tpp-redirect-uri'])}"}

    answer(broker.sims.redirect, "/consents", with_links(copying))
    detail = problem(broker.phone.post(f"{REDIRECT}/flows", RETURN | AIS), 503, "not_configured")
    assert "accept_unbound_redirect" in detail
    broker.configure("psd2.redirect", accept_unbound_redirect=True)
    assert broker.phone.connect(REDIRECT, **AIS)["status"] == "completed"
    warnings = providers_of(broker.sandbox.load_config(broker.document))["psd2.redirect"].warnings()
    assert [key for key, _, _ in warnings] == ["accept_unbound_redirect"]


def test_a_bank_that_is_known_to_be_unbound_is_not_called(broker):
    broker.configure("psd2.redirect", unbound_redirect=True)
    seen = watch(broker.sims.redirect)
    problem(broker.phone.post(f"{REDIRECT}/flows", RETURN | PIS), 503, "not_configured")
    assert seen == []


def test_an_id_must_be_the_owners_and_anothers_approval_of_it_connects_nothing(broker):
    first = broker.phone.start(REDIRECT, **AIS)
    named = {"service": "AIS", "resource_id": first["resource_id"]}
    for app, body in ((broker.app("user-2"), named), (broker.phone, named | {"resource_id": "unknown"})):
        problem(app.post(f"{REDIRECT}/flows", RETURN | body), 403, "resource_not_owned")
    seen = watch(broker.sims.redirect, "/authorisations")
    second = broker.phone.start(REDIRECT, **named)
    broker.phone.consent(first["authorize_url"])  # by someone to whom the first link was forwarded
    assert expect(come_back(broker, second, seen[0].headers["tpp-redirect-uri"]), 200)["status"] == "pending"
    assert expect(broker.phone.complete(REDIRECT, second, broker.phone.ticket(second)), 200)["status"] == "completed"


@pytest.mark.parametrize("link", ["scaOAuth", "confirmation", "token_endpoint", "startAuthorisation"])
def test_a_link_to_a_host_that_is_not_configured_gets_no_request(broker, link):
    reached = []
    decoy = web.Server(
        lambda request: (reached.append(request), web.Response(404))[1], tls=broker.sims.authority.server_context()
    )
    try:
        if link == "token_endpoint":
            answer(broker.sims.metadata, "openid-configuration", changed(token_endpoint=decoy.url))
        else:
            path = "/consents" if link == "startAuthorisation" else "/authorisations"
            answer(broker.sims.metadata, path, with_links(lambda *_: {link: f"{decoy.url}/x"}))
        detail = problem(broker.phone.post(f"{METADATA}/flows", RETURN | AIS), 502, "provider_reply_invalid")
        assert link in detail and "link_hosts" in detail and reached == []
        if link == "scaOAuth":
            broker.configure("psd2.metadata", link_hosts=[decoy.url.removeprefix("https://")])
            broker.phone.post(f"{METADATA}/flows", RETURN | AIS)
            assert len(reached) == 1
    finally:
        decoy.close()


@pytest.mark.parametrize(
    ("links", "cause"),
    [
        ({"scaRedirect": "http://bank.invalid/page"}, "HTTPS"),
        ({"scaRedirect": "javascript:alert(1)"}, "HTTPS"),
        ({"scaRedirect": "https://bank.invalid\\@other.invalid/"}, "plain URL"),
        ({"scaOAuth": "https://["}, "plain URL"),
        ({"startAuthorisationWithPsuAuthentication": "/v1/x"}, "embedded"),
        ({}, "no way to approve"),
    ],
)
def test_a_reply_that_leads_nowhere_is_a_clear_error(broker, links, cause):
    answer(broker.sims.redirect, "/consents", changed(_links=links))
    assert cause in problem(broker.phone.post(f"{REDIRECT}/flows", RETURN | AIS), 502, "provider_reply_invalid")


def test_endpoints_that_were_named_for_one_resource_also_refresh(broker):
    broker.sims.metadata.dialect.pre_step = "none"
    broker.configure("psd2.metadata", pre_step="none", token_endpoint="/wrong")
    accounts = broker.accounts_of(broker.phone, METADATA)
    broker.clock.advance(3600)
    expect(broker.phone.get(accounts), 200)
    assert broker.sims.metadata.ledger["refreshes"] == 1


def test_a_redirect_link_that_is_an_oauth_request_gets_pkce_and_keeps_its_redirect_uri(broker):
    def ready(request, _links):
        query = {"response_type": "code", "redirect_uri": request.headers["tpp-redirect-uri"]}
        return {"scaRedirect": str(httpx.URL("https://bank.invalid/page", params=query))}

    answer(broker.sims.redirect, "/consents", with_links(ready))
    flow = broker.phone.start(REDIRECT, **AIS)
    query = httpx.URL(flow["authorize_url"]).params
    seen = answer(broker.sims.redirect, "/token", say(200, {"access_token": "t"}))
    done = come_back(broker, flow, f"{query['redirect_uri']}&code=c&state={query['state']}")
    assert expect(done, 200)["status"] == "completed" and query["code_challenge"]
    assert seen[0].form["redirect_uri"] == query["redirect_uri"]


def test_the_applications_token_is_kept_and_replaced_once_it_is_refused(broker):
    for _ in range(2):
        broker.phone.start(METADATA, **AIS)
    answer(broker.sims.metadata, "/consents", say(401, {"tppMessages": [{"code": "TOKEN_EXPIRED"}]}), times=1)
    broker.phone.start(METADATA, **AIS)
    assert broker.sims.metadata.ledger["application tokens"] == 2


def test_a_payment_is_not_completed_until_the_bank_has_taken_its_confirmation(broker):
    def asking(request, _links):
        return {"confirmation": {"href": f"{request.path}/1/authorisations/1"}}

    answer(broker.sims.berlin, "transfers", with_links(asking))
    first = broker.phone.start(BERLIN, **PIS)
    again = broker.phone.start(BERLIN, service="PIS", resource_id=first["resource_id"])
    for flow in (first, again):
        ticket = broker.phone.ticket(flow)
        broker.sims.berlin.resources[flow["resource_id"]].approved = False
        seen = answer(broker.sims.berlin, "/authorisations/1", say(400, {"tppMessages": [{"code": "SCA_INVALID"}]}))
        problem(broker.phone.complete(BERLIN, flow, ticket), 502, "outcome_unknown")
        assert [(each.method, each.headers["authorization"][:13]) for each in seen] == [("PUT", "Bearer access")]


@pytest.mark.parametrize(
    "refusal", [say(400, {"tppMessages": [{"code": "SCA_INVALID"}]}), say(200, {"scaStatus": "failed"})]
)
def test_a_status_that_has_only_moved_on_does_not_stand_for_a_confirmation(broker, refusal):
    links = {"scaRedirect": "https://bank.invalid/page", "confirmation": "/v1/confirmations/1"}
    created = {"paymentId": "p1", "transactionStatus": "RCVD", "_links": links}
    replies = {"POST": say(201, created), "PUT": refusal, "GET": say(200, {"transactionStatus": "ACTC"})}
    seen = answer(broker.sims.redirect, "", lambda request, _: replies[request.method]())
    flow = broker.phone.start(REDIRECT, **PIS)
    problem(come_back(broker, flow, f"{seen[0].headers['tpp-redirect-uri']}&code=c"), 502, "outcome_unknown")


def test_a_confirmation_whose_reply_was_lost_still_completes(broker):
    broker.sims.redirect.dialect.confirmation = True
    flow = broker.phone.start(REDIRECT, **PIS)
    ticket = broker.phone.ticket(flow)
    answer(broker.sims.redirect, "", lose_reply, times=1)
    problem(broker.phone.complete(REDIRECT, flow, ticket), 503, "provider_unavailable")
    assert expect(broker.phone.complete(REDIRECT, flow, ticket), 200)["status"] == "completed"


def test_the_state_can_go_in_the_link_where_a_code_binds_the_flow(broker):
    broker.configure("psd2.redirect", state_in_link=True, confirmation_parameter="otp")
    problem(broker.phone.post(f"{REDIRECT}/flows", RETURN | AIS), 503, "not_configured")
    broker.sims.redirect.dialect.confirmation = True
    flow = broker.phone.start(REDIRECT, **AIS)
    back = broker.phone.consent(flow["authorize_url"]).replace("confirmationCode", "otp")
    state = httpx.URL(flow["authorize_url"]).params["state"]
    assert expect(come_back(broker, flow, f"{back}&state={state}"), 200)["status"] == "completed"


def test_the_first_trips_ticket_can_be_repeated_and_creates_one_payment(broker):
    flow = broker.phone.start(TWO_STEP, **PIS)
    assert not flow.keys() & {"payment", "resource_id"}
    ticket = broker.phone.ticket(flow)
    first, again = (expect(broker.phone.complete(TWO_STEP, flow, ticket), 200) for _ in "12")
    assert first == again and first["status"] == "pending" and first["authorize_url"] != flow["authorize_url"]
    assert broker.sims.twostep.ledger["PIS created"] == 1
    broker.clock.advance(601)
    problem(broker.phone.complete(TWO_STEP, flow, ticket), 502, "outcome_unknown")


def test_a_flow_that_never_learnt_its_payments_id_does_not_advise_waiting_for_its_status(broker):
    broker.sims.twostep.dialect.explicit = True
    flow = broker.phone.start(TWO_STEP, **PIS)
    ticket = broker.phone.ticket(flow)
    answer(broker.sims.twostep, "/authorisations", say(503))
    problem(broker.phone.complete(TWO_STEP, flow, ticket), 503, "provider_unavailable")
    broker.clock.advance(1300)
    detail = problem(broker.phone.complete(TWO_STEP, flow, ticket), 502, "outcome_unknown")
    assert "transactions" in detail and "payment.status" not in detail


def test_a_login_for_a_payment_that_is_made_already_finds_out_its_status(broker):
    made = finished(broker, "twostep", **PIS)
    again = finished(broker, "twostep", service="PIS", resource_id=made["resource_id"])
    assert (again["status"], again["payment"]["status"]) == ("completed", "ACSC")
    assert broker.sims.twostep.ledger["payments"] == 1


def test_an_explicit_start_that_the_bank_says_is_a_prompt_is_treated_as_one(broker):
    links = {"startAuthorisationWithPsuIdentification": "/v1/payments/x/p1/authorisations"}
    created = say(201, {"paymentId": "p1", "_links": links}, ASPSP_SCA_Approach="DECOUPLED")

    def bank(request, _):
        return web.Response(wire=[]) if request.path.endswith("/authorisations") else created()

    seen, unasked = answer(broker.sims.redirect, "", bank), RETURN | PIS | {"psu_id": "anna"}
    problem(broker.phone.post(f"{REDIRECT}/flows", unasked), 403, "trusted_only")
    assert len(seen) == 1
    problem(broker.server.post(f"{REDIRECT}/flows", unasked), 502, "outcome_unknown")


def test_a_prompt_is_for_the_apps_that_may_push_one(broker):
    broker.configure("psd2.decoupled", decoupled_apps=None)
    problem(broker.phone.post(f"{DECOUPLED}/flows", AIS | PROMPT), 403, "trusted_only")
    assert not broker.sims.decoupled.ledger["prompts"]
    unasked = RETURN | AIS | {"psu_id": "anna"}
    problem(broker.phone.post(f"{DECOUPLED}/flows", unasked), 403, "trusted_only")
    flow = expect(broker.server.post(f"{DECOUPLED}/flows", unasked), 201)
    assert flow["message"] and "bank's app" not in str(broker.everything_stored())
    seen, path = watch(broker.sims.decoupled, "/status"), f"{DECOUPLED}/flows/{flow['id']}"
    assert expect(broker.server.get(path), 200)["status"] == "pending"
    broker.clock.offset -= 60  # however slow this machine is, the next read is too soon
    broker.server.consent(f"{broker.sims.decoupled.browser_url}/consent/{flow['resource_id']}", "cancel")
    assert expect(broker.server.get(path), 200)["status"] == "pending" and len(seen) == 1
    broker.clock.advance(62)
    assert expect(broker.server.get(path), 200)["status"] == "denied"


def test_a_start_that_does_not_fit_its_bank_names_the_field(broker):
    for bank, body, named in (
        (DECOUPLED, AIS | {"decoupled": True}, "psu_id"),
        (DECOUPLED, AIS | PROMPT | {"psu_id": "a\r\nb"}, "psu_id"),
        (BERLIN, AIS | PROMPT, "approach"),
        (REDIRECT, AIS, "return_uri"),
        (REDIRECT, RETURN | {"service": "AIS"}, "resource"),
        (REDIRECT, RETURN | {"service": "AIS", "resource_id": "1", "for_basket": True}, "for_basket"),
        (TOKEN, RETURN | AIS, "resource"),
    ):
        assert named in problem(broker.server.post(f"{bank}/flows", body), 400, "invalid_request")


@pytest.mark.parametrize(
    ("settings", "key"),
    [
        ({"client_auth": "basic"}, "client_secret"),
        ({"signature_required": True}, "signing_certificate"),
        ({"key_id": "{subject}"}, "key_id"),
        ({"pre_step": "user", "scope_template": "AIS:{id}"}, "scope_template"),
        ({"link_hosts": ["https://bank.example"]}, "link_hosts"),
        ({"paths": {"acounts": "/v2"}}, "paths.acounts"),
    ],
)
def test_a_setting_that_cannot_work_fails_the_build(sandbox, settings, key):
    document = sandbox.builtin.document()
    document["psd2"]["redirect"] |= settings
    with pytest.raises(InvalidConfig, match=f"psd2.redirect.{key}"):
        sandbox.load_config(document)
