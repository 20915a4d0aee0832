from contextlib import closing

import pytest

from tests.support.harness import MAGNET, problem
from token_broker_tools import template, web
from token_broker_tools.configuration import compiler

ORIGIN = "https://app.example"
FETCH = """async ([url, options]) => {
  try {
    const reply = await fetch(url, options);
    return [reply.status, reply.headers.get("Broker-Error"), reply.headers.has("Link")];
  } catch { return "blocked"; }
}"""


def test_each_route_that_takes_any_method_has_a_public_preflight():
    preflights = {route.path for route in template.routes() if route.method == "OPTIONS" and route.public}
    assert preflights == {route.path for route in template.routes() if route.method == "ANY"} | {"/v1/{path+}"}


def test_only_a_listed_origin_is_allowed(broker):
    broker.configure("apps.mobile", origins=["https://App.Example:443/"])
    for origin, allowed in ((ORIGIN, ORIGIN), (f"{ORIGIN}.evil.example", None), ("null", None), (f"{ORIGIN}:1", None)):
        for method in ("OPTIONS", "GET"):
            reply = broker.raw(method, "/v1/connections", {"Origin": origin})
            assert reply.is_success and reply.headers["vary"] == "Origin"
            assert reply.headers.get("access-control-allow-origin") == allowed
            assert "access-control-allow-credentials" not in reply.headers


def test_another_apps_origin_gets_an_error_that_it_can_read(broker):
    broker.configure("apps.mobile", origins=[ORIGIN])
    reply = broker.server.call("DELETE", "/v1/connections", headers={"Origin": ORIGIN})
    assert "apps.backend.origins" in problem(reply, 403, "not_permitted")
    assert reply.headers["access-control-allow-origin"] == ORIGIN


@pytest.mark.parametrize("origin", ["*", "https://*.example", "app.example", f"{ORIGIN}/app", "http://app.example"])
def test_an_origin_is_one_whole_origin(broker, origin):
    with pytest.raises(compiler.InvalidConfig, match="origins"):
        broker.configure("apps.mobile", origins=[origin])


def test_chromium_calls_the_api_from_another_origin(live, browser):
    def page(_request):
        return web.Response(200, b"<title>App</title>", {"Content-Type": "text/html"})

    with closing(web.Server(page)) as own, closing(web.Server(page)) as other, browser.new_context() as context:
        live.configure("apps.mobile", origins=[own.url])
        accounts, tab = live.accounts_of(live.phone), context.new_page()
        headers = live.phone.headers | {"Idempotency-Key": "k", "Content-Type": "application/json", "DPoP": "unused"}

        def fetch(method, path, body=None):
            return tab.evaluate(FETCH, [live.url + path, {"method": method, "headers": headers, "body": body}])

        tab.goto(other.url)
        assert fetch("GET", accounts) == "blocked"
        tab.goto(own.url)
        assert fetch("GET", f"{accounts}/current/transactions?bookingStatus=booked") == [200, None, True]
        assert fetch("GET", f"{accounts}/absent") == [404, None, False]
        assert fetch("POST", f"{MAGNET}/flows", "{}") == [400, "invalid_request", False]
        assert fetch("DELETE", "/v1/connections") == [204, None, False]
