"""Does each step of scenarios.toml with the installed Python client, as a server that acts for user-1."""

import json
import sys
import traceback

import httpx

from token_broker_client import Broker, BrokerError, Connection


def tell(**message):
    print(json.dumps(message), flush=True)


def ask(about, value=None):
    tell(ask=about, value=value)
    answer = json.loads(sys.stdin.readline())
    if "fails" in answer:
        raise RuntimeError("the app's own function failed")
    return answer["value"]


def connect(user, provider, start, key):
    """A web server spreads these calls over its user's requests."""
    fields = start if start.get("decoupled") else start | {"return_uri": "com.example.app:/return"}
    flow = user.start(provider, fields, idempotency_key=key)
    while flow.authorize_url:
        flow = user.complete(provider, flow.id, ask("browser", flow.authorize_url))
    return wait(user, flow) if flow.outcome == "waiting" else told(flow)


def wait(user, flow):
    tell(shows=flow.message)
    return told(user.wait(flow))


def told(flow):
    return {"outcome": flow.outcome, "flow": flow.json}


def perform(broker, step):
    user = broker.user("user-1")
    connection = Connection.read(step["connection"]) if step.get("connection") else None
    api = user.api(target) if (target := step.get("root") or connection) else None
    match step["do"]:
        case "connect":
            return connect(user, step["provider"], step["start"], step.get("key"))
        case "ask_permission":
            return wait(user, user.ask_permission(step["provider"], step["start"]))
        case "request_payment":
            return {"value": user.request_payment(connection, step["body"], idempotency_key=step["key"])}
        case "wait":
            return wait(user, user.flow(step["provider"], step["flow"]["id"]))
        case "get":
            return {"value": api.get(step["path"], step.get("query"))}
        case "post":
            return {"value": api.post(step["path"], step["body"], idempotency_key=step.get("key"))}
        case "pages":
            return {"value": list(api.pages(step["path"], step.get("query")))}
        case "providers":
            return {"value": [each.id for each in broker.providers()]}
        case "connections":
            return {"count": len({each.id for each in user.connections(step.get("provider"))})}
        case "disconnect":
            return user.disconnect(connection.id) or {}
    raise ValueError(f"no step is called {step['do']}")


with httpx.Client(trust_env=False) as http:
    for step in map(json.loads, sys.stdin):
        http.timeout = step.get("timeout", 35)
        broker = Broker(sys.argv[1], lambda: ask("token"), http=http, sleep=lambda seconds: ask("sleep", seconds))
        try:
            tell(gives=perform(broker, step))
        except BrokerError as error:
            printed = repr(error) + "".join(traceback.format_exception(error))
            tell(raises=vars(error) | {"key": error.idempotency_key, "printed": printed})
        except Exception as error:
            tell(raises={"other": repr(error)})
