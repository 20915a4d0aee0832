"""Answers that `sam deploy --guided` saved for one stack, and that another section of samconfig.toml would drop."""

import re
import shlex
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from token_broker_tools import template
from token_broker_tools.doctor.findings import Finding

_LONG_FORM = re.compile(r"ParameterKey=(\w+),ParameterValue=")


def check_environments(path: Path) -> Iterator[Finding]:
    """SAM reads one section only, so a parameter that it does not name gets the template's default."""
    if not path.is_file():
        return
    try:
        document = tomllib.loads(path.read_text(encoding="utf-8-sig"))
        sections = {name: _deploy_options(each) for name, each in document.items() if isinstance(each, dict)}
        overrides = {name: _overrides(each.get("parameter_overrides", "")) for name, each in sections.items()}
    except (OSError, ValueError, TypeError, AttributeError):
        yield Finding("warning", str(path), "cannot be read as SAM's settings", "Correct it; `sam deploy` says where.")
        return
    defaults = {name: str(each.get("Default", "")) for name, each in template.load()["Parameters"].items()}
    answered = [name for name, value in overrides.get("default", {}).items() if value != defaults.get(name, value)]
    guided_stack = sections.get("default", {}).get("stack_name")
    for environment, options in sections.items():
        dropped = [name for name in answered if name not in overrides[environment]]
        if dropped and options.get("stack_name", guided_stack) != guided_stack:
            problem = f"does not set {', '.join(dropped)}, so its stack would get the defaults and not your answers"
            cure = f"Run `sam deploy --guided --config-env {environment}` when you first deploy it."
            yield Finding("warning", f"{path} [{environment}]", problem, cure)


def _deploy_options(section: Mapping[str, Any]) -> dict[str, Any]:
    return {**section.get("global", {}).get("parameters", {}), **section.get("deploy", {}).get("parameters", {})}


def _overrides(written: Any) -> dict[str, str]:
    if isinstance(written, dict):
        return {name: str(value) for name, value in written.items()}
    if isinstance(written, list):
        return {name: value for each in written for name, value in _overrides(each).items()}
    pairs = (word.partition("=") for word in shlex.split(_LONG_FORM.sub(r"\1=", written)))
    return {name: value for name, _, value in pairs}
