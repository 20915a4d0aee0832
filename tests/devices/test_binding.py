"""Each way of stealing a token or a proof, and each malformed proof."""

import json
import re
import subprocess
import time

import pytest
from joserfc.jwk import ECKey

from tests.support.harness import MAGNET, RETURN, at_once, problem, program
from tests.support.phone import LIST, Phone
from token_broker.api import proofs
from token_broker.core.identifiers import base64url
from token_broker.store.rows import Table
from token_broker_tools import template
from token_broker_tools.demo.app import expect
from token_broker_tools.project import ROOT


def bound(harness):
    harness.configure("apps.mobile", device_binding="required")
    return registered(harness)


def registered(harness, **fields):
    phone = Phone(harness)
    expect(harness.server.post("/v1/devices", {"jkt": phone.jkt, **fields}), 201)
    return phone


@pytest.fixture
def phone(broker):
    return bound(broker)


def test_every_route_that_is_not_public_demands_a_proof(broker, phone):
    protected = [route for route in template.routes() if not route.public]
    for route in protected:
        path = re.sub(r"\{.*?\}", "x", route.path)
        assert "missing" in problem(broker.raw(route.method.replace("ANY", "GET"), path), 401, "invalid_proof"), route
    assert len(protected) > 30


def test_an_app_without_binding_pays_nothing_and_one_with_it_a_read_and_a_write(broker):
    def calls(app):
        broker.calls.clear()
        expect(app.get(LIST), 200)
        return [operation for _, operation in broker.calls]

    assert calls(broker.phone) == calls(Phone(broker)) == ["Query"]
    assert calls(bound(broker)) == ["GetItem", "PutItem", "Query"]


def test_a_stolen_token_is_of_no_use_and_registers_no_key(broker, phone):
    thief = Phone(broker).using_token_of(phone)
    problem(thief.get(LIST), 403, "unknown_device")
    problem(thief.post("/v1/devices", {"jkt": thief.jkt}), 403, "unknown_device")
    problem(phone.post("/v1/devices", {"jkt": thief.jkt}), 403, "trusted_only")
    problem(Phone(broker, "user-2").get(LIST), 403, "unknown_device")
    assert len(broker.items(Table.DEVICES, "proof")) == 1  # a stranger's proof writes nothing


def test_a_key_is_of_no_use_for_another_user(broker, phone):
    problem(phone.using_token_of(Phone(broker, "user-2")).get(LIST), 403, "unknown_device")


def test_a_key_that_the_token_names_needs_no_registration_and_no_other_will_do(broker, phone):
    named = Phone(broker, named_in_token=True)
    expect(named.get(LIST), 200)
    assert "cnf.jkt" in problem(phone.using_token_of(named).get(LIST), 403, "unknown_device")


def test_a_claim_that_only_looks_like_cnf_once_flattened_names_no_key(broker, phone):
    thief = Phone(broker)
    thief.token = broker.gateway.token("user-1", "mobile", {"cnf": {"a": f"b jkt:{thief.jkt}"}})
    problem(thief.get(LIST, headers={"Authorization": f"Bearer {thief.token}"}), 403, "unknown_device")


def test_a_stolen_proof_is_good_for_nothing_else(broker, phone):
    other_token = broker.gateway.token("user-1", "mobile", {"jti": "another"})
    for method, path, headers, cause in (
        ("DELETE", LIST, {}, "htm"),
        ("GET", "/v1/devices", {}, "htu"),
        ("GET", LIST, {"Authorization": f"Bearer {other_token}"}, "ath"),
    ):
        assert cause in problem(
            phone.call(method, path, None, {"DPoP": phone.proof(), **headers}), 401, "invalid_proof"
        )


def test_a_proof_works_once_for_as_long_as_it_is_fresh(broker, phone):
    proof = {"DPoP": phone.proof(iat=int(broker.clock.now()) + 55)}
    expect(phone.get(LIST, headers=proof), 200)
    for wait, cause in ((0, "used before"), (105, "used before"), (20, "iat")):
        broker.clock.advance(wait)
        assert cause in problem(phone.get(LIST, headers=proof), 401, "invalid_proof")


def test_of_copies_that_race_in_several_processes_one_passes(live):
    phone = bound(live)
    proof = {"DPoP": phone.proof()}
    assert (
        sorted(each.status_code for each in at_once(12, lambda _: phone.get(LIST, headers=proof))) == [200] + [401] * 11
    )
    assert len(live.sandbox.workers.pools["Connections"].workers) > 1


@pytest.mark.parametrize("off_by", [-3600, 90])
def test_a_phone_with_a_wrong_clock_is_told_the_time(broker, phone, off_by):
    refused = phone.get(LIST, headers={"DPoP": phone.proof(iat=int(time.time()) + off_by)})
    assert refused.headers["broker-time"] in problem(refused, 401, "invalid_proof")
    expect(phone.get(LIST, headers={"DPoP": phone.proof(iat=int(refused.headers["broker-time"]))}), 200)


def test_htu_is_the_public_url_also_behind_a_custom_domain(broker, phone):
    broker.environ["PUBLIC_BASE_URL"] = "https://broker.example/pay"
    broker.go_cold()
    for url, status in (
        ("https://broker.example/pay/v1/connections", 200),
        ("HTTPS://Broker.Example:443/pay/v1/%63onnections?limit=1#a", 200),
        ("https://broker.example/v1/connections", 401),
        ("http://broker.example/pay/v1/connections", 401),
        ("https://broker.example.evil.example/pay/v1/connections", 401),
        ("https://[/pay/v1/connections", 401),
        (broker.url + LIST, 401),
    ):
        assert phone.get(LIST, headers={"DPoP": phone.proof(htu=url)}).status_code == status, url


def test_a_malformed_proof_is_refused_by_its_cause_with_no_call(broker, phone):
    def with_header(**fields):
        header = {"typ": "dpop+jwt", "alg": "ES256", "jwk": phone.jwk} | fields
        return ".".join([base64url(json.dumps(header).encode()), *phone.proof().split(".")[1:]])

    broker.calls.clear()
    for proof, cause in (
        (with_header(alg="none").rpartition(".")[0] + ".", "alg"),
        (with_header(alg="HS256"), "alg"),
        (phone.proof(header={"typ": "JWT"}), "typ"),
        (phone.proof(header={"jwk": ECKey.import_key(phone.key).as_dict(private=True)}), "private key"),
        (phone.proof(header={"jwk": phone.jwk | {"y": phone.jwk["x"]}}), "not a point"),
        (phone.proof(header={"jwk": phone.jwk | {"x": 1}}), "not a point"),
        (phone.proof(header={"jwk": {"kty": "oct", "k": "AA"}}), "P-256"),
        (with_header(jwk=Phone(broker).jwk), "signed with the key"),
        (with_header(crit=["x"]), "not supported"),
        (f"{phone.proof()},{phone.proof()}", "more than one header"),
        (phone.proof(padding="x" * 4096), "4 KiB"),
        ("a.b", "compact JWT"),
        *((phone.proof(**{name: None}), f"`{name}`") for name in ("jti", "iat", "ath", "htm", "htu")),
        (phone.proof(iat=str(int(time.time()))), "`iat`"),
        (phone.proof(iat=10**400), ""),
    ):
        assert cause in problem(phone.get(LIST, headers={"DPoP": proof}), 401, "invalid_proof")
    assert broker.calls == []


def test_a_flow_is_completed_by_the_device_that_began_it(broker, phone):
    flow = phone.start(MAGNET, service="AIS", resource_id="1")
    ticket, tablet = phone.ticket(flow), registered(broker)
    problem(tablet.complete(MAGNET, flow, ticket), 404, "not_found")
    connection = expect(phone.complete(MAGNET, flow, ticket), 200)["connection"]
    expect(tablet.get(f"{MAGNET}/connections/{connection['id']}/api/v1/accounts"), 200)


def test_a_flow_that_began_before_binding_was_required_still_completes(broker):
    flow = expect(broker.phone.post(f"{MAGNET}/flows", RETURN | {"service": "AIS", "resource_id": "1"}), 201)
    expect(bound(broker).complete(MAGNET, flow, broker.phone.ticket(flow)), 200)


def test_devices_are_listed_removed_audited_and_announced(broker, phone):
    tablet = registered(broker, name="Åsa's <tablet>")
    listed = expect(phone.get("/v1/devices"), 200)["devices"]
    assert [(each["id"], each.get("name")) for each in listed] == [(phone.jkt, None), (tablet.jkt, "Åsa's <tablet>")]
    assert "tablet" not in str(broker.items(Table.DEVICES))
    expect(phone.call("DELETE", f"/v1/devices/{tablet.jkt}"), 204)
    assert "removed" in problem(tablet.get(LIST), 403, "unknown_device")
    problem(phone.call("DELETE", f"/v1/devices/{tablet.jkt}"), 404, "not_found")
    expect(broker.server.post("/v1/devices", {"jkt": tablet.jkt}), 201)
    expect(tablet.get(LIST), 200)
    history = [("added", phone), ("added", tablet), ("removed", tablet), ("added", tablet)]
    history = [(f"device.{what}", each.jkt) for what, each in history]
    events = broker.events()
    assert [(each["event"], each["detail"]["device_id"]) for each in events] == history
    assert len({each["detail"]["id"] for each in events}) == 4
    assert [(each["action"], each["device"]) for line in broker.lines() for each in line.get("audit", ())] == history


def test_no_user_removes_anothers_device(broker, phone):
    stranger = Phone(broker, "user-2", named_in_token=True)
    problem(stranger.call("DELETE", f"/v1/devices/{phone.jkt}"), 404, "not_found")
    assert expect(stranger.get("/v1/devices"), 200) == {"devices": []}
    problem(broker.app("server", "backend").call("DELETE", f"/v1/devices/{phone.jkt}"), 400, "invalid_request")
    expect(phone.get(LIST), 200)


def test_a_removed_key_is_refused_though_a_token_names_it_also_after_erasure(broker, phone):
    stolen = Phone(broker, named_in_token=True)
    expect(broker.server.call("DELETE", f"/v1/devices/{stolen.jkt}"), 204)
    problem(stolen.get(LIST), 403, "unknown_device")
    expect(phone.call("DELETE", LIST), 204)
    for each in (stolen, phone):
        problem(each.get(LIST), 403, "unknown_device")
    (left,) = broker.items(Table.DEVICES, "devices")
    assert not left.keys() & {"owner", "sealed"} and stolen.jkt not in str(left) and phone.jkt not in str(left)
    assert [each["detail"]["device_id"] for each in broker.events("device.removed")] == [stolen.jkt, phone.jkt]


def test_erasure_leaves_no_row_of_an_owner_who_removed_no_key(broker, phone):
    expect(phone.call("DELETE", LIST), 204)
    assert broker.items(Table.DEVICES, "devices") == [] and len(broker.events("device.removed")) == 1


def test_an_owner_has_twenty_devices_at_most(broker):
    keys = [base64url(bytes([number]) * 32) for number in range(21)]
    statuses = [broker.server.post("/v1/devices", {"jkt": jkt}).status_code for jkt in [*keys, keys[0]]]
    assert statuses == [201] * 20 + [422, 201]
    problem(broker.server.post("/v1/devices", {"jkt": "short"}), 400, "invalid_request")
    problem(broker.app("server", "backend").post("/v1/devices", {"jkt": keys[0]}), 400, "invalid_request")


def test_the_example_of_rfc_9449():
    """Figure 13, with the thumbprint of section 6.1."""
    proof = (
        "eyJ0eXAiOiJkcG9wK2p3dCIsImFsZyI6IkVTMjU2IiwiandrIjp7Imt0eSI6IkVDIiwieCI6Imw4dEZyaHgtMzR0VjNoUklDUkRZOXpDa0RscEJo"
        "RjQyVVFVZldWQVdCRnMiLCJ5IjoiOVZFNGpmX09rX282NHpiVFRsY3VOSmFqSG10NnY5VERWclUwQ2R2R1JEQSIsImNydiI6IlAtMjU2In19."
        "eyJqdGkiOiJlMWozVl9iS2ljOC1MQUVCIiwiaHRtIjoiR0VUIiwiaHR1IjoiaHR0cHM6Ly9yZXNvdXJjZS5leGFtcGxlLm9yZy9wcm90ZWN0ZWRy"
        "ZXNvdXJjZSIsImlhdCI6MTU2MjI2MjYxOCwiYXRoIjoiZlVIeU8ycjJaM0RaNTNFc05yV0JiMHhXWG9hTnk1OUlpS0NBcWtzbVFFbyJ9."
        "2oW9RP35yRqzhrtNP86L-Ey71EOptxRimPPToA1plemAgR6pxHF8y6-yqyVnmcw6Fy1dqd-jfxSYoMxhAJpLjA"
    )
    expected = proofs.Expected(
        method="GET",
        url="https://resource.example.org/protectedresource",
        token="Kz~8mXK1EalYznwH-LC-1fBAo.4Ljp~zsPE_NeO.gxU",
        now=1562262618,
    )
    assert proofs.verify(proof, expected).jkt == "0ZcOCORZNYy-DWpqq30jZyJGHTN0d2HglBV3uiguA4I"


def test_a_proof_from_the_npm_package_dpop(broker, phone):
    script = """
    import * as dpop from "dpop";
    const [url, token] = process.argv.slice(1), keys = await dpop.generateKeyPair("ES256");
    const proof = await dpop.generateProof(keys, url, "GET", undefined, token);
    console.log(JSON.stringify([await dpop.calculateThumbprint(keys.publicKey), proof]));
    """
    command = [program("node"), "--input-type=module", "-e", script, broker.url + LIST, phone.token]
    jkt, proof = json.loads(subprocess.run(command, cwd=ROOT / "tests/node", capture_output=True, check=True).stdout)
    expect(broker.server.post("/v1/devices", {"jkt": jkt}), 201)
    expect(phone.get(LIST, headers={"DPoP": proof}), 200)
