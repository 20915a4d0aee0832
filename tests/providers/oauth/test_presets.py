"""Each provider's preset, pointed at the simulator, which then has that provider's habits."""

import base64
import hashlib
import json

import jwt
import pytest

from tests.providers.oauth.steps import OAUTH, attempt, claims_of, connection_of, disconnect, replace_id_token
from tests.support.harness import answer, changed, problem, say, watch
from token_broker.core.identifiers import base64url
from token_broker.keys import material
from token_broker.providers.oauth.kind import KIND
from token_broker_tools import preset_table
from token_broker_tools.demo.app import expect, form_on, ticket_in
from token_broker_tools.failure import Failure
from token_broker_tools.project import ROOT
from token_broker_tools.simulators import jose, pki

PRESETS = {name: preset.values for name, preset in KIND.presets().items()}
METHODS = {"basic": "client_secret_basic", "body": "client_secret_post", "private_key_jwt": "private_key_jwt"}
PATHS = {"token_endpoint": "token", "revocation_endpoint": "revoke", "userinfo_endpoint": "userinfo"}
APPLE = {"secret_key": "secret:apple", "secret_key_id": "KEY1234567", "team_id": "TEAM123456", "client_secret": None}
APPLE_KEY = pki.new_p256_key()
TENANT, OTHER_TENANT = "11111111-1111-1111-1111-111111111111", "22222222-2222-2222-2222-222222222222"


def own_settings(name):
    """What an operator adds to a preset."""
    values, own = PRESETS[name], {}
    if values.get("client_auth") == "private_key_jwt":
        own |= {"signing_keys": ["kms:sign"], "client_secret": None}
    if values.get("userinfo_encrypted") or name.startswith("telia"):
        own["decryption_keys"] = ["kms:decrypt"]
    if name.startswith("itsme"):
        own["scopes"] = [*values["scopes"], "service:SHOP"]
    return own | (APPLE if name == "apple" else {})


def use(broker, name, **more):
    """Only the addresses are the simulator's. The client is registered as the preset expects."""
    provider, values, own = broker.sims.oauth, PRESETS[name], own_settings(name)
    client = provider.client
    provider.scopes = {*own.get("scopes", values.get("scopes", ()))}
    provider.scope_separator = values.get("scope_separator", " ")
    client.method, client.audience = METHODS[values.get("client_auth", "basic")], values.get("assertion_audience")
    client.keys = [broker.sims.broker_key("oauth", "sign", "sign")]
    client.id_token_algorithm = values.get("signing_algorithms", ["RS256"])[0]
    client.par, client.signs_requests = values.get("par", False), values.get("request_object", False)
    if "decryption_keys" in own:
        client.encryption_key = broker.sims.broker_key("oauth", "decrypt", "decrypt")
    client.userinfo = (
        "encrypted" if values.get("userinfo_encrypted") else "signed" if "userinfo_signed" in values else "json"
    )
    addresses = {key: f"{provider.url}/{path}" for key, path in PATHS.items() if key in values}
    broker.configure("oauth.main", **{"preset": name, "scopes": None} | addresses | own | more)


@pytest.mark.parametrize("name", sorted(PRESETS.keys() - {"oauth2"}))
def test_a_preset_compiles_with_only_the_operators_own_values(sandbox, name):
    has_address = PRESETS[name].keys() & {"issuer", "token_endpoint"}
    section = {"preset": name, "client_id": "shop", "client_secret": "secret:client"} | own_settings(name)
    section |= {} if has_address else {"issuer": "https://id.example"}
    document = {"apps": {"app": {"client_ids": ["app"], "allow": ["oauth.x"]}}}
    document["oauth"] = {"x": {key: value for key, value in section.items() if value is not None}}
    assert list(sandbox.load_config(document).providers) == ["oauth.x"]


def test_a_test_environment_differs_only_in_addresses_and_test_values():
    may_differ = {"issuer", "api_url", "authorize_endpoint", *PATHS, "extra_parameters", "required_acr"}
    for name in [name for name in PRESETS if name.endswith("-test")]:
        test, real = PRESETS[name], PRESETS[name.removesuffix("-test")]
        assert set() < {key for key in test.keys() | real.keys() if test.get(key) != real.get(key)} <= may_differ, name


@pytest.mark.parametrize(
    "name", [name for name in PRESETS if name not in ("oidc", "oauth2", "fapi2", "apple") and "-test" not in name]
)
def test_a_preset_connects(broker, provider, name):
    use(broker, name)
    if name == "bankid":
        replace_id_token(provider, lambda claims: provider.signed(claims | {"acr": f"{claims['acr']};LOA=4"}))
    flow = broker.phone.connect(OAUTH)
    assert set(flow["connection"]["scope"].split()) == provider.scopes - (
        {"offline_access"} if name == "entra" else set()
    )
    assert PRESETS[name].get("extra_parameters", {}).items() <= provider.last_request.items()
    if PRESETS[name]["protocol"] == "oidc":
        userinfo = expect(broker.phone.get(f"{OAUTH}/connections/{flow['connection']['id']}/api/userinfo"), 200)
        assert userinfo["sub"] == flow["identity"]["sub"] == provider.user["sub"]


def test_the_docs_table_is_current():
    page = (ROOT / "docs/oauth-providers.md").read_text(encoding="utf-8")
    assert preset_table.refreshed(page, "oauth") == page


def test_itsme_always_gets_its_service_scope(broker, provider):
    use(broker, "itsme")
    broker.phone.connect(OAUTH, scopes=["profile"])
    assert provider.last_request["scope"] == "openid service:SHOP profile"
    with pytest.raises(Failure, match=r"oauth\.main\.scopes .*service:"):
        broker.configure("oauth.main", scopes=["openid"])


def test_apple_gets_a_signed_secret_and_its_name_is_marked_as_unverified(broker, provider):
    def checks_the_secret(request, proceed):
        secret = provider.client.secret = request.form["client_secret"]
        claims = jwt.decode(secret, APPLE_KEY.public_key(), ["ES256"], audience=provider.issuer, issuer="TEAM123456")
        assert (jwt.get_unverified_header(secret)["kid"], claims["sub"]) == ("KEY1234567", "shop")
        body = json.loads(proceed(request).body)
        return say(
            200, body | {"id_token": provider.signed(claims_of(body["id_token"]) | {"email_verified": "false"})}
        )()

    broker.stack.put_secret("oauth", "apple", material.private_pem(APPLE_KEY))
    use(broker, "apple")
    answer(provider, "/token", checks_the_secret)
    flow = broker.phone.start(OAUTH)
    action, fields = form_on(broker.phone.decide(flow["authorize_url"]))
    user = {"name": {"firstName": "Åsa", "lastName": "Öberg"}, "email": "forged@example.com"}
    ticket = ticket_in(broker.http.post(action, data=fields | {"user": json.dumps(user)}))
    identity = expect(broker.phone.complete(OAUTH, flow, ticket), 200)["identity"]
    assert (identity["unverified_given_name"], identity["unverified_family_name"]) == ("Åsa", "Öberg")
    assert (identity["email"], identity["email_verified"]) == (provider.user["email"], False)
    assert "given_name" not in identity


def test_googles_issuer_may_lack_its_scheme_and_no_one_elses_may(broker, provider):
    replace_id_token(provider, lambda claims: provider.signed(claims | {"iss": "accounts.google.com"}))
    assert "`iss`" in problem(attempt(broker.phone), 502, "verification_failed")
    use(broker, "google")
    expect(attempt(broker.phone), 200)


@pytest.mark.parametrize(
    ("tenants", "tid", "in_iss", "key_for", "cause"),
    [
        (["*"], TENANT, TENANT, "{tenantid}", None),
        ([TENANT], TENANT, TENANT, TENANT, None),
        (["*"], TENANT, OTHER_TENANT, "{tenantid}", "`iss`"),
        (["*"], TENANT, TENANT, OTHER_TENANT, "no configured key"),
        (["*"], "{tenantid}", "{tenantid}", "{tenantid}", "`tid`"),
        ([OTHER_TENANT], TENANT, TENANT, "{tenantid}", "tenants"),
    ],
)
def test_entras_common_issuer_is_filled_from_the_tenant(broker, provider, tenants, tid, in_iss, key_for, cause):
    def issuer(tenant):
        return f"https://login.example/{tenant}/v2.0"

    def as_entra(request, proceed):
        if request.path == "/jwks":
            return say(200, {"keys": [jose.public_jwk(provider.rsa_key.public_key()) | {"issuer": issuer(key_for)}]})()
        reply = proceed(request)
        if request.path != "/token":
            return reply
        claims = claims_of(json.loads(reply.body)["id_token"])
        token = provider.signed(claims | {"iss": issuer(in_iss), "tid": tid, "iat": claims["iat"] - 300})
        return changed(id_token=token)(request, lambda _: reply)

    metadata = f"{provider.url}/.well-known/openid-configuration"
    use(broker, "entra", issuer=issuer("common"), metadata_endpoint=metadata, tenants=tenants)
    provider.metadata |= {"issuer": issuer("{tenantid}"), "authorization_response_iss_parameter_supported": False}
    provider.intercept = as_entra
    if cause is None:
        assert expect(attempt(broker.phone), 200)["identity"]["iss"] == issuer(TENANT)
    else:
        assert cause in problem(attempt(broker.phone), 502, "verification_failed")


@pytest.mark.parametrize(("name", "header"), [("entra", "x5t#S256"), ("idporten", "x5c")])
def test_an_assertion_can_name_its_key_by_a_certificate(broker, provider, name, header):
    certificate = broker.sims.authority.issue(broker.sims.broker_key("oauth", "sign", "sign"), "shop")
    (broker.sandbox.folder / "signing.pem").write_bytes(pem := certificate.public_bytes(pki.PEM))
    signed = {"client_auth": "private_key_jwt", "signing_keys": ["kms:sign"], "signing_certificate": "signing.pem"}
    use(broker, name, **signed)
    provider.client.method, seen = "private_key_jwt", watch(provider, "/token")
    broker.phone.connect(OAUTH)
    der = base64.b64decode(pem.split(b"-----")[2])
    wanted = [base64.b64encode(der).decode()] if header == "x5c" else base64url(hashlib.sha256(der).digest())
    assert jwt.get_unverified_header(seen[0].form["client_assertion"])[header] == wanted


@pytest.mark.parametrize(
    ("error", "code"), [("bad_verification_code", "code_rejected"), ("incorrect_client_credentials", "client_rejected")]
)
def test_githubs_errors_come_with_200(broker, provider, error, code):
    use(broker, "github")
    answer(provider, "/token", say(200, {"error": error}))
    assert error in problem(attempt(broker.phone), 502, code)


def test_github_grants_scopes_with_commas_and_revokes_with_a_delete(broker, provider):
    use(broker, "github")
    answer(provider, "/token", changed(scope="read:user,gist", expires_in=None))
    connection = broker.phone.connect(OAUTH)["connection"]
    seen = answer(provider, "/revoke/shop/token", say(204, b""))
    disconnect(broker, connection["id"])
    credentials = base64.b64encode(f"shop:{provider.client.secret}".encode()).decode()
    assert connection["scope"] == "read:user gist"
    assert [(each.method, each.headers["authorization"], each.json()) for each in seen] == [
        ("DELETE", f"Basic {credentials}", {"access_token": next(iter(provider.access_tokens))})
    ]


def test_truelayer_is_given_a_live_token_to_end_a_grant(broker, provider):
    def delete(request, _proceed):
        is_live = request.headers["authorization"].removeprefix("Bearer ") in provider.access_tokens
        statuses.append(200 if request.method == "DELETE" and is_live else 401)
        return say(statuses[-1])()

    use(broker, "truelayer")
    connection, statuses = connection_of(broker.phone), []
    provider.access_tokens.clear()
    answer(provider, "/revoke", delete)
    disconnect(broker, connection)
    assert statuses == [401, 200]


def test_a_delete_that_fails_after_a_refresh_is_repeated_with_the_new_token(broker, provider):
    def delete(request, _proceed):
        is_live = request.headers["authorization"].removeprefix("Bearer ") in provider.access_tokens
        statuses.append(401 if not is_live else 200 if 503 in statuses else 503)
        return say(statuses[-1])()

    use(broker, "truelayer")
    connection, statuses = connection_of(broker.phone), []
    provider.access_tokens.clear()
    answer(provider, "/revoke", delete)
    disconnect(broker, connection)
    broker.clock.advance(61)
    broker.tick()
    assert statuses == [401, 503, 200] and provider.ledger["refreshes"] == 1


@pytest.mark.parametrize(("tid", "status"), [(TENANT, 200), (OTHER_TENANT, 502)])
def test_an_issuer_that_names_a_tenant_admits_no_other_whatever_the_metadata_serves(broker, provider, tid, status):
    issuer, metadata = "https://login.example/{}/v2.0".format, f"{provider.url}/.well-known/openid-configuration"
    use(broker, "entra", issuer=issuer(TENANT), metadata_endpoint=metadata)
    provider.metadata |= {"issuer": issuer("{tenantid}"), "authorization_response_iss_parameter_supported": False}
    replace_id_token(provider, lambda claims: provider.signed(claims | {"iss": issuer(tid), "tid": tid}))
    expect(attempt(broker.phone), status)
