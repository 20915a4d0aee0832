"""Finding a provider's endpoints, and mistakes in a section."""

import pytest

from tests.providers.oauth.steps import OAUTH, connection_of, disconnect
from tests.support.harness import RETURN, answer, changed, problem, say, watch
from token_broker_tools.demo.app import expect
from token_broker_tools.failure import Failure

METADATA = "/.well-known/openid-configuration"
TOKEN_URL = "https://id.example/token"


def test_the_endpoints_come_from_the_metadata_which_is_kept_for_an_hour(broker, provider):
    broker.configure("oauth.main", authorize_endpoint=None)
    for seconds, reads in ((0, 1), (3500, 1), (200, 2)):
        broker.clock.advance(seconds)
        assert broker.phone.start(OAUTH)["authorize_url"].startswith(f"{provider.url}/authorize?")
        assert provider.ledger["metadata"] == reads


def test_an_issuers_final_slash_is_dropped_from_the_url_and_kept_in_the_comparison(broker, provider):
    provider.issuer += "/"
    assert "final slash" in problem(broker.phone.post(f"{OAUTH}/flows", RETURN), 503, "not_configured")
    broker.configure("oauth.main", issuer=provider.issuer)
    assert broker.phone.connect(OAUTH)["identity"]["iss"] == provider.issuer


@pytest.mark.parametrize(
    ("reply", "code", "cause"),
    [
        (changed(issuer="https://other.example"), "not_configured", "another issuer"),
        (changed(issuer=None), "not_configured", "another issuer"),
        (changed(token_endpoint=None), "not_configured", "no token_endpoint"),
        (changed(token_endpoint="http://127.0.0.1/token"), "not_configured", "not an HTTPS URL (token_endpoint)"),
        (changed(jwks_uri=["a list"]), "not_configured", "not an HTTPS URL (jwks_uri)"),
        (say(200, b"<h1>Welcome</h1>"), "not_configured", "metadata cannot be read"),
        (say(404), "provider_unavailable", "404 for its metadata"),
    ],
)
def test_bad_metadata_is_named_and_loses_no_code(broker, provider, reply, code, cause):
    flow = broker.phone.start(OAUTH)
    ticket = broker.phone.ticket(flow)
    broker.go_cold()
    answer(provider, METADATA, reply, times=2)
    assert cause in problem(broker.phone.post(f"{OAUTH}/flows", RETURN), 503, code)
    assert cause in problem(broker.phone.complete(OAUTH, flow, ticket), 503, code)
    assert provider.ledger["codes presented"] == 0
    assert expect(broker.phone.complete(OAUTH, flow, ticket), 200)["status"] == "completed"


def test_with_a_client_certificate_the_mutual_tls_aliases_are_used_but_not_by_the_browser(broker, provider):
    aliases = {name: f"{provider.metadata[name]}?alias" for name in ("authorization_endpoint", "userinfo_endpoint")}
    provider.metadata["mtls_endpoint_aliases"] = aliases
    broker.stack.put_secret("oauth", "tls", broker.sims.authority.identity("shop"))
    seen = watch(provider, "/userinfo")
    for certificate in (None, "secret:tls"):
        broker.configure("oauth.main", tls_certificate=certificate, authorize_endpoint=None)
        expect(broker.phone.get(f"{connection_of(broker.phone)}/api/userinfo"), 200)
        assert "alias" not in provider.last_request
    assert [request.target for request in seen] == ["/userinfo", "/userinfo?alias"]


def test_openid_connect_with_every_endpoint_by_hand_reads_no_metadata(broker, provider):
    broker.configure("oauth.main", token_endpoint=f"{provider.url}/token", jwks_endpoint=f"{provider.url}/jwks")
    flow = broker.phone.connect(OAUTH)
    assert flow["identity"]["sub"] == provider.user["sub"] and provider.ledger["metadata"] == 0
    userinfo = f"{OAUTH}/connections/{flow['connection']['id']}/api/userinfo"
    assert "userinfo_endpoint" in problem(broker.phone.get(userinfo), 403, "path_not_allowed")


@pytest.mark.parametrize("by_hand", [True, False], ids=["by hand", "RFC 8414"])
def test_plain_oauth_connects_refreshes_and_revokes_with_no_identity(broker, provider, by_hand):
    paths = {"token_endpoint": "token", "revocation_endpoint": "revoke", "userinfo_endpoint": "userinfo"}
    endpoints = {"issuer": None} | {name: f"{provider.url}/{path}" for name, path in paths.items()}
    scopes = ["profile", "notes", "offline_access"]
    broker.configure("oauth.main", preset="oauth2", scopes=scopes, **(endpoints if by_hand else {}))
    flow = broker.phone.connect(OAUTH)
    assert not flow.get("identity") and provider.last_request.keys().isdisjoint({"nonce", "prompt"})
    connection = f"{OAUTH}/connections/{flow['connection']['id']}"
    broker.clock.advance(3600)
    assert expect(broker.phone.get(f"{connection}/api/userinfo"), 200)["given_name"] == "Maija"
    disconnect(broker, connection)
    assert (provider.ledger["refreshes"], provider.ledger["revocations"]) == (1, 1)
    read = {path for _, path in broker.calls if ".well-known" in path}
    assert read == (set() if by_hand else {"/.well-known/oauth-authorization-server/oauth.main"})


@pytest.mark.parametrize(
    ("settings", "key"),
    [
        ({"issuer": None}, "issuer"),
        ({"preset": "oauth2", "issuer": None}, "issuer"),
        ({"preset": "oauth2", "issuer": None, "token_endpoint": TOKEN_URL, "api_url": None, "allow": None}, "api_url"),
        ({"client_secret": None}, "client_secret"),
        ({"client_auth": "private_key_jwt"}, "signing_keys"),
        ({"client_auth": "tls"}, "tls_certificate"),
        ({"client_auth": "digest"}, "client_auth"),
        ({"tls_password": "secret:word"}, "tls_password"),
        ({"signing_algorithms": ["HS256"]}, "signing_algorithms"),
        ({"signing_keys": ["kms:one"], "decryption_keys": ["kms:one"]}, "decryption_keys"),
        ({"extra_parameters": {"redirect_uri": "https://other.example"}}, "extra_parameters.redirect_uri"),
        ({"preset": "oauth2", "required_acr": ["high"]}, "required_acr"),
        ({"preset": "oauth2", "max_authentication_age_seconds": 0}, "max_authentication_age_seconds"),
        ({"scopes": ["openid profile"]}, "scopes"),
    ],
)
def test_a_mistake_in_the_section_names_its_key(sandbox, settings, key):
    document = sandbox.builtin.document()
    section = document["oauth"]["main"] | settings
    document["oauth"]["main"] = {name: value for name, value in section.items() if value is not None}
    with pytest.raises(Failure, match=f"oauth.main.{key}"):
        sandbox.load_config(document)
