import json
import re
import select
import socket
import subprocess
import sys
import tomllib

import msgspec
import pytest
from playwright.sync_api import expect as on_page

from tests.support import overrides
from tests.support.rehearsal import RETURN_URI, Player, least_section, presets, written
from token_broker_tools import kinds, project
from token_broker_tools.demo.app import expect
from token_broker_tools.failure import Failure
from token_broker_tools.sandbox.system import Sandbox

PRESETS = [f"{kind}.{preset}" for kind, preset in presets()]
OVERRIDDEN = list(overrides.sections(""))
DEPARTURES = {
    f"{label}-{key}": (label, key, value) for label, keys in overrides.DEPARTURES.items() for key, value in keys.items()
}
# These hold a name that only looks like an address, or one that the broker passes on.
NEVER_CALLED = {"issuer", "required_acr", "legal_terms_url"}


class Decoy:
    """It accepts nothing, so a connection to it waits in its queue for good."""

    def __init__(self):
        self.socket = socket.create_server(("127.0.0.1", 0))
        self.url = f"https://127.0.0.1:{self.socket.getsockname()[1]}"

    def was_called(self):
        return bool(select.select([self.socket], [], [], 0)[0])


@pytest.fixture(scope="module")
def decoy():
    with (made := Decoy()).socket:
        yield made


@pytest.fixture(scope="module")
def rehearsal(tmp_path_factory, decoy):
    """One file with every preset and every override. In some sections, the broker then departs from the file."""
    folder, own = tmp_path_factory.mktemp("rehearsal"), overrides.sections(decoy.url)
    sections = {f"{kind}.{preset}": least_section(kind, preset, folder, decoy.url) for kind, preset in presets()}
    departures = DEPARTURES | {"worldline.leaking": ("worldline.own", "token_endpoint", f"{decoy.url}/token")}
    copies = {label: own[original] for label, (original, _, _) in departures.items()}
    bound = {"client_ids": ["b-1"], "return_uris": [f"{decoy.url}/back"], "device_binding": "required"}
    path = written(folder, sections | own | copies, bound=bound | {"allow": ["oauth.pinned"]})
    with Sandbox(config=path, simulate=True) as running:
        running.triggers.close()
        providers = dict(running.config.providers)
        for label, (_, key, value) in departures.items():
            providers[label] = msgspec.Raw(json.dumps(msgspec.json.decode(providers[label]) | {key: value}))
        running.deploy(msgspec.structs.replace(running.config, providers=providers))
        yield running


@pytest.fixture
def player(rehearsal, decoy):
    with (made := Player(rehearsal)).http:
        yield made
    assert not decoy.was_called()


def test_every_kind_is_rehearsed_here():
    assert {label.partition(".")[0] for label in OVERRIDDEN} == set(kinds.NAMES)


@pytest.mark.parametrize("label", PRESETS + OVERRIDDEN)
def test_a_section_completes_its_journeys(rehearsal, player, label):
    replies = player.play_all(label)
    expected = {
        "Connect accounts": "Current account",
        "Pay": "ACSC",
        "Identify": "010170Y999R",
        "Call with the profile": "Processed",
        "Ask for a permission and a payment": "'status': 'auth'",
        "Take a payment": "'status': 'ok'|AUTHORIZED|PENDING_CAPTURE",
        "Receive a webhook": "took it",
        "Log in": "'sub'|simulated|'status': 'completed'",
        "": ".",
    }
    for title, reply in replies.items():
        assert re.search(next(text for start, text in expected.items() if title.startswith(start)), str(reply))


@pytest.mark.parametrize("label", DEPARTURES)
def test_a_simulator_refuses_a_broker_that_departs_from_the_file(rehearsal, player, label):
    with pytest.raises((AssertionError, Failure)):
        player.play_all(label)
    part, key = rehearsal.stage.parts[label], DEPARTURES[label][1]
    assert part.simulator.ledger["refusals"] or key == "always_confirm"  # then the consent just never becomes valid


@pytest.mark.parametrize("label", ["psd2.code", "psd2.linked", "checkout.own", "mcash.own", "oauth.own"])
def test_a_user_can_say_no(rehearsal, player, label):
    assert player.play(rehearsal.stage.parts[label].journeys[0], "cancel")["status"] == "denied"


@pytest.mark.parametrize("label", ["psd2.code", "psd2.ing", "oauth.own", "oauth.github", "oauth.truelayer"])
def test_a_connection_is_refreshed_and_ended(rehearsal, player, label):
    part = rehearsal.stage.parts[label]
    player.play(part.journeys[0])
    rehearsal.clock.advance(3601)
    before = part.simulator.ledger.copy()
    expect(player.caller.get(part.journeys[0].steps[-1].path.format_map(player.known)), 200)
    expect(player.caller.call("DELETE", f"/v1/connections/{player.known['connection']}"), 204)
    rehearsal.triggers.fire()
    since = part.simulator.ledger - before
    assert (since["refreshes"], since["revocations"]) == (1, 0 if label == "psd2.ing" else 1)


def test_a_webhook_reaches_the_operators_server_signed_with_each_secret(rehearsal, player):
    player.play_all("webhook.own")
    rehearsal.triggers.fire()
    assert "callback.received" in player.play_all("endpoint.own")["See the events"]["page"]


def test_a_merchants_webhook_goes_to_the_inbox_of_its_scheme(rehearsal, player):
    for label in ("merchant.own", "merchant.unit", "merchant.worldline-direct"):
        player.play_all(label)
    rehearsal.triggers.fire()
    events = json.dumps([entry for entry in rehearsal.journal.after(0) if entry.get("event") == "callback.received"])
    assert all(f"webhook.{scheme}" in events for scheme in ("paytrail", "vipps", "worldline"))


def test_no_url_of_the_file_or_of_a_preset_is_left_in_what_runs(rehearsal):
    own = (rehearsal.stage.url(""), rehearsal.stage.browser_url(""))
    for label in PRESETS + OVERRIDDEN:
        settings = msgspec.json.decode(rehearsal.config.providers[label])
        for key in settings.keys() - (NEVER_CALLED - ({"issuer"} if label.startswith("oauth.") else set())):
            assert all(url.startswith(own) for url in re.findall(r'https?://[^"]+', json.dumps(settings[key]))), key


def test_a_url_that_slipped_through_would_still_not_be_called(rehearsal, player):
    with pytest.raises(AssertionError, match="takes no connection"):
        player.play_all("worldline.leaking")


def test_a_simulator_calls_back_only_the_broker(rehearsal, player, decoy):
    assert rehearsal.stage.send("POST", f"{decoy.url.replace('https', 'http')}/hook", {}, b"") is None


def test_a_decoy_notices_a_connection():
    with (decoy := Decoy()).socket, socket.create_connection(decoy.socket.getsockname()):
        assert select.select([decoy.socket], [], [], 10) and decoy.was_called()


def test_only_what_cannot_be_rehearsed_is_named(rehearsal):
    assert {gap.partition(":")[0] for gap in rehearsal.stage.gaps} == {
        "psd2.linked.link_hosts",
        "psd2.linked.moved_from",
        "psd2.raiffeisen-ro.id_parameters",
        "psd2.unnamed.scope_template",
    }


def test_the_playground_plays_their_apps_and_does_not_follow_their_return_uris(rehearsal, browser, decoy):
    page = browser.new_page()
    page.goto(rehearsal.url)
    on_page(page.locator("#provider option")).to_have_text(list(rehearsal.config.providers))
    rehearsal.clock.offset = 0  # a device's proof has the browser's time
    for label, button, returned_to in (
        ("psd2.code", "Connect accounts (phone)", RETURN_URI),
        ("oauth.pinned", "Log in (bound)", f"{decoy.url}/back"),
    ):
        page.select_option("#provider", label)
        page.get_by_role("button", name=button, exact=True).click()
        page.frame_locator("iframe").get_by_role("button", name="Approve").click()
        on_page(page.locator("#screen")).to_contain_text(f"It workedReturned to{returned_to}", timeout=30_000)
    assert not decoy.was_called()


def test_the_shipped_file_rehearses_with_its_comments_taken_in(tmp_path):
    text = re.sub(r"(?m)^# (?=\[|\w+ = )", "", (project.ROOT / "broker.toml").read_text(encoding="utf-8"))
    labels = [f"{kind}.{name}" for kind in kinds.NAMES for name in tomllib.loads(text).get(kind, ())]
    (tmp_path / "broker.toml").write_text(text, encoding="utf-8")
    command = [sys.executable, "-m", "token_broker_tools", "dev", "--simulate", "--port", "0"]
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, text=True) as process:
        try:
            said = ""
            while "Providers:" not in said and (line := process.stdout.readline()):
                said += line
        finally:
            process.terminate()
    assert f"Providers: {', '.join(labels)}." in said
    assert "checkout.main.provider_keys: a key in place of keys/isb.pem, which a build needs and which is" in said
    assert "psd2.magnet.tls_certificate: a TLS certificate for secret:qwac" in said
    assert 'oauth.main: no app may use it; add "oauth.main"' in said


def test_a_key_file_that_exists_is_checked_as_in_a_build(tmp_path):
    (tmp_path / "keys").mkdir()
    (tmp_path / "keys" / "mcash.pem").write_text("not a key")
    path = written(tmp_path, {"mcash.main": overrides.sections("https://mcash.example")["mcash.by-secret"]})
    with pytest.raises(Failure, match=r"mcash\.main\.provider_keys\[0\] names keys/mcash\.pem"):
        Sandbox(config=path, simulate=True).__enter__()
