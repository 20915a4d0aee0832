"""What a warm request costs, counted on the wire."""

import json

import pytest
from httpcore import SyncBackend

from tests.support.faults import healthy
from tests.support.harness import TRANSFER
from token_broker_tools import kinds
from token_broker_tools.demo.app import expect
from token_broker_tools.demo.sample_events import filled_in

GET, PUT, UPDATE, TRANSACT = (("dynamodb", each) for each in ("GetItem", "PutItem", "UpdateItem", "TransactWriteItems"))
WARM = {
    "Psd2Authorize": [UPDATE, TRANSACT],
    "CheckoutAuthorize": [UPDATE, PUT],
    "OauthAuthorize": [UPDATE, PUT],
    "McashMerchant": [UPDATE, PUT],
    "ProviderReturn": [GET],
    "Psd2Exchange": [GET, PUT, TRANSACT],
    "CheckoutIdentity": [GET, PUT, ("kms", "Decrypt"), TRANSACT],  # the RSA decryption
    "OauthExchange": [GET, PUT, TRANSACT],
    "OauthProxy": [GET],
    "Psd2Proxy": [GET, ("kms", "Sign")],  # this bank wants requests signed
    "WorldlineToken": [UPDATE],
    "McashCallback": [PUT],
}


def aws_calls(broker, action):
    broker.calls.clear()
    action()
    return [call for call in broker.calls if call[0] != "provider"]


def warm_calls(broker, function):
    for _ in range(2):
        event = filled_in(function, broker.phone, broker.sims.mcash)
        calls = aws_calls(broker, lambda event=event: broker.invoke(function, event))
        assert broker.lines()[-1]["outcome"] == "ok"
    return calls


@pytest.mark.parametrize("function", WARM)
def test_warm_round_trips(broker, function):
    assert warm_calls(broker, function) == WARM[function]


def test_a_callback_that_completes_a_flow_takes_two(broker):
    held = broker.hold_callbacks()
    for _ in range(2):
        broker.answer_permission(broker.ask_permission())
        calls = aws_calls(broker, lambda: expect(broker.deliver(held[-1]), 200))
    assert calls == [GET, TRANSACT]


def test_worldlines_pass_through_takes_one(broker):
    broker.phone.post(TRANSFER, {})
    assert aws_calls(broker, lambda: expect(broker.phone.post(TRANSFER, {}), 200)) == [UPDATE]


def test_a_warm_call_with_client_credentials_takes_none(broker):
    def call():
        return expect(broker.server.get("/v1/oauth/main/client/api/reports/logins"), 200)

    call()
    assert aws_calls(broker, call) == [] and len(broker.calls) == 1


def test_a_warm_login_reads_neither_metadata_nor_keys(broker):
    broker.phone.connect("/v1/oauth/main")
    broker.calls.clear()
    broker.phone.connect("/v1/oauth/main")
    assert [path for service, path in broker.calls if service == "provider"] == ["/oauth.main/token"]


def test_a_connection_to_a_provider_is_kept(broker, monkeypatch):
    accounts, opened = broker.accounts_of(broker.phone), []
    connect = SyncBackend.connect_tcp
    monkeypatch.setattr(
        SyncBackend, "connect_tcp", lambda *given, **named: (opened.append(1), connect(*given, **named))[1]
    )
    assert [broker.phone.get(accounts).status_code for _ in range(3)] == [200] * 3 and len(opened) == 1


def test_ten_times_the_records_owners_and_providers_cost_the_same_calls_and_items(broker):
    def measure():
        calls, read = {function: warm_calls(broker, function) for function in WARM}, []
        broker.around = lambda _service, _operation, proceed: (
            reply := proceed(),
            read.append(json.loads(reply.content)["ScannedCount"]),
        )[0]
        broker.app("owner-0").get("/v1/connections")
        broker.around = healthy
        return calls, read

    def grow(owners):
        for number in owners:
            broker.accounts_of(broker.app(f"owner-{number}"))

    grow(range(3))
    small = measure()
    grow(range(3, 30))
    for kind in kinds.NAMES:
        broker.document[kind] |= {f"{name}-{n}": each for name, each in broker.document[kind].items() for n in range(9)}
    broker.configure("broker")
    assert measure() == small == (WARM, [1])
