from tests.support.harness import WORLDLINE, problem
from token_broker_tools.demo.app import expect


def test_an_app_gets_the_providers_that_it_may_use_and_what_a_start_takes(broker):
    broker.configure("apps.mobile", allow=["checkout.main", "psd2.magnet", "worldline.main"])
    checkout, bank, worldline = expect(broker.phone.get("/v1/providers"), 200)["providers"]
    assert (checkout["id"], checkout["kind"], checkout["name"]) == ("checkout.main", "checkout", "main")
    assert (checkout["start"]["path"], checkout["start"]["required"]) == ("/v1/checkout/main/flows", ["return_uri"])
    assert {"idp", "reference"} < set(checkout["start"]["optional"]) and checkout["choices"]["purpose"] == ["weak"]
    assert "service" in bank["start"]["required"]
    assert (worldline["start"], worldline["choices"]) == (None, {"profile": ["transfer"]})


def test_an_unknown_provider_or_profile_lists_those_that_the_app_may_use(broker):
    broker.configure("apps.mobile", allow=["psd2.magnet", "worldline.main"])
    detail = problem(broker.phone.post("/v1/psd2/magent/flows", {}), 404, "unknown_provider")
    assert detail.endswith("may use: psd2.magnet, worldline.main")
    assert problem(broker.phone.post(f"{WORLDLINE}/tokens", {"profile": "x"}), 404, "not_found").endswith(": transfer")
    assert "mcash.main" not in broker.http.post(f"{broker.url}/v1/mcash/x/callback").text


def test_a_wrong_route_in_the_sandbox_names_the_right_one(broker):
    for method, path, meant in (
        ("POST", "/v1/psd2/magnet/flow", "POST /v1/psd2/{name}/flows"),
        ("GET", "/v1/psd2/magnet/flows", "POST /v1/psd2/{name}/flows"),
        ("GET", "/connections", "GET /v1/connections"),
        ("POST", "/v1/worldline/main/token", "POST /v1/worldline/{name}/tokens"),
        ("GET", "/v1/psd2/magnet/connections/1/v1/accounts", "ANY /v1/psd2/{name}/connections/{id}/api/{path+}"),
    ):
        assert expect(broker.raw(method, path), 404)["hint"].endswith(f"{meant}?"), path
