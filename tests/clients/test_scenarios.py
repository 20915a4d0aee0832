"""scenarios.toml, played by each client from its installed package, over HTTP to the real handlers."""

import json
import re
import subprocess
import tomllib
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import cache
from pathlib import Path

import pytest

from tests.clients import packages
from tests.clients.stage import Stage
from tests.support.harness import answer, say
from token_broker_tools.demo import samples
from token_broker_tools.demo.app import expect

SCENARIOS = tomllib.loads(Path(__file__).with_name("scenarios.toml").read_text())
# Kotlin comes last, so that the others play while it compiles.
GROUPS = {"python": ("all", "server"), "typescript": ("all", "phones"), "kotlin": ("all", "phones")}
DECOUPLED = {"decoupled": True, "psu_id": "anna"}
WORDS = {
    *("steps", "do", "provider", "start", "root", "path", "query", "body", "key", "link", "connection", "profile"),
    *("bound", "timeout", "clock", "switches", "stored_age", "imports", "bank_says", "user", "token", "faults"),
    *("gives", "raises", "sent", "waits", "pages", "shows", "saved", "keys", "ledger", "settings", "stored"),
}
SAMPLES = {
    "consent": {"service": "AIS", "resource": samples.CONSENT, "reference": "order ä/1"},
    "payment": {"service": "PIS", "resource": samples.PAYMENT},
    "bad_payment": {"service": "PIS", "resource": {"creditorName": "Nobody"}},
    "decoupled_consent": {"service": "AIS", "resource": samples.CONSENT, **DECOUPLED},
    "decoupled_payment": {"service": "PIS", "resource": samples.PAYMENT, **DECOUPLED},
    "permission": {"customer": samples.MCASH_CUSTOMER, "scopes": []},
    "mcash_payment": samples.MCASH_PAYMENT,
}


@pytest.fixture(scope="module")
def driver(sandbox, tmp_path_factory, request):
    """Gives a client's one process. All that this run needs are built at once."""
    wanted = {item.callspec.params["client"] for item in request.session.items if item.module is request.module}
    folders = {client: tmp_path_factory.mktemp(client) for client in wanted}
    with ThreadPoolExecutor() as pool, ExitStack() as processes:
        builds = {client: pool.submit(getattr(packages, client), folder) for client, folder in folders.items()}

        @cache
        def process(client):
            command = [*builds[client].result(), sandbox.url, json.dumps(samples.CONSENT)]
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "encoding": "utf-8"}
            started = processes.enter_context(subprocess.Popen(command, cwd=folders[client], **pipes))
            processes.callback(started.kill)
            return started

        yield process


def has(found, wanted):
    """Whether `found` has all that `wanted` has. Lists must be of one length."""
    if isinstance(wanted, dict):
        return isinstance(found, dict) and all(has(found.get(name), each) for name, each in wanted.items())
    if isinstance(wanted, list):
        return isinstance(found, list) and len(found) == len(wanted) and all(map(has, found, wanted))
    return found == wanted


def prepare(stage, step, last):
    """Sets the world up for a step. Gives the step as the driver takes it."""
    broker = stage.broker
    broker.clock.advance(step.get("clock", 0))
    vars(broker.switches).update(step.get("switches", {}))
    for number in range(step.get("imports", 0)):
        expect(broker.server.post("/v1/oauth/main/connections", {"access_token": f"token-{number}"}), 201)
    if "bank_says" in step:
        answer(broker.sims.simulators[step["provider"]], "/status", say(200, {"transactionStatus": step["bank_says"]}))
    if "settings" in step:
        broker.configure(step["provider"], **step["settings"])
    stage.stored = step.get("stored", stage.stored)
    if "stored_age" in step:
        saved = json.loads(stage.stored)
        stage.stored = json.dumps(saved | {"since": saved["since"] - step["stored_age"]})
    if step.get("key") == "the_errors":
        step["key"] = last["raises"]["key"]
    if "FLOW" in step.get("link", ""):
        step["link"] = step["link"].replace("FLOW", stage.flow["id"])
    if step.get("gives") == {"value": "every_provider"}:
        step["gives"] = {"value": [each["id"] for each in broker.phone.get("/v1/providers").json()["providers"]]}
    return step | {name: SAMPLES[step[name]] for name in ("start", "body") if isinstance(step.get(name), str)}


def observed(stage, step):
    """What the client did, in the terms of the step's expectations."""
    lines = [f"{each.method} {each.path}" for each in stage.sent]
    simulator = stage.broker.sims.simulators.get(step.get("provider"))
    return {
        "sent": {pattern: sum(bool(re.search(pattern, line)) for line in lines) for pattern in step.get("sent", ())},
        "waits": stage.waits,
        "pages": stage.pages,
        "shows": next(iter(stage.shown), None),
        "saved": stage.stored is not None,
        "keys": len({each.headers.get("idempotency-key") for each in stage.requests} - {None}),
        "ledger": {name: simulator.ledger[name] for name in step.get("ledger", ())},
    }


@pytest.mark.parametrize(
    ("client", "scenario"),
    [
        pytest.param(client, scenario, id=f"{client}-{name}")
        for client, groups in GROUPS.items()
        for group in groups
        for name, scenario in SCENARIOS[group].items()
    ],
)
def test_scenario(broker, driver, monkeypatch, client, scenario):
    stage = Stage(broker, driver(client), is_server=client == "python")
    monkeypatch.setattr(broker.sandbox, "gateway", stage)
    if scenario.get("bound"):
        broker.configure("apps.mobile", device_binding="required")
        jkt = stage.play({"do": "device_id", "bound": True})["gives"]["value"]
        expect(broker.server.post("/v1/devices", {"jkt": jkt}), 201)
    assert {name for step in scenario["steps"] for name in scenario | step} <= WORDS, "a misspelt check would pass"
    shared, result = {name: value for name, value in scenario.items() if name != "steps"}, None
    for written in scenario["steps"]:
        step = prepare(stage, shared | written, result)
        result = stage.play(step)
        ending = "raises" if "raises" in step else "gives"
        assert has(result, {ending: step.get(ending, {})}), (written, result)
        seen = observed(stage, step)
        assert {name: seen[name] for name in seen if name in step} == {
            name: step[name] for name in seen if name in step
        }
        assert not re.search("Maija|Hotel|eyJ", result.get("raises", {}).get("printed", ""))
