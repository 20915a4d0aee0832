"""Calls that the operator's server makes in the client's own name."""

from tests.providers.oauth.steps import OAUTH, REPORT
from tests.support.harness import answer, changed, problem, say, watch
from token_broker_tools.demo.app import expect


def test_one_token_serves_calls_until_it_expires(broker, provider):
    seen = watch(provider, "/token")
    for seconds, tokens in ((0, 1), (3000, 1), (600, 2)):
        broker.clock.advance(seconds)
        assert expect(broker.server.get(REPORT), 200) == {"logins": 0}
        assert provider.ledger["client tokens"] == tokens
    assert seen[0].form == {"grant_type": "client_credentials", "scope": "reports"}
    assert provider.ledger["refusals"] == 0


def test_a_token_with_no_stated_life_is_kept_for_five_minutes(broker, provider):
    answer(provider, "/token", changed(expires_in=None))
    for seconds, tokens in ((0, 1), (200, 1), (101, 2)):
        broker.clock.advance(seconds)
        expect(broker.server.get(REPORT), 200)
        assert provider.ledger["client tokens"] == tokens


def test_a_refused_token_is_replaced_once(broker, provider):
    expect(broker.server.get(REPORT), 200)
    provider.access_tokens.clear()
    expect(broker.server.get(REPORT), 200)
    broker.switches.expired_token = True
    assert expect(broker.server.get(REPORT), 401) == {"error": "invalid_token"}
    assert provider.ledger["client tokens"] == 3


def test_it_is_for_trusted_apps_and_for_the_paths_of_client_allow(broker, provider):
    problem(broker.phone.get(REPORT), 403, "trusted_only")
    problem(broker.server.get(f"{OAUTH}/client/api/notes"), 403, "path_not_allowed")
    assert provider.ledger["client tokens"] == 0


def test_without_client_allow_the_rules_are_those_of_allow(broker):
    broker.configure("oauth.main", client_allow=None, allow=["GET /reports/{name}"])
    expect(broker.server.get(REPORT), 200)
    broker.configure("oauth.main", client_allow=[])
    problem(broker.server.get(REPORT), 403, "path_not_allowed")


def test_a_refused_scope_is_the_operators_to_mend(broker):
    broker.configure("oauth.main", client_scopes=["notes"])
    assert "invalid_scope" in problem(broker.server.get(REPORT), 502, "client_rejected")


def test_an_echo_of_the_token_does_not_reach_the_caller(broker, provider):
    answer(provider, "/logins", lambda request, _: say(400, {"seen": request.headers["authorization"]})())
    assert expect(broker.server.get(REPORT), 400) == {"seen": "Bearer [redacted]"}
