"""Using a connection: userinfo, the provider's API, refreshing, handing the token out, and revoking it."""

import pytest

from tests.providers.oauth.steps import OAUTH, connection_of, disconnect
from tests.support.harness import answer, at_once, changed, lose_reply, problem, say, watch
from token_broker.store.rows import Table
from token_broker_tools.demo.app import expect
from token_broker_tools.simulators import jose, pki


def test_userinfo_is_read_through_the_connection_by_its_owner_alone(broker, provider):
    userinfo = f"{connection_of(broker.phone)}/api/userinfo"
    assert expect(broker.phone.get(userinfo), 200) == provider.user
    problem(broker.app("user-2").get(userinfo), 404, "not_found")


def test_userinfo_about_another_person_is_refused(broker, provider):
    userinfo = f"{connection_of(broker.phone)}/api/userinfo"
    answer(provider, "/userinfo", changed(sub="another"))
    assert "`sub`" in problem(broker.phone.get(userinfo), 502, "verification_failed")


def test_userinfo_as_a_jwt_is_not_passed_on_unverified(broker, provider):
    provider.client.userinfo, connection = "signed", connection_of(broker.phone)
    provider.rotate_keys()
    answer(provider, "/jwks", say(200, {"keys": [jose.public_jwk(pki.new_p256_key().public_key())]}))
    assert "no configured key" in problem(broker.phone.get(f"{connection}/api/userinfo"), 502, "verification_failed")


@pytest.mark.parametrize("by_the_api", [False, True], ids=["by its own route", "as a path of the API"])
def test_withheld_claims_reach_the_server_and_not_the_phone(broker, provider, by_the_api):
    api = {"api_url": provider.url, "allow": ["GET /userinfo"]} if by_the_api else {}
    broker.configure("oauth.main", withheld_claims=["birthdate"], **api)
    flow = broker.phone.connect(OAUTH)
    for app, sees in ((broker.phone, False), (broker.server, True)):
        identity = expect(app.get(f"{OAUTH}/flows/{flow['id']}"), 200)["identity"]
        userinfo = expect(app.get(f"{OAUTH}/connections/{flow['connection']['id']}/api/userinfo"), 200)
        assert ("birthdate" in identity, "birthdate" in userinfo, "name" in userinfo) == (sees, sees, True)


def test_only_what_allow_lists_is_passed_on(broker, provider):
    api = f"{connection_of(broker.phone)}/api"
    seen = watch(provider)
    assert expect(broker.phone.post(f"{api}/notes", {"text": "Call home"}), 201)["id"] == 2
    assert expect(broker.phone.get(f"{api}/notes?page=1"), 200)["notes"][1]["text"] == "Call home"
    for method, path in (("DELETE", "notes"), ("GET", "notes/1"), ("GET", "reports/logins"), ("POST", "userinfo")):
        problem(broker.phone.call(method, f"{api}/{path}"), 403, "path_not_allowed")
    assert [request.target for request in seen if "well-known" not in request.path] == [
        "/api/notes",
        "/api/notes?page=1",
    ]


def test_the_providers_own_refusal_is_passed_back_and_ends_nothing(broker, provider):
    api = f"{connection_of(broker.phone, scopes=['offline_access'])}/api"
    refused = broker.phone.get(f"{api}/notes")
    assert expect(refused, 403) == {"error": "insufficient_scope"} and "broker-error" not in refused.headers
    expect(broker.phone.get(f"{api}/userinfo"), 200)
    assert provider.ledger["refreshes"] == 0


def test_a_write_is_sent_once(broker, provider):
    notes = f"{connection_of(broker.phone)}/api/notes"
    for _ in range(2):
        assert expect(broker.phone.post(notes, {"text": "One"}, headers={"Idempotency-Key": "1"}), 201)["id"] == 2
    answer(provider, "/notes", lose_reply)
    problem(broker.phone.post(notes, {"text": "Two"}), 502, "outcome_unknown")
    assert provider.ledger["notes added"] == 2


@pytest.mark.parametrize("rotates", [True, False], ids=["a new refresh token each time", "the same one"])
def test_an_expired_token_is_refreshed_again_and_again(broker, provider, rotates):
    provider.rotates_refresh_tokens = rotates
    notes = f"{connection_of(broker.phone)}/api/notes"
    for _ in range(3):
        broker.clock.advance(3600)
        expect(broker.phone.get(notes), 200)
    assert (provider.ledger["refreshes"], provider.ledger["refusals"]) == (3, 0)


def test_calls_that_the_provider_refuses_at_once_share_one_refresh(live):
    provider, notes = live.sims.oauth, f"{connection_of(live.phone)}/api/notes"
    provider.access_tokens.clear()
    assert at_once(4, lambda _: live.phone.get(notes).status_code) == [200] * 4
    assert (provider.ledger["refreshes"], provider.ledger["refresh tokens reused"]) == (1, 0)


@pytest.mark.parametrize("cause", ["the grant was revoked", "no offline_access", "refresh is off", "its life is over"])
def test_a_connection_that_cannot_be_refreshed_needs_a_new_flow(broker, provider, cause):
    settings = {"refresh is off": {"refresh": False}, "its life is over": {"grant_lifetime_days": 1}}
    broker.configure("oauth.main", **settings.get(cause, {}))
    fields = {"scopes": ["notes"]} if cause == "no offline_access" else {}
    notes = f"{connection_of(broker.phone, **fields)}/api/notes"
    for grant in provider.refresh_tokens.values():
        grant.revoked = cause == "the grant was revoked"
    broker.clock.advance(86401 if cause == "its life is over" else 3600)
    problem(broker.phone.get(notes), 409, "reauthorization_required")
    assert provider.ledger["refreshes"] == 0


def test_an_outage_during_a_refresh_ends_nothing(broker, provider):
    notes = f"{connection_of(broker.phone)}/api/notes"
    broker.clock.advance(3600)
    answer(provider, "/token", say(503), times=1)
    problem(broker.phone.get(notes), 503, "provider_unavailable")
    expect(broker.phone.get(notes), 200)


def test_a_token_is_handed_out_only_where_allowed_and_only_to_the_owners_server(broker, provider):
    token = f"{connection_of(broker.phone)}/token"
    assert "hand_out" in problem(broker.server.post(token), 403, "not_permitted")
    broker.configure("oauth.main", hand_out=True)
    problem(broker.phone.post(token), 403, "trusted_only")
    problem(broker.app("server", "backend", "user-2").post(token), 404, "not_found")
    broker.clock.advance(3600)
    reply = broker.server.post(token)
    live = expect(reply, 200)
    assert live.keys() == {"access_token", "token_type", "expires_in", "scope"} and 3000 < live["expires_in"] <= 3600
    assert reply.headers["cache-control"] == "no-store" and provider.ledger["refreshes"] == 1
    direct = broker.http.get(f"{provider.url}/userinfo", headers={"Authorization": f"Bearer {live['access_token']}"})
    assert expect(direct, 200) == provider.user and live["access_token"] not in broker.log.getvalue()


def test_disconnecting_revokes_the_newest_refresh_token_first(broker, provider):
    connection = connection_of(broker.phone)
    broker.clock.advance(3600)
    expect(broker.phone.get(f"{connection}/api/notes"), 200)
    seen = watch(provider, "/revoke")
    disconnect(broker, connection)
    assert [request.form for request in seen] == [
        {"token": [*provider.refresh_tokens][-1], "token_type_hint": "refresh_token"},
        {"token": seen[1].form["token"], "token_type_hint": "access_token"},
    ]
    assert len(provider.access_tokens) == 1 and provider.ledger["revocations"] == 1  # the expired one is left
    problem(broker.phone.get(f"{connection}/api/notes"), 404, "not_found")


def test_a_revocation_is_tried_again_after_an_outage(broker, provider):
    connection = connection_of(broker.phone)
    broker.switches.provider_down = True
    disconnect(broker, connection)
    broker.switches.provider_down = False
    assert provider.ledger["revocations"] == 0
    broker.clock.advance(3600)
    broker.tick()
    assert provider.ledger["revocations"] == 1


def test_a_provider_with_no_revocation_endpoint_is_disconnected_all_the_same(broker, provider):
    del provider.metadata["revocation_endpoint"]
    disconnect(broker, connection_of(broker.phone))
    assert broker.items(Table.CONNECTIONS) == [] and provider.ledger["revocations"] == 0


@pytest.mark.parametrize("lost", ["/openid-configuration", "/token"])
@pytest.mark.parametrize("as_client", [False, True], ids=["as the user", "as the client"])
def test_a_reply_that_is_lost_before_a_write_is_sent_leaves_its_key_usable(broker, provider, lost, as_client):
    provider.rotates_refresh_tokens = False
    broker.configure("oauth.main", client_allow=["POST /notes"])
    notes = f"{OAUTH}/client/api/notes" if as_client else f"{connection_of(broker.phone)}/api/notes"
    broker.clock.advance(3600)
    answer(provider, lost, lose_reply, times=1)
    problem(broker.server.post(notes, {"text": "One"}, headers={"Idempotency-Key": "1"}), 503, "provider_unavailable")
    seen = answer(provider, "/notes", say(201))
    expect(broker.server.post(notes, {"text": "One"}, headers={"Idempotency-Key": "1"}), 201)
    assert len(seen) == 1


def test_a_key_does_not_give_a_phone_the_claims_that_the_server_got(broker, provider):
    broker.configure("oauth.main", withheld_claims=["birthdate"], api_url=provider.url, allow=["POST /userinfo"])
    userinfo, key = f"{connection_of(broker.phone)}/api/userinfo", {"Idempotency-Key": "k"}
    answer(provider, "/userinfo", say(200, provider.user))
    assert "birthdate" in expect(broker.server.post(userinfo, headers=key), 200)
    problem(broker.phone.post(userinfo, headers=key), 409, "idempotency_conflict")
