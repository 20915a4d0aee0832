"""All the kinds' built-in providers, as one."""

import importlib
from collections.abc import Mapping
from functools import cache
from importlib.util import find_spec
from typing import Any, Protocol, cast

from token_broker_tools import kinds
from token_broker_tools.sandbox.builtin.site import Sections, Site
from token_broker_tools.simulators.base import Simulator
from token_broker_tools.stack import Stack

RETURN_URI = "com.example.app:/return"
PLAYGROUND_RETURN_URI = "http://127.0.0.1/playground/return"


class KindModule(Protocol):
    """What a kind's module holds. Simulators and sections go by the provider's name, such as "magnet"."""

    ORDER: int  # its place in the demo and in the playground's list

    def install(self, site: Site) -> None:
        """What is done once: the provider makes its keys, and the operator stores secrets and certificates."""

    def simulators(self, site: Site) -> Mapping[str, Simulator]:
        """New simulators, which know what an operator would register with them and nothing else."""

    def sections(self, site: Site) -> Sections: ...


@cache
def kind_modules() -> dict[str, KindModule]:
    paths = {kind: f"{__package__}.{kind}" for kind in kinds.NAMES}
    found = {kind: cast(KindModule, importlib.import_module(path)) for kind, path in paths.items() if find_spec(path)}
    return dict(sorted(found.items(), key=lambda item: item[1].ORDER))


class Builtin(Site):
    def install(self, stack: Stack) -> None:
        self.stack = stack
        for module in kind_modules().values():
            module.install(self)

    def reset(self) -> None:
        self.simulators = {
            f"{kind}.{name}": simulator
            for kind, module in kind_modules().items()
            for name, simulator in module.simulators(self).items()
        }

    def document(self) -> dict[str, Any]:
        """The broker.toml that goes with the simulators."""
        providers = {kind: module.sections(self) for kind, module in kind_modules().items()}
        labels = [f"{kind}.{name}" for kind, sections in providers.items() for name in sections]
        app = {"return_uris": [RETURN_URI, PLAYGROUND_RETURN_URI], "allow": labels}
        apps = {
            "mobile": {"client_ids": ["mobile"], **app},
            "bound": {"client_ids": ["bound"], "device_binding": "required", **app},
            "backend": {"client_ids": ["backend"], "trusted": True, **app},
        }
        return {"broker": {}, "apps": apps, **providers}

    def __getattr__(self, name: str) -> Any:
        """A simulator by its short name: `magnet` is psd2.magnet, and `mcash` is mcash.main."""
        simulators = vars(self).get("simulators", {})
        found = [each for label, each in simulators.items() if label == f"{name}.main" or label.endswith(f".{name}")]
        if len(found) != 1:
            raise AttributeError(f"{name} is no attribute, and names {len(found)} of the simulators")
        return found[0]
