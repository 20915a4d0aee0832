"""Sections for every preset, and a player of a rehearsal's journeys that does what the playground does."""

import json
import re
import uuid
from urllib.parse import parse_qsl, urlsplit

import httpx
import tomli_w

from token_broker_tools import kinds
from token_broker_tools.configuration import compiler
from token_broker_tools.demo.app import App, expect, form_on
from token_broker_tools.sandbox.rehearsal.journeys import Call, Flow

RETURN_URI = "fi.shop.app:/back"

# What an operator adds when the build says that a key is missing.
_ASKED_FOR = {
    "client_id": "our client",
    "client_secret": "secret:client",
    "signing_keys": ["kms:sign"],
    "signing_certificate": "keys/seal.pem",
    "decryption_keys": ["kms:decrypt"],
    "provider_keys": ["keys/provider.pem"],
    "merchant_id": "our-shop",
    "user_id": "till-7",
    "secret_key": "secret:apple",
    "secret_key_id": "KEY1",
    "team_id": "TEAM1",
    "scopes": ["openid", "service:ours"],
}
# What no build asks for, and a journey needs.
_FOR_A_JOURNEY = {
    "psd2": {"tls_certificate": "secret:qwac", "accept_unbound_redirect": True},
    "mcash": {"legal_terms_url": "https://shop.example/terms"},
}


def presets():
    return [(kind.name, name) for kind in kinds.declared().values() for name in kind.preset_files()]


def least_section(kind, preset, folder, host):
    """The preset, with what the build's own messages ask for."""
    section = {"preset": preset} | _FOR_A_JOURNEY.get(kind, {})
    asked_for = _ASKED_FOR | {"base_url": f"{host}/base", "issuer": f"{host}/issuer"}
    while True:
        try:
            compiler.compile_document(document({f"{kind}.one": section}), folder, absent={})
            return section
        except compiler.InvalidConfig as invalid:
            named = [mistake.key.rpartition(".")[2] for mistake in invalid.mistakes]
            named += ["signing_keys"] * ("signing_certificate" in named)
            new = [key for key in named if key in asked_for and key not in section]
            assert new, f"{invalid}\nAdd a value for it to _ASKED_FOR."
            section |= {key: asked_for[key] for key in new}


def document(sections, **more_apps):
    allow = list(sections)
    whole = {
        "apps": {
            "phone": {"client_ids": ["phone-1"], "return_uris": [RETURN_URI], "allow": allow},
            "server": {"client_ids": ["server-1"], "trusted": True, "allow": allow},
            **more_apps,
        }
    }
    for label, section in sections.items():
        kind, _, name = label.partition(".")
        whole.setdefault(kind, {})[name] = section
    return whole


def written(folder, sections, **more_apps):
    (path := folder / "broker.toml").write_text(tomli_w.dumps(document(sections, **more_apps)), encoding="utf-8")
    return path


class Player:
    """Its browser trusts no test CA and has no client certificate, like a user's."""

    def __init__(self, sandbox):
        self.sandbox, self.http = sandbox, httpx.Client(trust_env=False, timeout=60)

    def app(self, name):
        app, user = self.sandbox.stage.programme()["apps"][name], uuid.uuid4().hex
        token = self.sandbox.gateway.token(user, claims=app["claims"])
        return App(self.http, self.sandbox.url, token, user if app["trusted"] else None)

    def play_all(self, label):
        """Gives each journey's last reply, by its title."""
        journeys = [each for each in self.sandbox.stage.parts[label].journeys if each.app != "bound"]
        assert journeys, self.sandbox.stage.gaps
        return {journey.title: self.play(journey) for journey in journeys}

    def play(self, journey, decision="approve"):
        self.caller = app = self.app(journey.app) if journey.app else None
        self.known = known = {"unique": uuid.uuid4().hex}

        def filled(value):
            return json.loads(re.sub(r"\{(\w+)\}", lambda found: known[found[1]], json.dumps(value)))

        for step in journey.steps:
            if isinstance(step, Flow):
                last = self._flow(app, step, decision)
                if last["status"] != "completed":
                    return last
                known |= {"connection": last["connection"]["id"]}
            elif isinstance(step, Call):
                reply = app.call(step.method, filled(step.path), filled(step.body))
                assert reply.is_success, reply.text
                last = reply.json()
            else:
                page = self._visit(filled(step.url))
                last = {"page": (self._answer(page, decision) if "<form" in page.text else page).text}
            known |= {name: value for name, value in last.items() if isinstance(value, str)}
        return last

    def _flow(self, app, step, decision):
        flow = expect(app.post(step.path, step.body), 201)
        path = f"{step.path.rpartition('/')[0]}/flows/{flow['id']}"
        while flow["status"] == "pending" and flow.get("authorize_url"):
            answer = self._answer(self._visit(flow["authorize_url"]), decision)
            link = app.follow(answer).headers["location"]
            assert link.startswith(f"{step.body['return_uri']}?")
            flow = expect(
                app.post(f"{path}/complete", {"ticket": dict(parse_qsl(urlsplit(link).query))["ticket"]}), 200
            )
        if flow["status"] == "pending":
            self._answer(self._visit(step.prompt.format_map(flow)), decision)
            self.sandbox.clock.advance(10)
            flow = expect(app.get(path), 200)
        assert (flow["status"] == "completed") == (decision == "approve"), flow
        return flow

    def _visit(self, url):
        assert url.startswith(self.sandbox.stage.browser_url(""))
        expect(page := self.http.get(url), 200)
        return page

    def _answer(self, page, decision):
        return self.http.post(form_on(page)[0], data={"decision": decision})
