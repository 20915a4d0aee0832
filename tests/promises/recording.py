"""`pytest tests/promises/recording.py` writes a new format's fixture. A released one is never written again."""

import base64
import json
from pathlib import Path
from types import SimpleNamespace
from urllib.parse import parse_qsl, urlsplit

from tests.promises.derived_key import TICKET_KEY, with_the_derived_key
from tests.support.faults import failing
from tests.support.harness import BERLIN, CHECKOUT, MAGNET, MCASH, TRANSFER, WORLDLINE, watch
from tests.support.journeys.oauth import OAUTH
from tests.support.phone import Phone
from token_broker.store.rows import VERSION, Table
from token_broker_tools.demo import samples
from token_broker_tools.demo.app import expect

KEY = {"Idempotency-Key": "k"}


def query(url):
    return dict(parse_qsl(urlsplit(url).query))


def without_api_url(flow):
    del flow["connection"]["api_url"]  # it holds the sandbox's port
    return flow


def unfinished_flows(broker):
    phone = broker.phone
    pending = phone.start(MAGNET, service="AIS", resource_id="pending")
    asked, returned = query(pending["authorize_url"]), phone.consent(pending["authorize_url"])
    yield (
        "pending",
        {
            "id": pending["id"],
            "ticket": phone.come_back(returned),
            "state": asked["state"],
            "challenge": asked["code_challenge"],
            "code": query(returned)["code"],
        },
    )
    parked = phone.start(MAGNET, service="AIS", resource_id="parked")
    ticket, usual, fails = phone.ticket(parked), broker.around, failing("dynamodb", "TransactWriteItems")
    broker.around = lambda service, operation, proceed: fails(
        service, operation, lambda: usual(service, operation, proceed)
    )
    expect(phone.complete(MAGNET, parked, ticket), 503)
    broker.around = usual
    yield "parked", {"id": parked["id"], "ticket": ticket}
    body = {"return_uri": "com.example.app:/return", "service": "PIS", "resource": samples.PAYMENT}
    yield "payment", expect(phone.post(f"{MAGNET}/flows", body, headers=KEY), 201)


def connections(broker):
    phone, sims = broker.phone, broker.sims
    yield "bank", without_api_url(phone.connect(BERLIN, service="AIS", resource_id="owned"))
    yield "access_token", [*sims.berlin.grants.values()][-1].access_token
    yield "refresh_token", [*sims.berlin.grants.values()][-1].refresh_token
    ended = phone.connect(MAGNET, service="AIS", resource_id="ended")["connection"]["id"]
    expect(phone.call("DELETE", f"/v1/connections/{ended}"), 204)
    yield "token_to_revoke", [*sims.magnet.grants.values()][-1].access_token
    yield "identity", without_api_url(phone.connect(CHECKOUT))
    yield "oauth", {"id": phone.connect(OAUTH)["connection"]["id"], "token": [*sims.oauth.access_tokens][-1]}


def worldline(broker):
    token = expect(broker.phone.post(f"{WORLDLINE}/tokens", {"profile": "transfer", "uses": 7}), 200)["access_token"]
    yield "counted_token", token
    yield "consumerid", broker.sims.worldline.tokens[token].claims["consumerid"]
    yield "transfer", expect(broker.app("payer").post(TRANSFER, {}, headers=KEY), 200)


def mcash(broker):
    simulator, _ = broker.sims.mcash, broker.hold_callbacks()
    seen = watch(simulator)
    yield "permission", broker.ask_permission(pos_tid="t", scopes=[])
    yield "callback_path", urlsplit(json.loads(seen[-1].body)["callback_uri"]).path
    payer = broker.phone.connect(MCASH, scopes=[])["connection"]["id"]
    expect(broker.server.post(f"{MCASH}/connections/{payer}/payment-requests", samples.MCASH_PAYMENT, headers=KEY), 201)
    yield "payer", payer
    yield "payment_callback_path", urlsplit(json.loads(seen[-1].body)["callback_uri"]).path
    callback = {"meta": {"id": "1", "event": "payment_captured"}, "object": {"text": "Blåbær"}}
    body = json.dumps(callback, ensure_ascii=False)
    expect(broker.deliver(simulator.signed(f"{broker.url}{MCASH}/callback", body.encode())), 200)
    yield "callback_body", body


def devices(broker):
    kept, removed = (
        expect(broker.server.post("/v1/devices", {"jkt": Phone(broker).jkt, "name": "Å"}), 201) for _ in "12"
    )
    expect(broker.server.call("DELETE", f"/v1/devices/{removed['id']}"), 204)
    yield "device", kept
    yield "owner", broker.items(Table.DEVICES)[0]["owner"]["S"]


def as_text(item):
    return item | {"sealed": {"B": base64.b64encode(item["sealed"]["B"]).decode()}} if "sealed" in item else item


def test_record(broker, monkeypatch):
    monkeypatch.setattr("token_broker.flows.start.os", SimpleNamespace(urandom=lambda _: TICKET_KEY))
    with_the_derived_key(broker)
    parts = (unfinished_flows, connections, worldline, mcash, devices)
    known = dict(pair for part in parts for pair in part(broker))
    keys = broker.stack.pages("dynamodb", "scan", "Items", TableName=broker.environ["KEYS_TABLE"])
    tables = broker.everything_stored() | {Table.KEYS: list(keys)}
    entries = broker.runtime().config.entries
    used = [path.removeprefix("/v1/").replace("/", ".") for path in (MAGNET, BERLIN, CHECKOUT, WORLDLINE, MCASH, OAUTH)]
    origins = {label: sorted({*entries[label].origins.values()}) for label in used}
    head = {"written_at": broker.clock.now(), "origins": origins, "known": known}
    rows = (
        f'"{table}": [\n' + ",\n".join(json.dumps(as_text(item), sort_keys=True) for item in items) + "\n]"
        for table, items in sorted(tables.items())
    )
    text = json.dumps(head, ensure_ascii=False, indent=1)[:-2] + ',\n"tables": {\n' + ",\n".join(rows) + "\n}}\n"
    assert json.loads(text)["known"] == known
    with Path(__file__).with_name(f"format_{VERSION}.json").open("x", encoding="utf-8") as file:
        file.write(text)
