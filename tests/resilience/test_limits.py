"""Each limit, at its last allowed value and past it. Past it, the worker is capped in memory and CPU time."""

import gzip
import itertools
import json
import resource
import threading
import time
import zlib
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import pytest

from tests.support.harness import (
    BERLIN,
    CHECKOUT,
    MAGNET,
    MCASH,
    RETURN,
    TRANSFER,
    WORLDLINE,
    answer,
    at_once,
    problem,
    say,
)
from token_broker.core.aws import Aws
from token_broker.core.errors import BrokerError
from token_broker_tools import web
from token_broker_tools.demo import samples
from token_broker_tools.demo.app import expect
from token_broker_tools.stack import emulator_connect

KIB, MIB = 1024, 1024**2
START = RETURN | {"service": "AIS", "resource_id": "1"}

capped = pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="capping another process needs Linux")


def cap(live, function):
    (worker,) = live.sandbox.workers.pools[function].workers
    size = int(Path(f"/proc/{worker.pid}/statm").read_text().split()[0]) * resource.getpagesize()
    resource.prlimit(worker.pid, resource.RLIMIT_AS, (size + 96 * MIB,) * 2)
    resource.prlimit(worker.pid, resource.RLIMIT_CPU, (10, 10))


def post(live, path, content):
    return live.http.post(live.url + path, content=content, headers=live.phone.headers)


def drip(head, tail=b"x"):
    yield head
    for _ in range(600):
        time.sleep(0.05)
        yield tail


@capped
@pytest.mark.parametrize(
    ("function", "limit", "words"),
    [("Psd2Authorize", 64 * KIB, "64 KiB"), ("McashCallback", 256 * KIB, "256 KiB"), ("WorldlineToken", MIB, "1 MiB")],
)
def test_request_callback_and_pass_through_bodies(live, function, limit, words):
    def send(size):
        body = json.dumps(START).encode().ljust(size)
        if function == "McashCallback":
            return live.deliver(live.sims.mcash.signed(f"{live.url}{MCASH}/callback", body))
        return post(live, f"{MAGNET}/flows" if function == "Psd2Authorize" else TRANSFER, body)

    assert send(limit).is_success
    cap(live, function)
    for size in (limit + 1, 4 * MIB):
        assert words in problem(send(size), 413, "too_large")


@capped
def test_json_nesting(live):
    def send(levels):
        nested = "[" * (levels - 2) + "]" * (levels - 2)
        body = RETURN | {"service": "AIS", "resource": samples.CONSENT | {"x": None, "text": "[" * 99}}
        return post(live, f"{MAGNET}/flows", json.dumps(body).replace("null", nested))

    expect(send(32), 201)
    cap(live, "Psd2Authorize")
    for levels in (33, 30000):
        assert "32 levels" in problem(send(levels), 400, "invalid_request")


@capped
def test_a_providers_reply_before_and_after_decompression(live):
    accounts, packer = live.accounts_of(live.phone), zlib.compressobj(wbits=31)
    bomb = b"".join(packer.compress(bytes(MIB)) for _ in range(256)) + packer.flush()

    def endless(*_):
        return web.Response(wire=itertools.chain([b"HTTP/1.1 200 OK\r\n\r\n"], itertools.repeat(bytes(MIB), 256)))

    for reply in (say(200, bytes(4 * MIB)), say(200, gzip.compress(bytes(4 * MIB)), Content_Encoding="gzip")):
        answer(live.sims.magnet, "accounts", reply)
        assert len(live.phone.get(accounts).content) == 4 * MIB
    cap(live, "Psd2Proxy")
    for reply in (
        say(200, bytes(4 * MIB + 1)),
        endless,
        *(say(200, each, Content_Encoding="gzip") for each in (gzip.compress(bytes(4 * MIB + 1)), bomb)),
    ):
        answer(live.sims.magnet, "accounts", reply)
        assert "4 MiB" in problem(live.phone.get(accounts), 502, "provider_reply_too_large")


@capped
def test_an_id_token(live):
    checkout = live.sims.checkout

    def completion(padding):
        checkout.make_id_token = lambda claims: checkout.sign_and_encrypt(claims | {"padding": "x" * padding})
        flow = live.phone.start(CHECKOUT)
        return live.phone.complete(CHECKOUT, flow, live.phone.ticket(flow)), max(map(len, checkout.confidential))

    padding = (32 * KIB - completion(0)[1]) * 9 // 16 - 16  # the claims are in base64 twice
    reply, size = completion(padding)
    assert reply.status_code == 200 and 32 * KIB - 64 < size <= 32 * KIB
    cap(live, "CheckoutIdentity")
    for more in (40, 20000):
        assert "32 KiB" in problem(completion(padding + more)[0], 502, "provider_reply_invalid")


@pytest.mark.parametrize(("settings", "life"), [({}, 600), ({"flow_lifetime_seconds": 30}, 30)])
def test_a_flows_life(broker, settings, life):
    broker.configure("broker", **settings)
    for age, status in ((life - 15, 200), (life + 1, 410)):
        flow = broker.phone.start(CHECKOUT)
        ticket = broker.phone.ticket(flow)
        broker.clock.advance(age)
        assert broker.phone.complete(CHECKOUT, flow, ticket).status_code == status


@pytest.mark.parametrize(("settings", "leeway"), [({}, 60), ({"clock_leeway_seconds": 10}, 10)])
def test_the_clock_leeway(broker, settings, leeway):
    broker.configure("broker", **settings)
    for ahead, status in ((leeway - 1, 200), (leeway + 15, 401)):
        callback = broker.sims.mcash.signed(f"{broker.url}{MCASH}/callback", b"{}", broker.clock.now() + ahead)
        assert broker.deliver(callback).status_code == status


@pytest.mark.parametrize("what", ["flows", "mints"])
def test_sixty_a_minute_across_processes(live, what):
    def send(app, number=0):
        if what == "flows":
            return app.post(f"{(CHECKOUT, MCASH)[number % 2]}/flows", RETURN | {"scopes": ["openid"]})
        return app.post(f"{WORLDLINE}/tokens", {"profile": "transfer", "uses": 10})

    live.start_of_minute()
    replies = at_once(70, lambda number: send(live.phone, number), threads=6)
    assert sum(len(pool.workers) for pool in live.sandbox.workers.pools.values()) > 1
    refused = [reply for reply in replies if not reply.is_success]
    assert len(refused) == 10 and all("60" in problem(reply, 429, "rate_limited") for reply in refused)
    assert send(live.app("user-2")).is_success and send(live.server).is_success
    live.clock.advance(int(refused[0].headers["retry-after"]))
    assert send(live.phone).is_success


def test_the_rates_are_settings(broker):
    broker.configure("broker", flows_per_minute=1, trusted_per_minute=2)
    broker.start_of_minute()
    assert [app.post(f"{MAGNET}/flows", START).status_code for app in [broker.phone] * 2 + [broker.server] * 3] == [
        201,
        429,
        201,
        201,
        429,
    ]


@pytest.mark.parametrize(
    "head", [b"HTTP/1.1 200 OK\r\nX-Slow: ", b"HTTP/1.1 200 OK\r\nContent-Length: 600\r\n\r\n"], ids=["headers", "body"]
)
def test_a_providers_reply_that_drips_meets_the_total_deadline(live, head):
    live.configure("broker", provider_timeout_seconds=3)
    accounts = live.accounts_of(live.phone)
    answer(live.sims.magnet, "accounts", lambda *_: web.Response(wire=drip(head)), times=1)
    assert "within 3 seconds" in problem(live.phone.get(accounts), 503, "provider_unavailable")
    expect(live.phone.get(accounts), 200)


def test_a_reply_from_aws_that_drips_meets_the_total_deadline():
    causes = []
    with (
        closing(
            web.Server(lambda _: web.Response(wire=drip(b"HTTP/1.1 200 OK\r\nContent-Length: 600\r\n\r\n")))
        ) as decoy,
        pytest.raises(BrokerError),
    ):
        Aws(emulator_connect(decoy.url), lambda: 0.5, causes.append).call("dynamodb", "list_tables")
    assert causes == ["dynamodb.list_tables: TimeoutError"]


def test_a_provider_is_not_called_when_no_time_is_left_to_store_its_answer(broker):
    flow = broker.phone.start(MAGNET, service="AIS", resource_id="1")
    ticket = broker.phone.ticket(flow)
    broker.around = lambda _service, operation, proceed: (
        operation == "PutItem" and broker.clock.advance(21),
        proceed(),
    )[1]
    assert "no time" in problem(broker.phone.complete(MAGNET, flow, ticket), 503, "provider_unavailable")
    assert not broker.sims.magnet.ledger["codes presented"]


def test_one_slow_provider_does_not_hold_up_the_others(live):
    live.configure("broker", provider_timeout_seconds=20)
    slow, other, release = live.accounts_of(live.phone), live.accounts_of(live.phone, BERLIN), threading.Event()
    waiting = answer(live.sims.magnet, "accounts", lambda request, proceed: (release.wait(30), proceed(request))[1])
    with ThreadPoolExecutor(4) as pool:
        stuck = [pool.submit(live.phone.get, slow) for _ in range(4)]
        while len(waiting) < 4 and not any(each.done() for each in stuck):
            time.sleep(0.02)
        statuses = [live.phone.get(other).status_code, live.phone.post(TRANSFER, {}).status_code]
        still_waiting = not any(each.done() for each in stuck)
        release.set()
    assert statuses == [200, 200] and still_waiting
