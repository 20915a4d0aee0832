"""The files of events/, with their capitalised placeholders filled in from a running sandbox."""

import json
import uuid
from typing import Any

import httpx

from token_broker_tools import project, template
from token_broker_tools.demo.app import App
from token_broker_tools.simulators.mcash import Mcash


def filled_in(function: str, app: App, mcash: Mcash) -> dict[str, Any]:
    """An event that `function` will answer with success, once. `app` must be user-1's phone."""
    name = template.functions()[function].folder.name
    text = (project.ROOT / "events" / f"{name}.json").read_text(encoding="utf-8").replace("CALLBACK", uuid.uuid4().hex)
    event = json.loads(text)
    # The event's own provider. A bank's flow needs a consent, and the others need nothing.
    names = event.get("rawPath", "").removeprefix("/v1/").removeprefix("return/").split("/")
    provider = f"/v1/{'/'.join(names[:2])}"
    fields = {"service": "AIS", "resource_id": "1234"} if names[0] == "psd2" else {}
    values = {}
    if "TICKET" in text:
        flow = app.start(provider, **fields)
        values = {"FLOW": flow["id"], "TICKET": app.ticket(flow)}
    elif "STATE" in text:
        values = {"STATE": httpx.URL(app.start(provider, **fields)["authorize_url"]).params["state"]}
    elif "CONNECTION" in text:
        values = {"CONNECTION": app.connect(provider, **fields)["connection"]["id"]}
    elif "SIGNATURE" in text:
        signed = mcash.signed(app.api_url + event["rawPath"], event["body"].encode()).headers
        values = {
            "SIGNATURE": signed["Authorization"],
            "BODYHASH": signed["X-Mcash-Content-Digest"],
            "TIMESTAMP": signed["X-Mcash-Timestamp"],
        }
    for placeholder, value in values.items():
        text = text.replace(placeholder, value)
    return dict(json.loads(text))
