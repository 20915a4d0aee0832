"""Against the npm package oidc-provider, a certified server that shares no reading of the specifications with us."""

import tomllib

import pytest

from tests.providers.oauth.steps import OAUTH, disconnect
from tests.support import oidc_provider
from tests.support.harness import at_once, problem
from token_broker_tools.demo.app import expect, ticket_in

SECTION = """\
[oauth.main]
issuer = "{issuer}"
ca_bundle = "ca.pem"
client_id = "shop"
client_secret = "secret:client"
scopes = ["openid", "profile", "email", "offline_access"]
response_mode = "{mode}"
"""
SIGNED = {"client_auth": "private_key_jwt", "client_secret": None, "signing_keys": ["kms:sign"]}
WHOLE_LIFE = ["authorization_code", "refresh_token", "grant revoked"]
NONCE_ASKED = "grant refused: nonce is required in the DPoP proof"


@pytest.fixture(scope="module")
def outside(sandbox):
    with oidc_provider.running(sandbox.builtin) as running:
        yield running


def set_up(harness, outside, mode="query", settings=(), registered=(), **server):
    """The operator writes the section, and registers the client with the keys that the broker then publishes."""
    harness.document["oauth"] |= tomllib.loads(SECTION.format(issuer=outside.url, mode=mode))["oauth"]
    harness.configure("oauth.main", **dict(settings))
    client = {
        "client_id": "shop",
        "client_secret": harness.sims.client_secret,
        "redirect_uris": [f"{harness.url}/v1/return/oauth/main"],
        "grant_types": ["authorization_code", "refresh_token", "client_credentials"],
        "response_modes": [mode],
        "jwks": harness.http.get(f"{harness.url}{OAUTH}/jwks").json(),
    }
    outside.start(client | dict(registered), **server)


def live_a_whole_life(harness, outside, ledger=WHOLE_LIFE):
    """Logs in, has the token refused and refreshed, and disconnects. Gives the flow."""
    flow = harness.phone.start(OAUTH)
    flow = expect(harness.phone.complete(OAUTH, flow, outside.ticket(harness.phone, flow)), 200)
    connection = f"{OAUTH}/connections/{flow['connection']['id']}"
    outside.expire_access_tokens()
    assert expect(harness.phone.get(f"{connection}/api/userinfo"), 200)["email"] == "aao@example.com"
    disconnect(harness, connection)
    assert outside.ledger() == ledger
    return flow


@pytest.mark.parametrize(("mode", "method"), [("query", "GET"), ("form_post", "POST")])
def test_a_short_section_logs_in_reads_userinfo_refreshes_once_and_revokes(live, outside, mode, method):
    set_up(live, outside, mode)
    flow = live.phone.start(OAUTH)
    back = live.phone.follow(outside.log_in(live.phone, flow))
    assert back.request.method == method
    flow = expect(live.phone.complete(OAUTH, flow, ticket_in(back)), 200)
    assert (flow["identity"]["name"], flow["identity"]["iss"]) == ("Testihenkilö Åäö", outside.url)

    connection = f"{OAUTH}/connections/{flow['connection']['id']}"
    user = {"sub": "account", "name": "Testihenkilö Åäö", "email": "aao@example.com"}
    assert expect(live.phone.get(f"{connection}/api/userinfo"), 200) == user
    assert outside.ledger() == ["authorization_code"]

    live.clock.advance(600)
    outside.expire_access_tokens()
    assert at_once(4, lambda _: expect(live.phone.get(f"{connection}/api/userinfo"), 200)) == [user] * 4
    disconnect(live, connection)
    assert outside.ledger() == WHOLE_LIFE


@pytest.mark.parametrize(
    ("settings", "registered"),
    [
        ({"client_auth": "body"}, {"token_endpoint_auth_method": "client_secret_post"}),
        (SIGNED, {"token_endpoint_auth_method": "private_key_jwt", "token_endpoint_auth_signing_alg": "RS256"}),
        (
            SIGNED | {"signing_algorithm": "PS256"},
            {"token_endpoint_auth_method": "private_key_jwt", "token_endpoint_auth_signing_alg": "PS256"},
        ),
        (
            {"client_auth": "tls", "client_secret": None, "tls_certificate": "secret:tls"},
            {
                "token_endpoint_auth_method": "tls_client_auth",
                "tls_client_auth_subject_dn": "organizationIdentifier=shop",
            },
        ),
        (
            {"client_auth": "none", "client_secret": None},
            {"token_endpoint_auth_method": "none", "grant_types": ["authorization_code", "refresh_token"]},
        ),
        ({"client_secret": "secret:odd"}, {"client_secret": "a+b c%:d"}),
    ],
    ids=["body", "RS256 assertion", "PS256 assertion", "tls", "none", "basic with a secret that needs encoding"],
)
def test_each_way_of_client_authentication(broker, outside, settings, registered):
    broker.stack.put_secret("oauth", "tls", broker.sims.authority.identity("shop"))
    broker.stack.put_secret("oauth", "odd", b"a+b c%:d")
    set_up(broker, outside, settings=settings, registered=registered)
    live_a_whole_life(broker, outside)


@pytest.mark.parametrize(
    ("algorithm", "encryption"),
    [("PS256", ()), ("ES256", ()), ("RS256", ("RSA-OAEP", "A128CBC-HS256")), ("ES256", ("RSA-OAEP-256", "A256GCM"))],
)
def test_each_form_of_id_token(broker, outside, algorithm, encryption):
    settings = {"signing_algorithms": [algorithm], "decryption_keys": ["kms:decrypt"] if encryption else None}
    names = ("id_token_encrypted_response_alg", "id_token_encrypted_response_enc")
    registered = {"id_token_signed_response_alg": algorithm, **dict(zip(names, encryption, strict=False))}
    set_up(broker, outside, settings=settings | {"max_authentication_age_seconds": 300}, registered=registered)
    assert live_a_whole_life(broker, outside)["identity"]["sub"] == "account"


def test_plain_oauth_with_rfc_8414_discovery(broker, outside):
    set_up(broker, outside, settings={"preset": "oauth2", "extra_parameters": {"prompt": "consent"}})
    assert not live_a_whole_life(broker, outside).get("identity")
    assert ("provider", "/.well-known/oauth-authorization-server") in broker.calls


def set_up_fapi(harness, outside, algorithm, *, message_signing=False, settings=(), registered=()):
    if algorithm == "ES256" and harness.stack.describe_key("oauth", "fapi-curve") is None:
        harness.stack.create_key("oauth", "fapi-curve", "sign", "P-256")
    mode = "jwt" if message_signing else "query"
    section = {
        "preset": "fapi2",
        "client_secret": None,
        "signing_keys": ["kms:fapi-curve" if algorithm == "ES256" else "kms:sign"],
        "signing_algorithm": algorithm,
        "request_object": message_signing,
    }
    client = {
        "token_endpoint_auth_method": "private_key_jwt",
        "token_endpoint_auth_signing_alg": algorithm,
        "id_token_signed_response_alg": algorithm,
        "authorization_signed_response_alg": algorithm,
        "require_pushed_authorization_requests": True,
        "require_signed_request_object": message_signing,
        "dpop_bound_access_tokens": True,
    }
    features = {
        "fapi": {"enabled": True, "profile": "2.0"},
        "dPoP": {"requireNonce": True},
        "mTLS": {"certificateBoundAccessTokens": True},
    }
    set_up(harness, outside, mode, section | dict(settings), client | dict(registered), features=features)


@pytest.mark.parametrize("message_signing", [False, True], ids=["security profile", "message signing"])
@pytest.mark.parametrize("algorithm", ["PS256", "ES256"])
def test_fapi_2_with_dpop_nonces_and_a_key_in_kms(broker, outside, algorithm, message_signing):
    set_up_fapi(broker, outside, algorithm, message_signing=message_signing)
    ledger = [
        NONCE_ASKED,
        "authorization_code",
        NONCE_ASKED,
        "refresh_token",
        "grant revoked",
    ]  # once for each function
    assert live_a_whole_life(broker, outside, ledger)["identity"]["sub"] == "account"


def test_fapi_2_with_tokens_bound_to_a_certificate(broker, outside):
    broker.stack.put_secret("oauth", "tls", broker.sims.authority.identity("shop"))
    registered = {"dpop_bound_access_tokens": False, "tls_client_certificate_bound_access_tokens": True}
    settings = {"dpop": False, "tls_certificate": "secret:tls"}
    set_up_fapi(broker, outside, "PS256", settings=settings, registered=registered)
    live_a_whole_life(broker, outside)


def test_a_request_object_without_par_and_userinfo_that_is_signed_and_encrypted(broker, outside):
    settings = {"request_object": True, "signing_keys": ["kms:sign"], "max_authentication_age_seconds": 300}
    settings |= {"decryption_keys": ["kms:decrypt"], "userinfo_signed": True, "userinfo_encrypted": True}
    registered = {"require_signed_request_object": True, "userinfo_signed_response_alg": "PS256"}
    registered |= {f"{each}_encrypted_response_alg": "RSA-OAEP-256" for each in ("id_token", "userinfo")}
    set_up(broker, outside, settings=settings, registered=registered)
    live_a_whole_life(broker, outside)


@pytest.mark.parametrize("message_signing", [False, True], ids=["plain", "signed"])
def test_a_ciba_approval_and_a_refusal(broker, outside, message_signing):
    registered = {
        "grant_types": ["authorization_code", "refresh_token", "urn:openid:params:grant-type:ciba"],
        "backchannel_token_delivery_mode": "poll",
    } | ({"backchannel_authentication_request_signing_alg": "PS256"} if message_signing else {})
    set_up_fapi(broker, outside, "PS256", message_signing=message_signing, registered=registered)

    def read(flow):
        broker.clock.advance(5)
        return expect(broker.server.get(f"{OAUTH}/flows/{flow['id']}"), 200)

    body = {"decoupled": True, "login_hint": "account", "binding_message": "W4SCT"}
    approved, refused = (expect(broker.server.post(f"{OAUTH}/flows", body), 201) for _ in range(2))
    assert read(approved)["status"] == "pending"
    assert [outside.answer_prompt(approves=each) for each in (True, False)] == ["W4SCT"] * 2
    approved, refused = read(approved), read(refused)
    assert (approved["status"], approved["identity"]["sub"], refused["status"]) == ("completed", "account", "denied")
    outside.expire_access_tokens()
    userinfo = broker.server.get(f"{OAUTH}/connections/{approved['connection']['id']}/api/userinfo")
    assert expect(userinfo, 200)["sub"] == "account" and outside.ledger()[-1] == "refresh_token"
    unfit = broker.server.post(f"{OAUTH}/flows", body | {"binding_message": "far too long for this provider"})
    assert "invalid_binding_message" in problem(unfit, 422, "provider_rejected_request")


def test_client_credentials(broker, outside):
    set_up(broker, outside, settings={"client_scopes": ["reports"], "client_allow": ["GET /api/report"]})
    for _ in range(2):
        assert expect(broker.server.get(f"{OAUTH}/client/api/api/report"), 200) == {
            "client": "shop",
            "scope": "reports",
        }
    assert outside.ledger() == ["client_credentials"]
