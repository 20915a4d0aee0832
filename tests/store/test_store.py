"""Rows and sealing against moto, as a second emulator. Races are tested in the sandbox, since moto gets them wrong."""

from types import SimpleNamespace

import botocore.session
import moto
import pytest

from token_broker.core.aws import Aws
from token_broker.core.cache import Cache
from token_broker.core.errors import BrokerError
from token_broker.providers.psd2.ownership import Resource
from token_broker.store import counters
from token_broker.store.rows import Key, Row, Table
from token_broker.store.sealing import Sealer, split
from token_broker.store.tables import Conflict, Store
from token_broker_tools.sandbox.clock import MovableClock

ROW = Row(Key(Table.FLOWS, "a"), "psd2", Resource(), "owner")


@pytest.fixture
def world():
    with moto.mock_aws():
        clock, calls = MovableClock(), []
        aws = Aws(botocore.session.get_session().create_client, lambda: 20, print)
        for name in ("flows", "keys"):
            aws.client("dynamodb").create_table(
                TableName=name,
                BillingMode="PAY_PER_REQUEST",
                KeySchema=[{"AttributeName": "pk", "KeyType": "HASH"}, {"AttributeName": "sk", "KeyType": "RANGE"}],
                AttributeDefinitions=[{"AttributeName": each, "AttributeType": "S"} for each in ("pk", "sk")],
            )
        store = Store(aws, {"FLOWS_TABLE": "flows", "KEYS_TABLE": "keys"}, clock)
        key = aws.client("kms").create_key()["KeyMetadata"]["Arn"]
        aws.client("kms").meta.events.register("before-call", lambda model, **_: calls.append(model.name))
        yield SimpleNamespace(
            store=store, clock=clock, kms=calls, sealer=lambda: Sealer(aws, store, Cache(clock.now), key, 300)
        )


def test_a_write_needs_the_row_as_it_was_read(world):
    first = world.store.put(ROW)
    second = world.store.put(first.but(left=1))
    for stale in (ROW, first):
        with pytest.raises(Conflict):
            world.store.put(stale)
    assert world.store.get(ROW.key, Resource) == second


def test_an_expired_row_is_absent_to_reads_writes_and_counters(world):
    world.store.put(ROW.but(ttl=int(world.clock.now()) + 5, left=3))
    world.clock.advance(6)
    assert world.store.get(ROW.key, Resource) is None
    assert not counters.take(world.store, ROW.key, 1).counted
    assert world.store.put(ROW).rev


def test_a_counter_gives_no_more_than_is_left(world):
    world.store.put(ROW.but(ttl=2**40, left=5))
    assert [counters.take(world.store, ROW.key, n).counted for n in (3, 3, 2, 1)] == [True, False, True, False]


@pytest.mark.parametrize(
    "moved",
    [
        {"key": Key(Table.FLOWS, "b")},
        {"key": Key(Table.FLOWS, "a", "b")},
        {"key": Key(Table.KEYS, "a")},
        {"owner": "other"},
        {"kind": "mcash"},
    ],
)
def test_a_sealed_value_opens_only_where_it_was_written(world, moved):
    sealed = world.sealer().seal_bytes(ROW, b"token")
    assert world.sealer().open_bytes(sealed) == b"token" and b"token" not in sealed.sealed
    with pytest.raises(BrokerError, match="does not open"):
        world.sealer().open_bytes(sealed.but(**moved))


def test_processes_share_one_data_key_for_a_kind_and_month(world):
    def wrapped_key(kind):
        return split(world.sealer().seal_bytes(ROW.but(kind=kind), b"").sealed)[0]

    first = wrapped_key("psd2")
    assert wrapped_key("psd2") == first != wrapped_key("mcash")
    world.clock.advance(32 * 86400)
    assert wrapped_key("psd2") != first


def test_a_record_outlives_its_months_key(world):
    sealer = world.sealer()
    sealed, pseudonym = sealer.seal_bytes(ROW, b"token"), sealer.pseudonym("psd2", "a")
    world.clock.advance(400 * 86400)
    assert sealer.open_bytes(sealed) == b"token"
    assert world.sealer().pseudonym("psd2", "a") == pseudonym != sealer.pseudonym("psd2", "b")


def test_a_data_key_is_cached_for_five_minutes_and_no_longer(world):
    sealer = world.sealer()
    sealed = sealer.seal_bytes(ROW, b"token")
    world.kms.clear()
    for seconds, calls in ((295, []), (6, ["Decrypt"])):
        world.clock.advance(seconds)
        sealer.open_bytes(sealed)
        assert world.kms == calls
