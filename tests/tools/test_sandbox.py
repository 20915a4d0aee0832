import base64
import os
import re
import signal
import subprocess
import sys
import time
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import httpx
import pytest

from tests.support.harness import CHECKOUT, MAGNET, MCASH, WORLDLINE
from token_broker.keys import material
from token_broker_tools import web
from token_broker_tools.demo.app import App, expect
from token_broker_tools.simulators import jose, pki
from token_broker_tools.simulators.base import World
from token_broker_tools.simulators.mcash import Account, Mcash

COMMAND = [sys.executable, "-m", "token_broker_tools"]
CONFIG = """
[apps.mobile]
client_ids = ["mobile"]
return_uris = ["com.example.app:/return"]
allow = ["psd2.magnet", "checkout.main", "worldline.main", "mcash.main"]

[psd2.magnet]
preset = "magnet"
base_url = "URL"
client_id = "PSDHU-MNB-0000"

[checkout.main]
preset = "checkout"
base_url = "URL"
client_id = "shop"
client_secret = "secret:client"
decryption_keys = ["kms:decrypt"]
provider_keys = ["keys/provider.pem"]

[worldline.main]
base_url = "URL"
issuer = "application-a@1234"
signing_keys = ["kms:sign"]
profiles.transfer = {scopes = ["Orders:POST:/v1/transfer"], apps = ["mobile"]}

[mcash.main]
base_url = "URL"
merchant_id = "merchant"
user_id = "POS1"
signing_keys = ["kms:sign"]
provider_keys = ["keys/provider.pem"]
"""


@contextmanager
def dev(*words, **environ):
    with subprocess.Popen(
        [*COMMAND, "dev", "--port", "0", *words], stdout=subprocess.PIPE, text=True, env=os.environ | environ
    ) as process:
        try:
            yield process, re.search(r"http://127.0.0.1:\d+", process.stdout.readline())[0]
        finally:
            process.terminate()


def status(pid):
    """A process's state and parent. One that has gone counts as a zombie."""
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[:2]
    except OSError:
        return ["Z", ""]


def children(pid):
    return [each for each in os.listdir("/proc") if each.isdigit() and status(each)[1] == str(pid)]


def is_running(pid):
    return status(pid)[0] != "Z"


def open_files(pid):
    for descriptor in Path(f"/proc/{pid}/fd").iterdir():
        with suppress(OSError):
            yield os.readlink(descriptor)


def test_your_own_configuration_and_providers(tmp_path):
    key, known, decoyed = pki.new_rsa_key(), {}, []

    def provider(request):
        if request.path == "/oauth/token":
            assert request.headers["authorization"] == "Basic " + base64.b64encode(b"shop:word").decode()
            signed = jose.sign({"sub": "1", "name": "Åäö", "nonce": request.form["code"]}, key)
            return web.json_response({"access_token": "a", "id_token": jose.encrypt(signed, known["checkout/decrypt"])})
        if request.path == "/v2/oauth2/tokens":
            assert jose.verify(request.form["assertion"], [known["worldline/sign"]], ["RS256"])[1]["aud"] == "drwp"
        return web.json_response({"access_token": request.path, "expires_in": 600})

    with (
        closing(web.Server(provider)) as server,
        closing(web.Server(lambda r: decoyed.append(r) or web.Response(500))) as decoy,
    ):
        (tmp_path / "keys").mkdir()
        (tmp_path / "keys/provider.pem").write_bytes(pki.public_pem(key))
        (tmp_path / "broker.toml").write_text(CONFIG.replace("URL", server.url))
        users = dict.fromkeys(
            (
                "AWS_ENDPOINT_URL",
                "AWS_ENDPOINT_URL_KMS",
                "HTTP_PROXY",
                "http_proxy",
                "AWS_EC2_METADATA_SERVICE_ENDPOINT",
            ),
            decoy.url,
        )
        with (
            dev("--config", tmp_path / "broker.toml", AWS_PROFILE="production", **users) as (process, url),
            httpx.Client(trust_env=False, timeout=30) as http,
        ):
            assert http.get(f"{url}/_sandbox").json()["api"] == url
            for name in ("checkout/decrypt", "worldline/sign"):
                known[name] = material.read_public_key(http.get(f"{url}/_sandbox/keys/{name}").content)
            assert http.put(f"{url}/_sandbox/secrets/checkout/client", content=b"word").is_success
            app = App(
                http,
                url,
                http.post(f"{url}/_sandbox/token", json={"sub": "u", "client_id": "mobile"}).json()["access_token"],
            )
            for base, fields in ((MAGNET, {"service": "AIS", "resource_id": "1"}), (CHECKOUT, {})):
                flow = app.start(base, **fields)
                asked = httpx.URL(flow["authorize_url"]).params
                ticket = app.come_back(f"{asked['redirect_uri']}?state={asked['state']}&code={asked.get('nonce', 'c')}")
                done = expect(app.complete(base, flow, ticket), 200)
            assert done["identity"] == {"sub": "1", "name": "Åäö"}
            assert (
                expect(app.post(f"{WORLDLINE}/tokens", {"profile": "transfer"}), 200)["access_token"]
                == "/v2/oauth2/tokens"
            )
            callback = Mcash(World(time.time), "", "", "", key, key, Account([]), False, print).signed(
                f"{url}{MCASH}/callback", b"{}"
            )
            expect(http.post(callback.url, headers=callback.headers, content=callback.body), 200)
            assert any(line.startswith("event callback.received") for line in process.stdout)
    assert decoyed == []


@pytest.mark.skipif(not Path("/proc/self/task").exists(), reason="it reads /proc")
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_signal_ends_every_process_and_all_listen_on_loopback(number, tmp_path):
    with dev(TMPDIR=str(tmp_path)) as (process, url):
        httpx.get(f"{url}/v1/return/psd2/magnet", trust_env=False, timeout=30)
        started = children(process.pid)
        sockets = {name for pid in (process.pid, *started) for name in open_files(pid)}
        rows = [
            line.split() for name in ("tcp", "tcp6") for line in Path(f"/proc/net/{name}").read_text().splitlines()[1:]
        ]
        assert {row[1].partition(":")[0] for row in rows if row[3] == "0A" and f"socket:[{row[9]}]" in sockets} == {
            "0100007F"
        }
        process.send_signal(number)
        assert process.wait(30) == (-number if number == signal.SIGKILL else 0)
    give_up = time.monotonic() + 30
    while number == signal.SIGKILL and any(map(is_running, started)) and time.monotonic() < give_up:
        time.sleep(0.05)
    assert len(started) >= 2 and not any(map(is_running, started))


def test_output_that_no_one_reads_does_not_stop_the_sandbox():
    with dev() as (_, url), httpx.Client(trust_env=False, timeout=20) as http:
        assert {http.post(f"{url}{MCASH}/callback").status_code for _ in range(500)} == {401}


def test_a_taken_port_and_a_bad_configuration_are_named(sandbox, tmp_path):
    def error(*words):
        result = subprocess.run([*COMMAND, "dev", *words], capture_output=True, text=True, timeout=60)
        assert result.returncode == 1 and "Traceback" not in result.stderr
        return result.stderr

    assert "--port" in error("--port", sandbox.url.rpartition(":")[2])
    assert "cannot be read" in error("--config", tmp_path / "absent.toml")


def test_the_gateway_wants_a_token_of_its_own(live):
    for headers in (
        {},
        {"Authorization": "Bearer x"},
        {"Authorization": live.phone.headers["Authorization"][:-4] + "AAAA"},
    ):
        assert expect(live.http.get(f"{live.url}/v1/connections", headers=headers), 401) == {"message": "Unauthorized"}


def test_the_gateway_hands_claims_over_as_text(live):
    claims = {"aud": ["mobile", "web"], "cnf": {"x5t": "b", "jkt": "a"}, "email_verified": True, "ver": 1}
    token = expect(live.http.post(f"{live.url}/_sandbox/token", json={"sub": "u", "claims": claims}), 200)
    _, event = live.gateway.event_for(web.Request("GET", "/v1/connections", {"authorization": token["access_token"]}))
    handed = event["requestContext"]["authorizer"]["jwt"]["claims"]
    assert [handed[name] for name in claims] == ["[mobile web]", "map[jkt:a x5t:b]", "true", "1"]
    assert handed["sub"] == "u" and "client_id" not in handed
    for body in ({"sub": "u"}, {"sub": "u", "claims": []}, {"sub": "u", "client_id": 1}, {"claims": claims}):
        assert "claims" in expect(live.http.post(f"{live.url}/_sandbox/token", json=body), 400)["message"]


@pytest.mark.parametrize(
    "headers", [{"Host": "evil.example"}, {"Host": "127.0.0.1.evil.example"}, {"Origin": "https://evil.example"}]
)
def test_the_playground_and_the_controls_answer_only_to_loopback(live, headers):
    for path in ("/", "/playground/main.js", "/_sandbox"):
        assert [live.http.get(live.url + path, headers=each).status_code for each in ({}, headers)] == [200, 403]


def test_controls_for_an_apps_own_tests(live):
    def control(method, path, body=None):
        return live.http.request(method, f"{live.url}/_sandbox/{path}", json=body)

    accounts = live.accounts_of(live.phone)
    assert control("PUT", "switches", {"provider_down": True}).json()["provider_down"] is True
    assert live.phone.get(accounts).status_code == 503
    control("POST", "clock", {"advance": 3601})
    assert live.phone.get(accounts).status_code == 409
    assert [control("POST", each).status_code for each in ("tick", "reload")] == [204, 204]
    assert any(
        entry.get("event") == "connection.reauthorization_required"
        for entry in control("GET", "journal").json()["entries"]
    )
    for method, path in (("PUT", "switches"), ("POST", "clock"), ("POST", "token")):
        assert control(method, path, {"other": 1}).status_code == 400


def test_the_demo_plays_every_journey_with_secrets_masked():
    result = subprocess.run([*COMMAND, "demo"], capture_output=True, text=True, timeout=120)
    assert (result.returncode, result.stderr) == (0, "")
    assert result.stdout.count("REFUSED") == 3 and not re.search(r"access-|code-|secret-|010170", result.stdout)


def test_the_demo_fails_if_a_step_does():
    sabotage = (
        "from token_broker_tools import cli; from token_broker_tools.demo import samples; samples.CONSENT.clear()"
    )
    result = subprocess.run(
        [sys.executable, "-c", f"{sabotage}; raise SystemExit(cli.main(['demo']))"],
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert result.returncode == 1 and "provider_rejected_request" in result.stderr
