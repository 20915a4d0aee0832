import json
from contextlib import closing

import pytest

from tests.support.harness import BERLIN, MAGNET, RETURN, problem, watch
from tests.support.journeys.oauth import OAUTH
from token_broker.store.rows import Table
from token_broker_tools import web
from token_broker_tools.configuration import compiler
from token_broker_tools.demo import samples
from token_broker_tools.demo.app import expect
from token_broker_tools.doctor.settings import check_lost_providers

RENAMED = "/v1/psd2/renamed"


def rename(broker, **settings):
    banks = broker.document["psd2"]
    banks["renamed"] = banks.pop("berlin", None) or banks["renamed"]
    for app in broker.document["apps"].values():
        app["allow"] = [each.replace("psd2.berlin", "psd2.renamed") for each in app["allow"]]
    broker.configure("psd2.renamed", **settings)


@pytest.fixture
def other_bank():
    seen = []
    with closing(web.Server(lambda request: seen.append(request) or web.json_response({}))) as server:
        yield server.url, seen


def test_a_declared_rename_keeps_connections_flows_keys_and_ownership(broker):
    phone, key = broker.phone, {"Idempotency-Key": "k"}
    payment = RETURN | {"service": "PIS", "resource": samples.PAYMENT}
    accounts, flow = broker.accounts_of(phone, BERLIN), expect(phone.post(f"{BERLIN}/flows", payment, headers=key), 201)
    rename(broker, renamed_from=["berlin"])
    assert expect(phone.post(f"{RENAMED}/flows", payment, headers=key), 201)["id"] == flow["id"]
    assert broker.sims.berlin.ledger["PIS created"] == 1
    named = RETURN | {"service": "PIS", "resource_id": flow["resource_id"]}
    problem(broker.app("user-2").post(f"{RENAMED}/flows", named), 403, "resource_not_owned")
    assert expect(phone.complete(RENAMED, flow, phone.ticket(flow)), 200)["connection"]["provider"] == "psd2.renamed"
    assert [phone.get(path).status_code for path in (accounts, accounts.replace(BERLIN, RENAMED))] == [200, 200]
    assert len(expect(phone.get("/v1/connections?provider=psd2.renamed"), 200)["connections"]) == 2
    expect(phone.call("DELETE", f"/v1/connections/{accounts.split('/')[5]}"), 204)
    broker.tick()
    assert broker.sims.berlin.ledger["revocations"] == 1


def test_an_undeclared_rename_leaves_connections_deletable_and_raises_the_alarm(broker):
    broker.accounts_of(broker.phone, BERLIN)
    rename(broker)
    (listed,) = expect(broker.phone.get("/v1/connections"), 200)["connections"]
    assert (listed["provider"], listed["status"]) == ("psd2.berlin", "reauthorization_required")
    expect(broker.phone.call("DELETE", f"/v1/connections/{listed['id']}"), 204)
    broker.tick()
    assert (broker.metric("Errors"), broker.sims.berlin.ledger["revocations"]) == (1, 0)
    rename(broker, renamed_from=["berlin"])
    broker.clock.advance(31)
    broker.tick()
    assert broker.sims.berlin.ledger["revocations"] == 1


@pytest.mark.parametrize("key", ["base_url", "api_url", "token_endpoint", "revocation_endpoint"])
def test_tokens_and_codes_go_to_no_other_origin(broker, other_bank, key):
    (url, seen), phone = other_bank, broker.phone
    used, ended = broker.accounts_of(phone, BERLIN), broker.accounts_of(phone, BERLIN)
    flow = phone.start(BERLIN, service="AIS", resource_id="1")
    ticket = phone.ticket(flow)
    broker.configure("psd2.berlin", **{key: url})
    assert "moved_from" in problem(phone.get(used), 503, "not_configured")
    problem(phone.complete(BERLIN, flow, ticket), 503, "not_configured")
    expect(phone.call("DELETE", f"/v1/connections/{ended.split('/')[5]}"), 204)
    broker.tick()
    assert seen == []


def test_a_declared_move_takes_the_tokens_along(broker, other_bank):
    (url, seen), accounts = other_bank, broker.accounts_of(broker.phone, BERLIN)
    broker.configure("psd2.berlin", base_url=url, moved_from=[broker.sims.berlin.url])
    expect(broker.phone.get(accounts), 200)
    assert seen[0].headers["authorization"].removeprefix("Bearer ") in broker.sims.berlin.grants


@pytest.mark.parametrize("edit", [{"provider": "psd2.magnet"}, {"provider": "psd2.magnet", "origins": {}}])
def test_a_row_that_is_edited_to_name_another_bank_does_not_open(broker, edit):
    accounts, seen = broker.accounts_of(broker.phone, BERLIN), watch(broker.sims.magnet)
    (item,) = broker.items(Table.CONNECTIONS, "connection")
    broker.put_item(Table.CONNECTIONS, item | {"data": {"S": json.dumps(json.loads(item["data"]["S"]) | edit)}})
    assert "does not open" in problem(broker.phone.get(accounts.replace(BERLIN, MAGNET)), 503, "not_configured")
    assert seen == []


def test_a_former_name_belongs_to_one_section(broker):
    with pytest.raises(compiler.InvalidConfig, match="still has a section"):
        broker.configure("psd2.berlin", renamed_from=["magnet"])
    broker.document["psd2"]["magnet"]["renamed_from"] = ["old"]
    with pytest.raises(compiler.InvalidConfig, match="keep it in one"):
        broker.configure("psd2.berlin", renamed_from=["old"])


def test_the_doctor_warns_before_an_undeclared_rename_or_move_is_deployed(broker):
    def warned():
        local = broker.sandbox.load_config(broker.document)
        return sorted(each.subject for each in check_lost_providers(broker.sandbox.config, local))

    rename(broker)
    broker.document["psd2"]["magnet"]["base_url"] = "https://new.example"
    assert warned() == ["psd2.berlin", "psd2.magnet"]
    broker.document["psd2"]["renamed"]["renamed_from"] = ["berlin"]
    broker.document["psd2"]["magnet"]["moved_from"] = [broker.sims.magnet.url]
    assert warned() == []


@pytest.mark.parametrize("issuer_first", [True, False], ids=["from discovery", "to discovery"])
def test_a_section_that_names_another_provider_by_other_keys_gets_no_token(broker, other_bank, issuer_first):
    (url, seen), here = other_bank, broker.sims.oauth.url

    def point_at(place, *, by_issuer):
        by_hand = {"authorize_endpoint": f"{place}/authorize", "token_endpoint": f"{place}/token"}
        keys = dict.fromkeys(("issuer", "api_url", "allow", "client_allow", *by_hand)) | {"preset": "oauth2"}
        broker.configure("oauth.main", **keys | ({"issuer": place} if by_issuer else by_hand), hand_out=True)

    point_at(here, by_issuer=issuer_first)
    tokens = {"refresh_token": "private"}
    token = f"{OAUTH}/connections/{expect(broker.server.post(f'{OAUTH}/connections', tokens), 201)['id']}/token"
    point_at(url, by_issuer=not issuer_first)
    assert "moved_from" in problem(broker.server.post(token), 503, "not_configured") and seen == []
    point_at(here, by_issuer=not issuer_first)
    problem(broker.server.post(token), 409, "reauthorization_required")  # its own provider was asked


@pytest.mark.parametrize(
    ("names", "warns"), [(["a", "berlin"], False), (["berlin"], True), (["berlin", "a"], True), (["a"], True)]
)
def test_the_doctor_warns_of_a_second_rename_that_forgets_the_first(broker, names, warns):
    broker.document["psd2"]["berlin"]["renamed_from"] = ["a"]
    deployed = broker.sandbox.load_config(broker.document)
    rename(broker, renamed_from=names)
    assert len(list(check_lost_providers(deployed, broker.sandbox.load_config(broker.document)))) == warns
