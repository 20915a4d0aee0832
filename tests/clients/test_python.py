"""What only the server's client does: its own token, the trusted routes, and taking events."""

import base64
import json
import re
import threading
import time
from contextlib import closing
from datetime import UTC, datetime

import httpx
import pytest
from standardwebhooks import Webhook

from tests.support.harness import at_once, watch
from token_broker_client import Broker, BrokerError, MachineToken, Receiver, SqliteSeen
from token_broker_tools import web
from token_broker_tools.demo import orders
from token_broker_tools.project import ROOT

SECRET, OLD_SECRET = (f"whsec_{base64.b64encode(bytes([n]) * 32).decode()}" for n in (1, 2))
BODY = json.dumps({"type": "flow.completed", "timestamp": "2030-01-01T12:00:00Z", "data": {"id": "e-1"}})


def signed(secret=SECRET, body=BODY, age=0):
    """By the specification's own library."""
    at = int(time.time()) - age
    signature = Webhook(secret).sign("e-1", datetime.fromtimestamp(at, UTC), body)
    return {"Webhook-Id": "e-1", "Webhook-Timestamp": str(at), "Webhook-Signature": signature}


@pytest.fixture
def receiver(tmp_path):
    return Receiver([OLD_SECRET, SECRET], SqliteSeen(tmp_path / "seen.db"))


@pytest.fixture
def issuer(broker):
    """The operator's identity provider. It gives its `replies` first, and then good tokens."""

    def serve(request):
        server.requests.append(request)
        good = {"access_token": broker.gateway.token("server", "backend"), "expires_in": 3600}
        return server.replies.pop(0) if server.replies else web.json_response(good)

    with closing(web.Server(serve)) as server:
        server.requests, server.replies = [], []
        yield server


@pytest.fixture
def client(broker, issuer):
    token = MachineToken(issuer.url, "back end", "s:cret", {"scope": "broker"}, http=broker.http)
    return Broker(broker.url, token, http=broker.http, sleep=broker.clock.advance)


def test_one_machine_token_serves_all_threads_until_it_is_old(client, issuer, monkeypatch):
    assert all(at_once(8, lambda _: client.providers()))
    (request,) = issuer.requests
    assert request.form == {"grant_type": "client_credentials", "scope": "broker"}
    assert request.headers["authorization"] == f"Basic {base64.b64encode(b'back+end:s%3Acret').decode()}"
    later = time.time() + 3300
    monkeypatch.setattr(time, "time", lambda: later)
    assert client.providers() and len(issuer.requests) == 2


def test_a_refused_machine_token_is_replaced_once(client, issuer):
    issuer.replies += [web.json_response({"access_token": "stale"})] * 3
    with pytest.raises(BrokerError, match="unauthenticated"):
        client.providers()
    assert len(issuer.requests) == 2


def test_an_issuers_outage_is_waited_out_and_its_refusal_is_not(client, issuer):
    issuer.replies += [web.json_response({"error": "invalid_client"}, 401), web.Response(503), web.Response(wire=[])]
    with pytest.raises(BrokerError, match=r"no_token.*401"):
        client.api("/v1/merchant/paytrail/api").post("/payments", {})
    assert client.providers() and len(issuer.requests) == 4


def test_the_server_keeps_a_users_connections_and_devices(client, broker):
    user, jkt = client.user("user-1"), "A" * 43
    connection = user.import_connection("oauth.main", {"access_token": "token"})
    assert user.connection(connection.id) == connection and client.user("user-2").connections() == []
    assert broker.phone.get("/v1/connections").json()["connections"][0]["id"] == connection.id
    assert [user.register_device(jkt, "Phone")] == user.devices()
    user.remove_device(jkt)
    user.erase()
    assert user.devices() == user.connections() == []


def test_the_bank_is_told_when_the_user_is_present(client, broker):
    broker.accounts_of(broker.phone)
    seen = watch(broker.sims.magnet, "/accounts")
    for user in (client.user("user-1"), client.user("user-1", ip_address="192.0.2.7")):
        user.api(user.connections()[0]).get("/v1/accounts")
    assert [each.headers.get("psu-ip-address") for each in seen] == [None, "192.0.2.7"]


@pytest.mark.parametrize("subject", ["", " user-1", "user-1\r\nX: y", "käyttäjä"])
def test_a_subject_that_http_would_change_is_refused(subject):
    with Broker("http://127.0.0.1:1", lambda: "unused") as client, pytest.raises(BrokerError, match="subject"):
        client.user(subject)


def test_a_link_of_another_flow_is_not_handed_in(client, broker):
    user = client.user("user-1")
    flow = user.start("checkout.main", {"return_uri": "com.example.app:/return"})
    with pytest.raises(BrokerError, match="not this flow's"):
        user.complete(flow.provider, flow.id, "com.example.app:/return?flow=other&ticket=t")


def test_a_payments_webhook_comes_as_an_event_and_is_read(client, broker, tmp_path):
    paytrail, endpoint, events = broker.sims.paytrail, broker.sims.backend, []
    deliveries = watch(endpoint)
    payment = client.api("/v1/merchant/paytrail/api").post("/payments", orders.paytrail(paytrail.account.webhook_url))
    broker.phone.consent(payment["href"])
    broker.tick()
    broker.tick()
    receiver, (delivery,) = Receiver([endpoint.secret], SqliteSeen(tmp_path / "seen.db")), deliveries
    assert [receiver.handle(delivery.headers, delivery.body, events.append) for _ in range(2)] == [True, False]
    (event,) = events
    assert (event.type, event.id) == ("callback.received", event.data["id"])
    webhook = client.callback(event.data["provider"], event.data["callback_id"])
    assert webhook["query"]["checkout-transaction-id"] == payment["transactionId"]


def test_any_secret_and_any_of_several_signatures_verifies(receiver):
    headers = signed()
    headers["Webhook-Signature"] = f"v1a,AAAA v1,AAAA {headers['Webhook-Signature']}"
    assert {receiver.verify(each, BODY.encode()).type for each in (headers, signed(OLD_SECRET))} == {"flow.completed"}


@pytest.mark.parametrize(
    ("how", "changes", "body", "cause"),
    [
        ({}, {}, BODY + " ", "none of the secrets"),
        ({}, {"Webhook-Id": "e-2"}, BODY, "none of the secrets"),
        ({}, {"Webhook-Signature": "v1,ä\ud800"}, BODY, "none of the secrets"),
        ({"secret": "whsec_" + "A" * 44}, {}, BODY, "none of the secrets"),
        ({}, {"Webhook-Signature": ""}, BODY, "lacks"),
        ({}, {"Webhook-Timestamp": "9" * 5000}, BODY, "lacks"),
        ({"age": 400}, {}, BODY, "five minutes"),
        ({"age": -400}, {}, BODY, "five minutes"),
        ({"body": "[]"}, {}, "[]", "no event"),
    ],
)
def test_a_refused_delivery_is_not_handled_and_spends_no_id(receiver, how, changes, body, cause):
    with pytest.raises(BrokerError, match=cause):
        receiver.handle(signed(**how) | changes, body.encode(), pytest.fail)
    assert receiver.handle(signed(), BODY.encode(), lambda _: None)


def test_of_racing_copies_one_is_handled_even_if_the_first_handler_fails(receiver):
    handled, first = [], threading.Lock()

    def handler(event):
        if first.acquire(blocking=False):
            raise OSError
        handled.append(event)

    def deliver(_):
        try:
            return receiver.handle(signed(), BODY.encode(), handler)
        except OSError:
            return None

    results = at_once(8, deliver)
    assert (len(handled), results.count(None), results.count(True)) == (1, 1, 1)


@pytest.mark.parametrize("secrets", [SECRET, [], [""], ["whsec_short"]])
def test_a_secret_that_would_prove_nothing_is_refused(secrets, tmp_path):
    with pytest.raises(ValueError, match="secret"):
        Receiver(secrets, SqliteSeen(tmp_path / "seen.db"))


def test_the_readmes_examples_run(broker, issuer, monkeypatch, tmp_path, capsys):
    broker.accounts_of(broker.phone)
    monkeypatch.setattr(broker.sandbox, "gateway", broker.gateway)
    monkeypatch.chdir(tmp_path)
    for name, value in {"CLIENT_SECRET": "s", "ENDPOINT_SECRET": SECRET, "no_proxy": "*"}.items():
        monkeypatch.setenv(name, value)
    code = "".join(re.findall(r"```python\n(.*?)```", (ROOT / "clients/python/README.md").read_text(), re.DOTALL))
    code = code.replace("https://broker.example", broker.url).replace("https://id.example", issuer.url)
    assert ".example" not in code
    exec(code, names := {})  # noqa: S102
    statuses = [names["on_delivery"](httpx.Headers(each), BODY.encode()) for each in (signed(), signed(), {})]
    printed = capsys.readouterr().out
    assert statuses == [204, 204, 401] and "Savings" in printed and printed.count("flow.completed") == 1
