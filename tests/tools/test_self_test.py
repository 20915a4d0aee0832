"""The self-test through the real handlers. tests/deploy/test_stack.py runs it under the real roles."""

import copy
import json

import msgspec
import pytest

from tests.support.harness import CHECKOUT
from token_broker.runtime.function import SELF_TEST
from token_broker.runtime.selftest import probes, running
from token_broker.store.rows import Table
from token_broker_tools import template
from token_broker_tools.configuration import inventory
from token_broker_tools.doctor import plan

EVERYTHING = dict.fromkeys(template.load()["Resources"], "")


def plan_of(broker, function):
    references = inventory.references(inventory.providers_of(broker.sandbox.load_config(broker.document)))
    return plan.for_function(function, references, EVERYTHING)


def problems(broker, function, asked):
    results = broker.invoke(function, {SELF_TEST: msgspec.to_builtins(asked)}).result["results"]
    assert len(results) == len(asked)
    return [each for each in results if each]


def test_every_function_passes_and_leaves_no_row_event_or_call_to_a_provider(broker):
    broker.phone.connect(CHECKOUT)
    events, stored = broker.events(), broker.everything_stored()
    broker.calls.clear()
    for function in template.functions():
        assert problems(broker, function, plan_of(broker, function)) == []
    assert {service for service, _ in broker.calls} == {"dynamodb", "kms", "secretsmanager", "sqs"}
    assert {("dynamodb", "TransactWriteItems"), ("kms", "Sign"), ("kms", "Decrypt")} < set(broker.calls)
    assert broker.everything_stored() == stored and broker.events() == events


def test_a_probe_cannot_be_aimed_at_a_users_row(broker):
    broker.phone.connect(CHECKOUT)
    stored = broker.everything_stored()
    pk = broker.items(Table.CONNECTIONS, "connection")[0]["pk"]["S"]
    asked = [
        probes.TouchRow(Table.CONNECTIONS, each, pk) for each in ("GetItem", "PutItem", "UpdateItem", "DeleteItem")
    ]
    assert problems(broker, "Connections", asked) == [] and broker.everything_stored() == stored


def test_a_secret_that_has_gone_is_found_by_a_warm_function_and_moves_no_metric(broker):
    broker.stack.put_secret("checkout", "going", broker.sims.client_secret.encode())
    broker.configure("checkout.main", client_secret="secret:going")
    broker.phone.connect(CHECKOUT)
    broker.stack.client("secretsmanager").delete_secret(
        SecretId="sandbox/checkout/going", ForceDeleteWithoutRecovery=True
    )
    (found,) = problems(broker, "CheckoutIdentity", plan_of(broker, "CheckoutIdentity"))
    assert found["aws_error"] == "secretsmanager.get_secret_value: ResourceNotFoundException"
    line = broker.lines()[-1]
    assert (line["route"], line["outcome"]) == ("self-test", "failed") and not {"_aws", "aws_error"} & line.keys()


def test_keys_of_every_type_and_place_are_used(broker):
    broker.configure(
        "oauth.main", signing_keys=["kms:self-tested"], signing_algorithm="ES256", decryption_keys=["kms:decrypt"]
    )
    asked = plan_of(broker, "OauthExchange")
    assert problems(broker, "OauthExchange", asked) == []
    assert any(b"ECDSA_SHA_256" in body for _, body in broker.sent)
    assert probes.UseKey("oauth.main", "kms:decrypt", "decrypt") in asked


@pytest.mark.parametrize("asked", [None, [{"probe": "Scan"}], [{"probe": "Reach"}]])
def test_a_request_that_is_not_understood_is_no_error(broker, asked):
    assert broker.invoke("Connections", {SELF_TEST: asked}).result == {} and broker.metric("Errors") == 0


def test_only_a_configured_provider_is_reached(broker):
    assert "no such provider" in problems(broker, "OauthProxy", [probes.Reach("oauth.other")])[0]["problem"]


def test_nothing_from_the_api_a_queue_or_a_stream_starts_it(broker, monkeypatch):
    started, inside = [], {SELF_TEST: []}
    monkeypatch.setattr(running, "answer", lambda *arguments: started.append(arguments) or {})
    for route in template.routes():
        path = route.path.replace("{", "").replace("+}", "").replace("}", "")
        method = route.method.replace("ANY", "POST")
        broker.raw(method, f"{path}?{SELF_TEST}=[]", {SELF_TEST: "[]"}, json.dumps(inside).encode())
    message = {"eventSource": "aws:sqs", "messageId": "1", "body": json.dumps(inside)}
    for source in template.queue_sources():
        broker.invoke(source.function, {"Records": [message | inside]})
    broker.invoke("EventRelay", {"Records": [{"dynamodb": inside, **inside}]})
    broker.invoke("Connections", broker.event("GET", "/v1/connections", broker.phone.headers)[1] | inside)
    assert started == []
    broker.invoke("Connections", inside)
    assert len(started) == 1


@pytest.mark.parametrize("function", template.functions())
def test_the_template_grants_what_the_routes_cannot_do_without(function):
    granted = set(plan.granted(function, EVERYTHING))
    assert {each for each in plan.indispensable(function) if not isinstance(each, probes.Transact)} <= granted


def test_a_right_that_is_cut_from_the_template_is_still_tried(broker, monkeypatch):
    cut = copy.deepcopy(template.load())
    cut["Resources"]["Psd2ExchangeRole"]["Properties"] |= {"Policies": [], "ManagedPolicyArns": []}
    monkeypatch.setattr(template, "load", lambda: cut)
    signing = probes.UseKey("psd2.magnet", "kms:sign", "sign")
    assert {probes.Transact("psd2"), probes.Seal("psd2"), signing} < set(plan_of(broker, "Psd2Exchange"))


def test_the_tables_of_a_kind_that_is_switched_off_are_not_tried():
    resources = template.load()["Resources"]
    always = {name: "" for name, each in resources.items() if "Condition" not in each}
    tables = {each.table for each in plan.granted("Connections", always)}
    assert tables == {Table.FLOWS, Table.CONNECTIONS, Table.DEVICES}
