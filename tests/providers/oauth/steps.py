"""What the standard kind's tests do again and again."""

import json

from tests.support.harness import answer
from tests.support.journeys.oauth import FAPI as FAPI
from tests.support.journeys.oauth import OAUTH
from token_broker.core.identifiers import from_base64url
from token_broker_tools import web

REPORT = f"{OAUTH}/client/api/reports/logins"


def attempt(app, path=OAUTH, **fields):
    """A whole login. Gives the reply to `complete`, whatever it is."""
    flow = app.start(path, **fields)
    return app.complete(path, flow, app.ticket(flow))


def connection_of(app, path=OAUTH, **fields):
    """A new connection's path."""
    return f"{path}/connections/{app.connect(path, **fields)['connection']['id']}"


def disconnect(harness, connection):
    assert harness.phone.call("DELETE", f"/v1/connections/{connection.rpartition('/')[2]}").status_code == 204
    harness.tick()


def claims_of(token):
    return json.loads(from_base64url(token.split(".")[1]))


def replace_id_token(provider, make):
    """The provider's token replies get the ID token `make(claims)`, where `claims` are those of the real one."""

    def reply(request, proceed):
        body = json.loads(proceed(request).body)
        return web.json_response(body | {"id_token": make(claims_of(body["id_token"]))})

    answer(provider, "/token", reply)
