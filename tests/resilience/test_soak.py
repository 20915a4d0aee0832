"""Mixed journeys in real worker processes. One request in twenty meets a fault, put on the wire by a proxy."""

import random
import re
import time
from collections import Counter
from contextlib import closing
from functools import partial
from pathlib import Path

import pytest

from tests.support.harness import SOAK
from tests.support.journeys import EXCUSES, JOURNEYS, Run
from token_broker_tools import web

OPERATIONS = 10_000 if SOAK else 300


class Saboteur:
    def __init__(self, live):
        self.live, self.random = live, random.Random(1)
        self.operations, self.struck = 0, Counter()
        self._armed = []

    def before_request(self):
        self.operations += 1
        if self.random.random() < 0.05:
            # Deaths end early, so that the workers whose memory is measured live long.
            faults = ["refused", "lost", "throttled", "drips"] + ["death"] * (self.operations < OPERATIONS // 5)
            self._armed.append([self.random.choice(faults), self.random.randrange(3)])

    def __call__(self, throttled, request, proceed):
        if not self._armed or "/consent/" in request.path or re.search(r"/auth$|authorize", request.path):
            return proceed(request)
        self._armed[0][1] -= 1
        if self._armed[0][1] >= 0:
            return proceed(request)
        fault = self._armed.pop(0)[0]
        self.struck[fault] += 1
        if fault == "throttled":
            return throttled
        if fault != "refused":
            proceed(request)
        if fault == "death":
            for pool in self.live.sandbox.workers.pools.values():
                for worker in set(pool.workers) - set(pool._idle):
                    worker.kill()
        return web.Response(wire=self._drip() if fault == "drips" else [])

    def _drip(self):
        yield b"HTTP/1.1 200 OK\r\nContent-Length: 9999\r\n\r\n"
        for _ in range(200):
            time.sleep(0.1)
            yield b" "


def memory(live):
    pools = live.sandbox.workers.pools
    return {
        (name, w.pid): int(Path(f"/proc/{w.pid}/statm").read_text().split()[1]) * 4096 / 2**20
        for name in pools
        for w in pools[name].workers
    }


@pytest.mark.skipif(not Path("/proc/self/statm").exists(), reason="it reads /proc")
def test_the_ledgers_agree_and_memory_stays_flat(live, monkeypatch):
    saboteur, emulator = Saboteur(live), live.sandbox.emulator

    def forward(request):
        reply = live.http.request(
            request.method, emulator.endpoint + request.target, headers=request.headers, content=request.body
        )
        return web.Response(reply.status_code, reply.content, {"Content-Type": reply.headers["content-type"]})

    throttled = web.json_response({"__type": "ThrottlingException"}, 400)
    with closing(web.Server(lambda request: saboteur(throttled, request, forward))) as proxy:
        monkeypatch.setitem(emulator.environ, "AWS_ENDPOINT_URL", proxy.url)
        live.configure("broker", provider_timeout_seconds=2)
        for simulator in live.sims.simulators.values():
            simulator.intercept = partial(saboteur, web.Response(429, headers={"Retry-After": "1"}))
        endings, earlier = Counter(), None
        while saboteur.operations < OPERATIONS:
            run = Run(live, restarts=3)
            run.on_request = saboteur.before_request
            endings[run.play(saboteur.random.choice(JOURNEYS)) or "done"] += 1
            if earlier is None and saboteur.operations > OPERATIONS * 0.4:
                earlier = memory(live)
        growth = {
            name: round(size - earlier[name, pid], 1)
            for (name, pid), size in memory(live).items()
            if (name, pid) in earlier
        }
        monkeypatch.undo()
    print(f"\n{saboteur.operations} operations, faults {dict(saboteur.struck)}")
    print(f"journeys {dict(endings)}, growth in MiB {growth}")
    assert endings.keys() <= {"done", *(ending for excuse in EXCUSES for ending in excuse.endings)}
    assert saboteur.struck.total() > OPERATIONS * 0.03 and endings.total() - endings["done"] <= saboteur.struck.total()
    # A short run is still loading code that each function needs only now and then.
    assert len(growth) >= 8 and max(growth.values()) < (3 if SOAK else 25)
