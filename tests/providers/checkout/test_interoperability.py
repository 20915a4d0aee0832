"""Against the npm package oidc-provider, which shares no code and no reading of the specifications with us."""

import pytest

from tests.support import oidc_provider
from tests.support.harness import OP
from token_broker_tools.demo.app import expect

PATHS = {"authorization": "/oauth/authorize", "token": "/oauth/token", "userinfo": "/oauth/profile"}


@pytest.fixture(scope="module")
def provider(sandbox):
    with oidc_provider.running(sandbox.builtin) as running:
        (sandbox.folder / "oidc.pem").write_text(running.key)
        yield running


@pytest.mark.parametrize("name", ["main", "op"], ids=["client secret", "private_key_jwt and a request object"])
def test_an_encrypted_id_token_and_the_profile(live, provider, name):
    client = {
        "client_id": name,
        "redirect_uris": [f"{live.url}/v1/return/checkout/{name}"],
        "jwks": live.http.get(f"{live.url}{OP}/jwks").json(),
        "id_token_encrypted_response_alg": "RSA-OAEP",
        "id_token_encrypted_response_enc": "A128CBC-HS256",
        "require_auth_time": True,
    }
    settings = {"base_url": provider.url, "authorize_endpoint": None, "client_id": name, "provider_keys": ["oidc.pem"]}
    if name == "main":
        client["client_secret"] = live.sims.client_secret
    else:
        client["token_endpoint_auth_method"] = "private_key_jwt"
        client |= {"require_signed_request_object": True, "request_object_signing_alg": "RS256"}
        # This provider follows RFC 9101, which differs from OP in the audience and the outer client_id.
        settings |= {"request_audience": provider.url, "outer_parameters": ["client_id"], "provider_entity_keys": None}
    provider.start(client, routes=PATHS)
    live.configure(f"checkout.{name}", **settings)
    base = f"/v1/checkout/{name}"
    flow = live.phone.start(base)
    done = expect(live.phone.complete(base, flow, provider.ticket(live.phone, flow)), 200)
    assert (done["identity"]["name"], done["identity"]["iss"]) == ("Testihenkilö Åäö", provider.url)
    profile = expect(live.phone.get(f"{base}/connections/{done['connection']['id']}/api/oauth/profile"), 200)
    assert profile["personal_identity_code"] == "010170Y999R"
