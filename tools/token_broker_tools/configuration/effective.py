"""A checked configuration as a broker.toml again, with nothing left to a preset or a default."""

from collections.abc import Mapping
from typing import Any

import msgspec

from token_broker.core.config import Config, Section
from token_broker_tools import kinds
from token_broker_tools.configuration import inventory


def document(config: Config, written: Mapping[str, Any]) -> dict[str, Any]:
    """`written` is what `config` was compiled from. It has the names of the presets and of the key files."""
    whole: dict[str, Any] = {
        "broker": _table(config.options),
        "apps": {name: _table(app) for name, app in config.apps.items()},
    }
    for label, settings in inventory.providers_of(config).items():
        kind, _, name = label.partition(".")
        own = written[kind][name]
        preset = own.get("preset", kinds.declared()[kind].default_preset)
        files = {key: own[key] for key, _, _ in inventory.key_files(settings)}
        # The preset stays, or the kind's default one would fill in the settings that have no value here.
        whole.setdefault(kind, {})[name] = ({"preset": preset} if preset else {}) | _table(settings) | files
    return whole


def _table(section: Section) -> dict[str, Any]:
    typed = msgspec.convert(msgspec.to_builtins(section), type(section))  # a default of 10 is then 10.0, as when read
    return dict(_without_nulls(msgspec.to_builtins(typed)))


def _without_nulls(value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    return {name: _without_nulls(each) for name, each in value.items() if each is not None}
