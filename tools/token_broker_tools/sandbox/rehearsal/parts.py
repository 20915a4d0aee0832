"""What a kind's module is given for one section of broker.toml, and what it gives back."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Generic, Protocol, TypeVar

import msgspec

from token_broker.core.config import App, Config, ProviderSettings, S
from token_broker_tools.sandbox.builtin.site import Site
from token_broker_tools.sandbox.rehearsal.journeys import Journey, example_of
from token_broker_tools.sandbox.rehearsal.made_up import MadeUp
from token_broker_tools.simulators.base import Simulator, World

R = TypeVar("R")


@dataclass(frozen=True)
class Role(Generic[S]):
    """A provider that is to be played. `settings` and `config` already lead to the simulators."""

    label: str
    settings: S
    config: Config
    site: Site
    made_up: MadeUp

    @property
    def kind(self) -> str:
        return self.label.partition(".")[0]

    @property
    def path(self) -> str:
        """Where its routes begin."""
        return f"/v1/{self.label.replace('.', '/')}"

    @property
    def place(self) -> tuple[World, str, str]:
        return self.site.place(self.label)

    @property
    def redirect_uri(self) -> str:
        return self.site.return_url(self.label)

    @property
    def apps(self) -> dict[str, App]:
        """Those that may use it."""
        return {name: app for name, app in self.config.apps.items() if self.label in app.allow}

    def rules(self, shape: type[R]) -> R:
        """A simulator's table of rules, filled from the settings of the same names."""
        return msgspec.convert(self.settings, shape, from_attributes=True)

    def secret(self, reference: str | None) -> str | None:
        return reference and self.made_up.text(self.kind, reference)


@dataclass
class Part:
    simulator: Simulator
    journeys: list[Journey]
    gaps: dict[str, str] = field(default_factory=dict)  # by key: what of it cannot be rehearsed


class KindModule(Protocol):
    SIMULATED: frozenset[str]  # the settings that its simulator is told of, beside URLs, references and key files
    BROKERS_OWN: frozenset[str]  # those that act inside the broker, where a provider has nothing to check

    def for_the_browser(self, settings: Any) -> tuple[str, ...]:
        """The settings whose URLs get plain HTTP, so that no browser has to trust the test CA."""

    def cast(self, role: Role[Any]) -> Part: ...


def names(text: str, *rules: type) -> frozenset[str]:
    """These words, and the fields of these tables of rules."""
    return frozenset([*text.split(), *(name for each in rules for name in each.__annotations__)])


def returning(apps: Mapping[str, App]) -> Iterator[tuple[str, dict[str, str]]]:
    """Each app that a browser can come back to, with the field of a start that says where."""
    return ((name, {"return_uri": app.return_uris[0]}) for name, app in apps.items() if app.return_uris)


def unserved(simulator: Simulator, rules: Iterable[str], url_of: Callable[[str], str]) -> dict[str, str]:
    """The gap that `allow` has where it names operations which the simulator lacks."""
    lacking = [rule for rule in rules if not simulator.serves(example_of(rule)[0], url_of(example_of(rule)[1]))]
    return {"allow": f"the simulator answers 404 to {', '.join(lacking)}"} if lacking else {}


def bits_for(settings: ProviderSettings, key: str) -> int:
    """The size of a made-up provider's key: the least that the settings take."""
    return min(settings.smallest_public_key(key), 8192)
