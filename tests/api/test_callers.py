import hashlib
import json
import re

import pytest

from tests.support.harness import MAGNET, MCASH, RETURN, WORLDLINE, problem
from token_broker.api.caller import owner_id
from token_broker_tools import template
from token_broker_tools.demo.app import expect

START = {**RETURN, "service": "AIS", "resource_id": "1"}
PROTECTED = [route for route in template.routes() if not route.public]


def with_claims(broker, claims):
    function, event = broker.event("GET", "/v1/connections", broker.phone.headers)
    event["requestContext"]["authorizer"]["jwt"]["claims"] = {"iss": "i", "sub": "s", **claims}
    return broker.invoke(function, event).result["statusCode"], broker.lines()[-1].get("app")


def test_every_protected_handler_refuses_an_event_with_no_authorizer(broker):
    for route in PROTECTED:
        path = re.sub(r"\{.*?\}", "x", route.path)
        function, event = broker.event(route.method.replace("ANY", "GET"), path, broker.phone.headers)
        del event["requestContext"]["authorizer"]
        assert broker.invoke(function, event).result["headers"]["Broker-Error"] == "unauthenticated"
    assert len(PROTECTED) > 20 and broker.calls == []


@pytest.mark.parametrize(
    ("claims", "result"),
    [
        ({"client_id": "mobile", "azp": "backend", "aud": "backend"}, (200, "mobile")),
        ({"azp": "mobile", "aud": "backend"}, (200, "mobile")),
        ({"aud": "backend"}, (200, "backend")),
        ({"aud": "[backend]"}, (200, "backend")),
        ({"aud": ["backend"]}, (200, "backend")),
        ({"aud": "[backend mobile]"}, (403, None)),
        ({"client_id": "other", "azp": "backend"}, (403, None)),
        ({}, (403, None)),
        ({"client_id": "mobile", "sub": ""}, (401, None)),
    ],
)
def test_the_app_is_client_id_then_azp_then_a_single_audience(broker, claims, result):
    assert with_claims(broker, claims) == result


@pytest.mark.parametrize(
    ("claims", "result"),
    [
        ({"cid": "mobile", "aud": "backend"}, (200, "mobile")),
        ({"appid": "mobile", "aud": "backend"}, (200, "mobile")),
        ({"cid": "backend", "aud": "api://default"}, (200, "backend")),
        ({"azp": "mobile", "cid": "backend"}, (200, "mobile")),
        ({"cid": "other", "aud": "backend"}, (403, None)),
        ({"appid": "other", "aud": "[backend]"}, (403, None)),
        ({"cid": "other", "appid": "backend"}, (403, None)),
        ({"cid": "other", "aud": "mobile"}, (200, "mobile")),
        ({"client_id": "other", "aud": "mobile"}, (403, None)),
    ],
)
def test_a_token_that_names_another_client_gets_no_trust_through_its_audience(broker, claims, result):
    assert with_claims(broker, claims) == result


@pytest.mark.parametrize(
    ("order", "claims", "result"),
    [
        (["app", "azp"], {"app": "backend", "azp": "mobile"}, (200, "backend")),
        (["azp"], {"aud": "backend"}, (403, None)),
        (["azp"], {"cid": "backend"}, (403, None)),
        (["aud"], {"aud": "backend", "cid": "other"}, (403, None)),
        (["aud"], {"aud": "backend", "azp": "backend"}, (200, "backend")),
        (["aud", "azp"], {"aud": "backend", "azp": "mobile"}, (200, "mobile")),
        (["app", "aud"], {"app": "other", "aud": "backend"}, (403, None)),
    ],
)
def test_client_claims_chooses_the_claims_and_their_order(broker, order, claims, result):
    broker.configure("broker", client_claims=order)
    assert with_claims(broker, claims) == result


def test_cognitos_client_ids_are_known_by_their_names(broker):
    broker.environ["CLIENT_ALIASES"] = "4abc=mobile 7def=backend"
    assert with_claims(broker, {"client_id": "7def"}) == (200, "backend")


def test_an_owner_is_the_issuer_and_the_subject():
    assert owner_id("https://a", "b") == hashlib.sha256(b"https://a\nb").hexdigest() != owner_id("https://c", "b")


def test_only_a_trusted_app_acts_for_a_user(broker):
    broker.accounts_of(broker.phone)
    assert len(expect(broker.server.get("/v1/connections"), 200)["connections"]) == 1
    problem(broker.app("user-2", "mobile", "user-1").get("/v1/connections"), 403, "trusted_only")


@pytest.mark.parametrize(
    "call",
    [
        f"POST {WORLDLINE}/assertions",
        f"POST {MCASH}/connections/{'0' * 32}/payment-requests",
        f"GET {MCASH}/merchant/ledger/",
        f"GET {MCASH}/callbacks/1",
    ],
)
def test_trusted_routes_refuse_a_phone(broker, call):
    problem(broker.phone.call(*call.split()), 403, "trusted_only")


def test_an_app_uses_only_the_providers_it_is_allowed(broker):
    broker.accounts_of(broker.phone)
    broker.configure("apps.mobile", allow=["worldline.main"])
    assert "apps.mobile.allow" in problem(broker.phone.post(f"{MAGNET}/flows", START), 403, "provider_not_allowed")
    assert expect(broker.phone.get("/v1/connections"), 200)["connections"] == []


@pytest.mark.parametrize(
    ("path", "body", "status", "code", "cause"),
    [
        (MAGNET, b"{", 400, "invalid_request", "malformed"),
        (MAGNET, b'{"a": "private",\n}', 400, "invalid_request", "line 1, column 16: a trailing comma"),
        (MAGNET, b"", 400, "invalid_request", "empty"),
        (MAGNET, b'{"a":"\xff"}', 400, "invalid_request", "UTF-8"),
        (MAGNET, [], 400, "invalid_request", "object"),
        (MAGNET, START | {"colour": 1}, 400, "invalid_request", "colour"),
        (
            MAGNET,
            START | {"service": "private"},
            400,
            "invalid_request",
            "Expected `AIS` or `PIS` or `SBS` - at `$.service`",
        ),
        (MAGNET, START | {"language": "private"}, 400, "invalid_request", "`sv` or `no`"),
        (MAGNET, START | {"return_mode": "private"}, 400, "invalid_request", "`redirect` or `page`"),
        (MAGNET, START | {"resource_id": "1 PIS:private"}, 400, "invalid_request", "$.resource_id"),
        (MAGNET, START | {"resource_id": "1\n"}, 400, "invalid_request", "$.resource_id"),
        (MAGNET, START | {"resource": {}}, 400, "invalid_request", "exactly one"),
        (MAGNET, {"service": "AIS"}, 400, "invalid_request", "return_uri"),
        (MAGNET, START | {"return_uri": "private:/"}, 400, "invalid_return_uri", "apps.mobile.return_uris"),
        ("/v1/psd2/private", START, 404, "unknown_provider", "may use"),
    ],
)
def test_bad_input_names_its_cause_and_changes_nothing(broker, path, body, status, code, cause):
    content = body if isinstance(body, bytes) else json.dumps(body).encode()
    detail = problem(broker.raw("POST", f"{path}/flows", body=content), status, code)
    assert cause in detail and "private" not in detail
    assert broker.calls == []
