"""A base URL that already ends in what the broker adds to it."""

import re
from collections.abc import Iterator
from typing import Any
from urllib.parse import urlsplit

from msgspec import structs

from token_broker.core.config import ProviderSettings
from token_broker.oauth.discovery import OAUTH_SUFFIX, OPENID_SUFFIX
from token_broker_tools.doctor.findings import Finding

_VERSION = re.compile(r"v[0-9][0-9.]*")


def check_base_urls(label: str, settings: ProviderSettings) -> Iterator[Finding]:
    values = structs.asdict(settings)
    added = dict.fromkeys(_additions(values))
    for key in ("base_url", "api_url", "issuer"):
        ends = {end: path for base, path in added if base == key and (end := _repeated_end(values[key], path))}
        if end := max(ends, key=len, default=None):
            problem = f"ends in {end}, and {ends[end]} is added to it, so a call would have {end} twice"
            yield Finding("warning", f"{label}.{key}", problem, f"Take {end} off its end.")
    # With no `allow`, any path is passed on, and an app writes it as the provider's own documents do.
    if "allow" in values and values["allow"] is None and (end := _version_at_the_end(values["base_url"])):
        problem = f"ends in {end}, and the provider's paths are added to it whole, with their own version"
        yield Finding("warning", f"{label}.base_url", problem, f"Take {end} off its end, or list the paths in allow.")


def _additions(values: dict[str, Any]) -> Iterator[tuple[str, str]]:
    """The key of a base URL, with each path that goes after it."""
    if "protocol" in values and values["issuer"]:
        yield from (("issuer", OPENID_SUFFIX), ("issuer", OAUTH_SUFFIX))
    base = "base_url" if values["base_url"] else "issuer"
    if not values.get(base):
        return
    api = "api_url" if values.get("api_url") else base
    yield from ((api, path) for path in _api_paths(values))
    # The build has already joined each endpoint to its base.
    endpoints = [url for key, url in values.items() if url and (key == "url" or key.endswith("_endpoint"))]
    prefix = values[base].rstrip("/")
    for url in (*endpoints, *values.get("paths", {}).values()):
        if url.startswith(f"{prefix}/"):
            yield base, url.removeprefix(prefix)


def _api_paths(values: dict[str, Any]) -> list[str]:
    if "api_path" in values:  # a bank's, which takes the place of the /v1 in its rules
        return [values["api_path"]]
    profiles = (rule for profile in values.get("profiles", {}).values() for rule in profile.rules)
    rules = (*(values.get("allow") or ()), *(values.get("client_allow") or ()), *profiles)
    return [rule.partition(" ")[2] for rule in rules]


def _repeated_end(url: str, path: str) -> str | None:
    had, added = _segments(url), _segments(path)
    for length in range(len(had), 0, -1):
        if had[-length:] == added[:length]:
            return "/" + "/".join(had[-length:])
    end = _version_at_the_end(url)
    return end if end and end[1:] in added else None


def _version_at_the_end(url: str) -> str | None:
    last = "".join(_segments(url)[-1:])
    return f"/{last}" if _VERSION.fullmatch(last) else None


def _segments(url: str) -> list[str]:
    return [each for each in urlsplit(url).path.split("/") if each]
