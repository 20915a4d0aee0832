"""The demo at a standard OpenID provider."""

from token_broker_tools.demo.app import expect
from token_broker_tools.demo.journeys.play import Demo


def login(demo: Demo) -> None:
    """Any OpenID provider (discovery, PKCE, a verified ID token, refresh and revocation)"""
    base, phone, provider = "/v1/oauth/main", demo.phone, demo.providers.oauth
    flow = phone.connect(base)
    identity, connection = flow["identity"], flow["connection"]["id"]
    demo.step(identity["name"], f"{identity['name']} logged in, at endpoints that came from discovery")
    api = f"{base}/connections/{connection}/api"
    user = expect(phone.get(f"{api}/userinfo"), 200)
    demo.step(user["sub"] == identity["sub"], f"userinfo, read through the connection: {user['email']}")
    refreshes = provider.ledger["refreshes"]
    provider.access_tokens.clear()
    notes = [note["text"] for note in expect(phone.get(f"{api}/notes"), 200)["notes"]]
    refreshed = provider.ledger["refreshes"] == refreshes + 1
    demo.step(refreshed, f"the provider dropped the token, so the broker refreshed it and read: {', '.join(notes)}")
    report = expect(demo.server.get(f"{base}/client/api/reports/logins"), 200)
    demo.step(report["logins"], f"the operator's server read a report with client credentials: {report}")
    revocations = provider.ledger["revocations"]
    expect(phone.call("DELETE", f"/v1/connections/{connection}"), 204)
    revoked = demo.eventually(lambda: provider.ledger["revocations"] > revocations)
    demo.step(revoked, "the user disconnected, and the provider revoked the grant")


def fapi(demo: Demo) -> None:
    """FAPI 2 (a pushed request, a signed assertion, and tokens that are bound to a key)"""
    base, phone, provider = "/v1/oauth/fapi", demo.phone, demo.providers.fapi
    flow = phone.connect(base)
    demo.step(provider.last_request["dpop_jkt"], "the request was pushed, and named the key of this grant")
    notes = expect(phone.get(f"{base}/connections/{flow['connection']['id']}/api/notes"), 200)["notes"]
    is_bound = all(token.key for token in provider.access_tokens.values())
    demo.step(is_bound, f"a call with a DPoP proof and the provider's nonce read: {notes[0]['text']}")


JOURNEYS = (login, fapi)
