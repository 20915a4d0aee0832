from contextlib import closing

import pytest

from tests.support.harness import TRANSFER, WORLDLINE, answer, lose_reply, problem, say
from token_broker_tools import web
from token_broker_tools.demo.app import expect

KEY = {"Idempotency-Key": "k"}
JSON, FORM = "application/json", "application/x-www-form-urlencoded"


def take(app, uses=1, base=WORLDLINE):
    return app.post(f"{base}/tokens", {"profile": "transfer", "uses": uses})


def token_of(*given):
    return expect(take(*given), 200)["access_token"]


def test_one_key_makes_one_transfer_for_each_user(broker):
    first, again, other = (app.post(TRANSFER, {}, headers=KEY) for app in (broker.phone, broker.phone, broker.app("b")))
    assert expect(first, 200) == expect(again, 200) != expect(other, 200)
    problem(broker.phone.post(TRANSFER, {"amount": 2}, headers=KEY), 409, "idempotency_conflict")
    broker.phone.call("DELETE", "/v1/connections")
    problem(broker.phone.post(TRANSFER, {}, headers=KEY), 502, "outcome_unknown")
    assert broker.sims.worldline.ledger["calls"] == 2


@pytest.mark.parametrize(("lost", "code"), [("/transfer", "outcome_unknown"), ("/tokens", None)])
def test_a_key_is_sent_again_only_if_the_call_itself_never_went(broker, lost, code):
    answer(broker.sims.worldline, lost, lose_reply, times=1)
    first, again = (broker.phone.post(TRANSFER, {}, headers=KEY).headers.get("broker-error") for _ in range(2))
    assert (first, again, broker.sims.worldline.ledger["calls"]) == (code or "provider_unavailable", code, 1)


def test_no_field_overrides_a_pin(broker):
    broker.configure("worldline.main.profiles.transfer", scopes=["S:POST:/v2/merchants/{mid}"], pins={"mid": "1234"})

    def status(query, content_type, body):
        target = f"{WORLDLINE}/profiles/transfer/api/v2/merchants/1234{query}"
        return broker.raw("POST", target, {"Content-Type": content_type}, body).status_code

    overriding = [
        *((query, JSON, b"{}") for query in ("?mid=9", "?mid=1234&M_ID=9", "?order%5Bmid%5D=9", "?mid=")),
        *(("", JSON, body) for body in (b'{"mid": 9}', b'{"mid": "9", "mid": "1234"}', b'[{"a": {"M\\u0069d": [9]}}]')),
        *(("", JSON, body) for body in ('{"mid": 9}'.encode("utf-16"), b'{"m\\u0069d": 9,}', b"%6did=9")),
        *(("", FORM, body) for body in (b"a=1&%6did=9", b"a=1;mid=9", b'{"mid": 9}', b'"&mid=9&"')),
        ("", "application/xml", b"<order><mid>9</mid></order>"),
        ("", "multipart/form-data; boundary=b", b'--b\r\nContent-Disposition: form-data; name="mid"\r\n\r\n9'),
    ]
    assert [each for each in overriding if status(*each) != 403] == [] and not broker.sims.worldline.ledger["calls"]
    harmless = [
        ("?mid=1234", JSON, b'{"mid": 1234, "a": {"mid": "1234"}, "text": "mid", "url": "/?a&mid=9"}'),
        ("", FORM, b"mid=1234&text=mid"),
        ("", "application/xml", b"<amid>9</amid>"),
        ("", JSON, b""),
    ]
    assert [each for each in harmless if status(*each) != 200] == []


@pytest.mark.parametrize("by", ["asking for more", "a refused call"])
def test_a_user_over_the_limit_does_not_evict_a_shared_token(broker, by):
    broker.configure("worldline.main.profiles.transfer", per_user=False)
    broker.configure("broker", mints_per_minute=1)
    broker.start_of_minute()
    shared = token_of(broker.phone)
    answer(broker.sims.worldline, "/transfer", say(401))
    problem(take(broker.phone, 10) if by == "asking for more" else broker.phone.post(TRANSFER, {}), 429, "rate_limited")
    assert token_of(broker.app("user-2")) == shared


def test_each_mint_is_counted_once(broker):
    broker.configure("broker", mints_per_minute=2)
    broker.start_of_minute()
    answer(broker.sims.worldline, "/transfer", say(401), times=1)
    expect(broker.phone.post(TRANSFER, {}), 200)
    problem(take(broker.phone, 10), 429, "rate_limited")


def test_a_rename_keeps_the_token_the_consumerid_and_the_keys(broker):
    old, paid = token_of(broker.phone), expect(broker.phone.post(TRANSFER, {}, headers=KEY), 200)
    broker.document["worldline"]["cards"] = broker.document["worldline"].pop("main")
    for app in broker.document["apps"].values():
        app["allow"] = [each.replace("worldline.main", "worldline.cards") for each in app["allow"]]
    broker.configure("worldline.cards", renamed_from=["main"])
    kept, new = (token_of(broker.phone, uses, "/v1/worldline/cards") for uses in (8, 1))
    first, second = (broker.sims.worldline.tokens[each].claims["consumerid"] for each in (old, new))
    assert old == kept != new and first == second
    assert expect(broker.phone.post(TRANSFER.replace("/main/", "/cards/"), {}, headers=KEY), 200) == paid


@pytest.mark.parametrize("declared", [False, True])
def test_a_token_goes_to_another_origin_only_after_a_declared_move(broker, declared):
    old, seen = token_of(broker.phone), []
    with closing(web.Server(lambda request: seen.append(request) or web.Response(200))) as other:
        broker.configure("worldline.main", api_url=other.url, moved_from=[broker.sims.worldline.url] * declared)
        broker.phone.post(TRANSFER, {})
    assert [each.headers["authorization"] == f"Bearer {old}" for each in seen] == [declared]
