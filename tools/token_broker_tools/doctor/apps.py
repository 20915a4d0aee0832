"""Apps that are trusted and should not be, or that cannot do what they are allowed."""

from collections.abc import Collection, Iterator, Mapping
from urllib.parse import urlsplit

from token_broker.core.config import App, Config, ProviderSettings
from token_broker_tools import kinds
from token_broker_tools.doctor.findings import Finding

_WITHOUT_A_BROWSER = ("decoupled_apps", "permission_apps")


def check_apps(config: Config, providers: Mapping[str, ProviderSettings]) -> Iterator[Finding]:
    yield from _trust_by_audience(config, list(filter(_is_uri, config.clients)))
    for name, app in config.apps.items():
        if app.trusted and (sign := _sign_of_a_users_device(app, config)):
            problem = f"is on, and the app has {sign}: any of its users could act for every other"
            cure = "Remove trusted. Give your server an app of its own, with its own client id, and trust only that."
            yield Finding("warning", f"apps.{name}.trusted", problem, cure)
        browsed = [label for label in app.allow if _needs_a_browser(label, providers[label], name)]
        if browsed and not (app.trusted or app.return_uris):
            problem = f"is empty, so the app can start no flow at {', '.join(browsed)}"
            cure = 'Add the link that opens the app, like return_uris = ["com.example.app:/return"].'
            yield Finding("warning", f"apps.{name}.return_uris", problem, cure)


def _sign_of_a_users_device(app: App, config: Config) -> str | None:
    """A server may start flows that return to a phone. That phone's own, untrusted app then has the URI too."""
    of_phones = {uri for other in config.apps.values() if not other.trusted for uri in other.return_uris}
    for uri in app.return_uris:
        if urlsplit(uri).scheme not in ("http", "https") and uri not in of_phones:
            return f"a phone's return URI, {uri}"
    return "origins, so it runs in a browser" if app.origins else None


def _needs_a_browser(label: str, settings: ProviderSettings, app_name: str) -> bool:
    does_without = any(app_name in getattr(settings, key, ()) for key in _WITHOUT_A_BROWSER)
    return kinds.declared()[label.partition(".")[0]].start is not None and not does_without


def check_accepted_audiences(config: Config, accepted: Collection[str]) -> Iterator[Finding]:
    """`accepted` is the stack's JwtAudience. It is shared unless every app has an audience of its own there."""
    if len(accepted) == 1 or not all(set(app.client_ids) & set(accepted) for app in config.apps.values()):
        yield from _trust_by_audience(config, [each for each in accepted if not _is_uri(each)])


def _trust_by_audience(config: Config, audiences: Collection[str]) -> Iterator[Finding]:
    if "aud" not in config.options.client_claims:
        return
    for name, app in config.apps.items():
        if app.trusted and (shared := [each for each in app.client_ids if each in audiences]):
            problem = f"has {shared[0]}, which may be a shared aud: any token with it that names no client is trusted"
            cure = 'List the server\'s own client id instead, or take "aud" out of broker.client_claims.'
            yield Finding("warning", f"apps.{name}.client_ids", problem, cure)


def _is_uri(client_id: str) -> bool:
    """An API's identifier usually is one, and a client's id seldom."""
    return "://" in client_id or client_id.startswith("urn:")
