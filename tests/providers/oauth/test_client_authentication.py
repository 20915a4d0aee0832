"""The five ways in which the broker proves who it is. The simulator takes the registered one and no other."""

import base64

import pytest

from tests.providers.oauth.steps import OAUTH, REPORT, attempt, claims_of, connection_of, disconnect
from tests.support.harness import problem, watch
from token_broker_tools.demo.app import expect
from token_broker_tools.simulators import jose

SIGNED = {"client_auth": "private_key_jwt", "client_secret": None, "signing_keys": ["kms:sign"]}


def register(broker, method, **settings):
    client = broker.sims.oauth.client
    client.method = method
    if "signing_keys" in settings:
        client.keys = [broker.sims.broker_key("oauth", "sign", "sign")]
    if "tls_certificate" in settings:
        broker.stack.put_secret("oauth", "tls", broker.sims.authority.identity(client.id))
    broker.configure("oauth.main", **settings)


@pytest.mark.parametrize(
    ("method", "settings"),
    [
        ("client_secret_basic", {}),
        ("client_secret_post", {"client_auth": "body"}),
        ("private_key_jwt", SIGNED),
        ("private_key_jwt", SIGNED | {"signing_algorithm": "PS256"}),
        ("tls_client_auth", {"client_auth": "tls", "client_secret": None, "tls_certificate": "secret:tls"}),
        ("none", {"client_auth": "none", "client_secret": None}),
    ],
)
def test_one_method_serves_the_exchange_the_refresh_and_the_revocation(broker, provider, method, settings):
    register(broker, method, **settings)
    connection = connection_of(broker.phone)
    broker.clock.advance(3600)
    expect(broker.phone.get(f"{connection}/api/notes"), 200)
    disconnect(broker, connection)
    assert [provider.ledger[each] for each in ("exchanges", "refreshes", "revocations", "refusals")] == [1, 1, 1, 0]
    if method == "none":
        assert "unauthorized_client" in problem(broker.server.get(REPORT), 502, "client_rejected")
    else:
        expect(broker.server.get(REPORT), 200)


@pytest.mark.parametrize(("encoded", "sent"), [(True, b"urn%3Ashop:a%2Bb+c%25"), (False, b"urn:shop:a+b c%")])
def test_basic_form_encodes_the_id_and_the_secret_unless_told_not_to(broker, provider, encoded, sent):
    provider.client.id, provider.client.secret = "urn:shop", "a+b c%"
    broker.stack.put_secret("oauth", "odd", b"a+b c%")
    broker.configure("oauth.main", client_id="urn:shop", client_secret="secret:odd", encode_basic=encoded)
    seen = watch(provider, "/token")
    assert attempt(broker.phone).is_success == encoded
    assert seen[0].headers["authorization"] == f"Basic {base64.b64encode(sent).decode()}"


def test_a_refused_client_loses_no_code(broker, provider):
    flow = broker.phone.start(OAUTH)
    ticket = broker.phone.ticket(flow)
    provider.client.method = "client_secret_post"
    assert "invalid_client" in problem(broker.phone.complete(OAUTH, flow, ticket), 502, "client_rejected")
    broker.configure("oauth.main", client_auth="body")
    expect(broker.phone.complete(OAUTH, flow, ticket), 200)


@pytest.mark.parametrize(("audience", "path"), [("issuer", ""), ("token_endpoint", "/token"), ("url", "/revoke")])
def test_an_assertions_audience_is_a_setting(broker, provider, audience, path):
    connection = connection_of(broker.phone)
    register(broker, "private_key_jwt", **SIGNED, assertion_audience=audience)
    seen = watch(provider, "/revoke")
    disconnect(broker, connection)
    claims = claims_of(seen[0].form["client_assertion"])
    assert (claims["aud"], claims["exp"] - claims["iat"]) == (provider.url + path, 60)


def test_the_brokers_public_keys_are_published(broker):
    assert expect(broker.http.get(f"{broker.url}{OAUTH}/jwks"), 200) == {"keys": []}
    broker.configure("oauth.main", **SIGNED, decryption_keys=["kms:decrypt"])
    signing, encrypting = (jose.public_jwk(broker.sims.broker_key("oauth", use, use)) for use in ("sign", "decrypt"))
    published = expect(broker.http.get(f"{broker.url}{OAUTH}/jwks"), 200)["keys"]
    assert published == [signing | {"alg": "RS256"}, encrypting | {"use": "enc"}]
