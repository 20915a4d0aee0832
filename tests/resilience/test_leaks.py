"""A full run, failures included, and then a search for every confidential value that it involved."""

import base64
import itertools
import json
import logging
from contextlib import nullcontext, suppress
from functools import partial
from urllib.parse import quote

from tests.support.faults import healthy, inject
from tests.support.journeys import JOURNEYS, Run, accounts
from token_broker.core.errors import BrokerError, Code
from token_broker.oauth import grants
from token_broker.store.sealing import Sealer
from token_broker_tools import web


def spellings(text):
    data = text.encode()
    yield from (data, quote(text, safe="").encode(), json.dumps(text)[1:-1].encode(), data.hex().encode())
    for shift in range(3):  # base64 at each alignment, without the characters that depend on its neighbours
        encoded = base64.b64encode(b"\0" * shift + data)[4 if shift else 0 : -4]
        if len(encoded) >= 8:
            yield from (encoded, encoded.replace(b"+", b"-").replace(b"/", b"_"))


def echoing(status):
    """A provider that fails, and quotes all that it knows and was sent."""

    def intercept(simulator, request, proceed):
        if (
            request.method == "GET"
            or "/consent/" in request.path
            or "payment_request" in request.path
            or "transfer" in request.path
        ):
            return proceed(request)
        simulator.intercept = None
        quoted = f"{request.headers.get('authorization')} {request.body} {simulator.confidential}"
        return web.json_response(
            {"error": quoted, "error_description": quoted, "tppMessages": [{"code": quoted}]}, status
        )

    return intercept


def leaks(broker, journeys, others=lambda: ""):
    confidential, errors, events = set(), [], []
    for journey, trouble in itertools.product(journeys, (None, 400, 500, "faults", "expired")):
        broker.reset()
        count = itertools.count()
        broker.around = (
            healthy
            if trouble != "faults"
            else (
                lambda service, _, proceed, count=count: (
                    inject(("lost", "death", "throttled")[n % 3], service, proceed)
                    if (n := next(count)) % 11 == 7
                    else proceed()
                )
            )
        )
        broker.switches.expired_token = trouble == "expired"
        for simulator in broker.sims.simulators.values() if trouble in (400, 500) else ():
            simulator.intercept = partial(echoing(trouble), simulator)
        run = Run(broker)
        with suppress(AssertionError) if trouble else nullcontext():  # how it ends is the fault sweep's concern
            run.play(journey)
        broker.around = healthy
        confidential |= run.confidential.union(*(each.confidential for each in broker.sims.simulators.values()))
        errors += [f"{reply.text} {reply.headers}" for reply in run.replies if "broker-error" in reply.headers]
        events += broker.events()
    key = broker.stack.client("secretsmanager").get_secret_value(SecretId="sandbox/psd2/qwac")["SecretString"]
    confidential.add(key.splitlines()[2])
    places = {
        "logs and metrics": (broker.log.getvalue() + others()).encode(),
        "events": json.dumps(events, ensure_ascii=False).encode(),
        "error replies": "".join(errors).encode(),
        "tables": b"".join(body for service, body in broker.sent if service == "dynamodb"),  # all that was ever written
    }
    assert all(places.values()) and len(confidential) > 10 * len(journeys)
    print(f"\n{len(confidential)} values, in {sum(map(len, places.values()))} bytes with {len(errors)} error replies")
    return {
        place
        for place, text in places.items()
        for value in confidential
        if any(each in text for each in spellings(value))
    }


def test_no_confidential_value_is_anywhere(broker, caplog, capfd):
    caplog.set_level(logging.INFO)
    caplog.set_level(logging.WARNING, "httpx")  # the test's own client; the broker's transport has no logger
    assert leaks(broker, JOURNEYS, lambda: caplog.text + "".join(capfd.readouterr())) == set()


def test_a_planted_leak_in_the_tables_is_found(broker, monkeypatch):
    monkeypatch.setattr(Sealer, "seal_bytes", lambda _, row, plain: row.but(sealed=plain))
    monkeypatch.setattr(Sealer, "open_bytes", lambda _, row: row.sealed)
    assert leaks(broker, [accounts]) == {"tables"}


def test_a_planted_leak_in_a_log_and_an_error_is_found(broker, monkeypatch):
    redeem = grants.redeem

    def careless(bank, code, *rest):
        bank.runtime.log.aws_error = base64.urlsafe_b64encode(b"x" + code.encode()).decode()
        try:
            return redeem(bank, code, *rest)
        except BrokerError:
            raise BrokerError(Code.provider_unavailable, code.encode().hex()) from None

    monkeypatch.setattr(grants, "redeem", careless)
    assert leaks(broker, [accounts]) == {"logs and metrics", "error replies"}
