"""The site of a rehearsal: it reads the operator's file, and gives the configuration that leads to its simulators."""

import importlib
import re
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, cast
from urllib.parse import urlencode

import msgspec

from token_broker.core.config import Config
from token_broker_tools.configuration import compiler, effective, inventory
from token_broker_tools.sandbox import fence
from token_broker_tools.sandbox.builtin.site import Site
from token_broker_tools.sandbox.rehearsal import notes
from token_broker_tools.sandbox.rehearsal.made_up import MadeUp
from token_broker_tools.sandbox.rehearsal.parts import KindModule, Part, Role
from token_broker_tools.sandbox.rehearsal.redirection import redirected
from token_broker_tools.web import Request, Response


class Script(NamedTuple):
    """The operator's file, checked as a build checks it. It has the real hosts, so it is never run."""

    config: Config
    document: dict[str, Any]
    absent: dict[str, str]


def read_script(path: Path) -> Script:
    written, absent = compiler.read(path), dict[str, str]()
    config = compiler.compile_document(written, path.parent, sandbox=True, absent=absent)
    return Script(config, effective.document(config, written), absent)


class Stage(Site):
    parts: dict[str, Part]
    made_up: list[str]
    gaps: list[str]

    def set_for(self, script: Script) -> Config:
        """New simulators and new secrets. Gives the configuration to run."""
        made_up, written = MadeUp(self.stack, self.authority), inventory.providers_of(script.config)
        for reference in inventory.references(written):
            if reference.use in ("sign", "decrypt"):
                made_up.make_key(reference)
        document = script.document
        for label, settings in written.items():
            kind, _, name = label.partition(".")
            document[kind][name] = redirected(self, made_up, _module(label), label, settings, document[kind][name])
        self._config = config = compiler.compile_document(document, self.folder, sandbox=True)
        self.parts = {
            label: _module(label).cast(Role(label, settings, config, self, made_up))
            for label, settings in inventory.providers_of(config).items()
        }
        for reference in inventory.references(written):
            if reference.use == "secret":  # those that no simulator has asked for
                made_up.text(reference.kind, reference.name)
        self.simulators = {label: part.simulator for label, part in self.parts.items()}
        self.made_up = list(notes.made_up(written, script.absent))
        self.gaps = [
            gap
            for label, part in self.parts.items()
            for gap in notes.gaps(label, written[label], _module(label), part, config)
        ]
        return config

    def fence(self, *others: str) -> dict[str, str]:
        return fence.around([self.url(""), self.browser_url(""), *others])

    def may_call(self, url: str) -> bool:
        return url.startswith(f"{self.api_url}/")

    def programme(self) -> dict[str, Any]:
        """What the playground offers."""
        config = self._config
        claim = config.options.client_claims[0]
        apps = {
            name: {"claims": {claim: app.client_ids[0]}, "trusted": app.trusted, "bound": app.device_binding != "off"}
            for name, app in config.apps.items()
        }
        providers = {
            label: {
                "journeys": msgspec.to_builtins(part.journeys),
                "gaps": [gap for gap in self.gaps if re.match(rf"{re.escape(label)}[.:]", gap)],
            }
            for label, part in self.parts.items()
        }
        return {"apps": apps, "providers": providers}

    def kept_in_the_playground(self, request: Request, response: Response) -> Response:
        """The playground's frame stands for the phone. It is shown the link to the app, and does not open it."""
        is_a_return = request.path.startswith("/v1/return/") and "Location" in response.headers
        if not is_a_return or request.headers.get("sec-fetch-dest") != "iframe":
            return response
        shown = f"/playground/return?{urlencode({'opens': response.headers['Location']})}"
        return replace(response, headers=response.headers | {"Location": shown})


def _module(label: str) -> KindModule:
    return cast(KindModule, importlib.import_module(f"{__package__}.{label.partition('.')[0]}"))
