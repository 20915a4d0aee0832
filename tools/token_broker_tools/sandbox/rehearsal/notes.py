"""What a rehearsal says at its start: what was made up, and what it cannot show."""

from collections.abc import Iterator, Mapping

import msgspec

from token_broker.core.config import Config, ProviderSettings
from token_broker_tools.configuration import inventory
from token_broker_tools.sandbox.rehearsal.parts import KindModule, Part

_NO_EARLIER_CONNECTION = "a rehearsal begins with no earlier connection for it to apply to"
_NEVER_SHOWN = {
    "renamed_from": _NO_EARLIER_CONNECTION,
    "moved_from": _NO_EARLIER_CONNECTION,
    "link_hosts": "the simulator's links lead to no other host",
}
_THINGS = {"sign": "a key", "decrypt": "a key", "secret": "a secret", "tls": "a TLS certificate"}


def made_up(providers: Mapping[str, ProviderSettings], absent: Mapping[str, str]) -> Iterator[str]:
    """`absent` has the name of each key file that does not exist."""
    for each in inventory.references(providers):
        yield f"{each.key}: {_THINGS[each.use]} for {each.name}"
    for label, settings in providers.items():
        for key, form in dict.fromkeys(each[:2] for each in inventory.key_files(settings)):
            thing = "a key" if form == "public_key" else "a certificate"
            missing = [name for place, name in absent.items() if place.partition("[")[0] == f"{label}.{key}"]
            instead = f"{', '.join(missing)}, which a build needs and which is missing" if missing else "your file"
            yield f"{label}.{key}: {thing} in place of {instead}"


def gaps(label: str, settings: ProviderSettings, module: KindModule, part: Part, config: Config) -> Iterator[str]:
    """A setting that its kind's module does not know is named too, so that none is dropped in silence."""
    yield from (f"{label}.{key}: {gap}" for key, gap in part.gaps.items())
    known = module.SIMULATED | module.BROKERS_OWN | inventory.keys_with_a_form(settings)
    for field in msgspec.structs.fields(settings):
        value = getattr(settings, field.name)
        if value == field.default or value in ((), {}):
            continue
        if field.name in _NEVER_SHOWN:
            yield f"{label}.{field.name}: {_NEVER_SHOWN[field.name]}"
        elif field.name not in known:
            yield f"{label}.{field.name}: the broker uses it, but the simulator does not check it"
    if not part.journeys:
        yield f"{label}: {_why_no_journey(label, config)}"


def _why_no_journey(label: str, config: Config) -> str:
    apps = [name for name, app in config.apps.items() if label in app.allow]
    if not apps:
        return f'no app may use it; add "{label}" to an app\'s `allow`'
    return f"none of its apps ({', '.join(apps)}) can play a journey; see Journeys in docs/rehearsal.md"
