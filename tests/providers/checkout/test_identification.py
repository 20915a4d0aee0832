import pytest

from tests.support.faults import failing, healthy
from tests.support.harness import CHECKOUT, OP, RETURN, answer, changed, problem, watch
from token_broker.keys import material
from token_broker.store.rows import Table
from token_broker_tools.demo.app import expect
from token_broker_tools.simulators import jose, pki
from token_broker_tools.simulators.identity_broker import TEST_IDENTITY


def completion(broker, provider=CHECKOUT, **fields):
    flow = broker.phone.start(provider, **fields)
    return broker.phone.complete(provider, flow, broker.phone.ticket(flow))


@pytest.mark.parametrize(("provider", "name"), [(CHECKOUT, "checkout"), (OP, "op")])
def test_the_apps_choices_reach_the_provider_and_the_identity_comes_back(broker, provider, name):
    flow = broker.phone.connect(provider, idp="fi-test-b", language="sv", prompt="consent", purpose="weak")
    asked = getattr(broker.sims, name).last_request
    assert (asked["ftn_idp_id"], asked["ui_locales"], asked["prompt"]) == ("fi-test-b", "sv", "consent")
    assert asked["scope"] == "openid profile personal_identity_code weak"
    assert TEST_IDENTITY.items() <= flow["identity"].items() and "nonce" not in flow["identity"]


def test_with_no_idp_the_wall_is_the_providers_and_mandatory_scopes_are_added(broker):
    assert "name" not in broker.phone.connect(CHECKOUT, scopes=[])["identity"]
    assert broker.sims.checkout.last_request.keys() == {
        "client_id",
        "response_type",
        "redirect_uri",
        "scope",
        "state",
        "nonce",
    }


def test_a_purpose_costs_money_so_it_needs_the_configuration(broker):
    detail = problem(broker.phone.post(f"{CHECKOUT}/flows", RETURN | {"purpose": "strong"}), 403, "not_permitted")
    assert "checkout.main.purposes.strong" in detail
    problem(broker.phone.post(f"{CHECKOUT}/flows", RETURN | {"scopes": ["strong"]}), 400, "invalid_scope")
    problem(broker.phone.post(f"{CHECKOUT}/flows", RETURN | {"scopes": ["profile strong"]}), 400, "invalid_request")


@pytest.mark.parametrize("provider", [CHECKOUT, OP])
def test_cancellation_is_denied(broker, provider):
    broker.switches.cancel = True
    assert expect(completion(broker, provider), 200)["status"] == "denied"


@pytest.mark.parametrize("method", ["basic", "body"])
def test_the_secret_goes_by_basic_or_in_the_body_and_never_both(broker, method):
    broker.configure("checkout.main", client_auth=method)
    seen = watch(broker.sims.checkout, "/token")
    expect(completion(broker), 200)
    assert ("authorization" in seen[0].headers, "client_secret" in seen[0].form) == (
        method == "basic",
        method == "body",
    )


def test_the_wall_is_cached_for_each_language(broker):
    walls = [
        expect(broker.phone.get(f"{OP}/identity-providers{query}"), 200)
        for query in ("", "?lang=fi", "?lang=sv", "?lang=en")
    ]
    assert len({wall["isbConsent"] for wall in walls}) == broker.sims.op.ledger["walls"] == 3
    assert {"isbProviderInfo", "privacyNoticeText", "privacyNoticeLink"} < walls[0].keys()
    assert walls[0]["identityProviders"][0].keys() == {"name", "imageUrl", "ftn_idp_id"}
    assert broker.http.get(walls[0]["identityProviders"][0]["imageUrl"]).headers["content-type"] == "image/svg+xml"
    problem(broker.phone.get(f"{OP}/identity-providers?lang=de"), 400, "invalid_request")


def test_a_flaw_in_one_part_of_the_wall_does_not_hide_the_rest(broker):
    banks = [{"name": "A", "ftn_idp_id": "a", "imageUrl": False}, {"name": None, "ftn_idp_id": "b"}, None]
    flawed = changed(identityProviders=banks, disturbanceInfo={"header": "Down", "text": None}, isbIconUrl=[])
    answer(broker.sims.checkout, "/shop", flawed)
    wall = expect(broker.phone.get(f"{CHECKOUT}/identity-providers"), 200)
    assert (wall["identityProviders"], wall["disturbanceInfo"]["header"]) == (
        [{"name": "A", "ftn_idp_id": "a"}],
        "Down",
    )


def test_a_wall_without_its_mandatory_texts_is_refused(broker):
    answer(broker.sims.checkout, "/shop", changed(isbConsent=None))
    problem(broker.phone.get(f"{CHECKOUT}/identity-providers"), 502, "provider_reply_invalid")


@pytest.mark.parametrize("code", ["010594Y9021", "020516C903K", "010100-969P", "010101-011", "010170+999R"])
def test_identity_codes_pass_through_as_issued(broker, code):
    broker.sims.checkout.identity["personal_identity_code"] = code
    assert broker.phone.connect(CHECKOUT)["identity"]["personal_identity_code"] == code


def test_withheld_claims_reach_the_server_and_not_the_phone(broker):
    broker.configure("checkout.main", withheld_claims=["personal_identity_code"])
    flow = broker.phone.connect(CHECKOUT)
    read, profile = (
        f"{CHECKOUT}/flows/{flow['id']}",
        f"{CHECKOUT}/connections/{flow['connection']['id']}/api/oauth/profile",
    )
    assert "personal_identity_code" not in flow["identity"]
    for path in (read, profile):
        assert "Åäö" in broker.phone.get(path).text and "010170" not in broker.phone.get(path).text
        assert "010170" in broker.server.get(path).text
    problem(broker.app("server", "backend", "user-2").get(read), 404, "not_found")


def test_the_identity_is_kept_for_a_short_time(broker):
    broker.configure("broker", identity_lifetime_seconds=30)
    path = f"{CHECKOUT}/flows/{broker.phone.connect(CHECKOUT)['id']}"
    broker.clock.advance(31)
    assert "identity" not in expect(broker.server.get(path), 200)
    assert int(broker.items(Table.FLOWS, "flow")[0]["ttl"]["N"]) < broker.clock.now() + 600


def test_the_connection_opens_the_profile_and_nothing_else(broker):
    api = f"{CHECKOUT}/connections/{broker.phone.connect(CHECKOUT)['connection']['id']}/api"
    problem(broker.phone.get(f"{api}/oauth/token"), 403, "path_not_allowed")
    broker.switches.expired_token = True
    problem(broker.phone.get(f"{api}/oauth/profile"), 409, "reauthorization_required")


@pytest.mark.parametrize("kid", [None, "their-own-name", "thumbprint"])
def test_any_decryption_key_works_in_kms_or_as_a_pem(broker, kid):
    stored, checkout = pki.new_rsa_key(), broker.sims.checkout
    broker.stack.put_secret("checkout", "first-pair", material.private_pem(stored))
    broker.configure("checkout.main", decryption_keys=["kms:decrypt-b", "secret:first-pair", "kms:decrypt"])
    for key in (
        checkout.encryption_key,
        stored.public_key(),
        broker.sims.broker_key("checkout", "decrypt-b", "decrypt"),
    ):
        header = {} if kid is None else {"kid": jose.kid(key) if kid == "thumbprint" else kid}
        checkout.make_id_token = lambda claims, key=key, header=header: jose.encrypt(
            jose.sign(claims, checkout.signing_key), key, **header
        )
        assert expect(completion(broker), 200)["identity"]["given_name"] == "Åäö"


@pytest.mark.parametrize("algorithms", [{"alg": "RSA-OAEP-256", "enc": "A256GCM"}, {"enc": "A128GCM"}])
def test_kms_decrypts_each_allowed_algorithm(broker, algorithms):
    checkout = broker.sims.checkout
    checkout.make_id_token = lambda claims: jose.encrypt(
        jose.sign(claims, checkout.signing_key, alg="PS256"), checkout.encryption_key, **algorithms
    )
    assert "identity" in expect(completion(broker), 200)


def test_a_kms_outage_after_the_exchange_loses_no_identification(broker):
    broker.phone.connect(CHECKOUT)
    flow = broker.phone.start(CHECKOUT)
    ticket, broker.around = broker.phone.ticket(flow), failing("kms")
    problem(broker.phone.complete(CHECKOUT, flow, ticket), 503, "service_unavailable")
    broker.around = healthy
    assert "identity" in expect(broker.phone.complete(CHECKOUT, flow, ticket), 200)
    assert broker.sims.checkout.ledger["codes presented"] == 2
