"""Journeys at a standard OpenID provider."""

from tests.support.journeys.excuses import Excuse
from tests.support.journeys.run import Stopped

OAUTH, FAPI = "/v1/oauth/main", "/v1/oauth/fapi"


def openid_login(run):
    provider = run.sims.oauth
    flow, connection = run.connect(OAUTH, provider)
    assert flow["identity"]["name"] == provider.user["name"]
    assert run.persist(lambda: run.phone.get(f"{connection}/api/userinfo")).json()["sub"] == provider.user["sub"]
    run.harness.clock.advance(3600)
    try:
        for _ in range(2):
            assert run.persist(lambda: run.phone.get(f"{connection}/api/notes")).json()["notes"]
    finally:
        assert run.did(provider, "refreshes") == 1
    grant = [*provider.refresh_tokens.values()][-1]
    try:
        run.persist(lambda: run.phone.call("DELETE", f"/v1/connections/{flow['connection']['id']}"))
    except Stopped as stopped:
        assert str(stopped) == "not_found"  # the first attempt had worked
    run.eventually(
        lambda: grant.revoked and run.has_event("connection.revoked", connection_id=flow["connection"]["id"])
    )


def client_credentials(run):
    def report():
        assert "logins" in run.persist(lambda: run.server.get(f"{OAUTH}/client/api/reports/logins")).json()

    report()
    run.harness.clock.advance(3600)  # the token expires
    report()
    run.sims.oauth.access_tokens.clear()  # the provider drops the next one early
    report()


def fapi_login(run):
    _, connection = run.connect(FAPI, run.sims.fapi)
    assert run.persist(lambda: run.phone.get(f"{connection}/api/notes")).json()["notes"]


def decoupled_login(run):
    provider, body = run.sims.oauth, {"decoupled": True, "login_hint": run.sims.oauth.user["email"]}
    flow = run.persist(lambda: run.server.post(f"{OAUTH}/flows", body, headers=run.key)).json()
    run.phone.consent(provider.prompts[-1])
    path = f"{OAUTH}/flows/{flow['id']}"
    while flow["status"] == "pending":  # it expires at the latest
        run.harness.clock.advance(15)
        flow = run.persist(lambda: run.server.get(path)).json()
    assert run.did(provider, "early polls") == 0
    if flow["status"] == "failed":
        raise Stopped(flow["error"]["code"], flow["error"]["detail"], start_over=True)
    assert flow["identity"]["name"] == provider.user["name"] and run.connections() == [flow["connection"]["id"]]


JOURNEYS = (openid_login, client_credentials, fapi_login, decoupled_login)
EXCUSES = (
    Excuse(r"POST \S+/token urn", ("code_rejected",)),  # CIBA's grant type; its tokens come once
    Excuse(r"POST \S+/backchannel", ("outcome_unknown",), recorded=True),  # one key prompts once
)
