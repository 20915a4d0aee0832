"""What GET /v1/providers tells each app. It is worked out here, so that no function loads another kind's code."""

from collections.abc import Mapping

import msgspec

from token_broker.api.catalog import ProviderList, ProviderView, Start
from token_broker.core.config import App, ProviderSettings
from token_broker_tools import kinds


def for_app(name: str, app: App, providers: Mapping[str, ProviderSettings]) -> msgspec.Raw:
    views = [_view(label, providers[label], name) for label in dict.fromkeys(app.allow)]
    return msgspec.Raw(msgspec.json.encode(ProviderList(views)))


def _view(label: str, settings: ProviderSettings, app_name: str) -> ProviderView:
    kind, _, name = label.partition(".")
    start = None
    if (body := kinds.declared()[kind].start) is not None:
        fields = msgspec.structs.fields(body)
        required = [each.name for each in fields if each.required]
        start = Start(f"/v1/{kind}/{name}/flows", required, [each.name for each in fields if not each.required])
    return ProviderView(label, kind, name, start, settings.choices(app_name))
