"""Journeys at Worldline."""

from tests.support.harness import TRANSFER, WORLDLINE
from tests.support.journeys.excuses import Excuse


def worldline(run):
    simulator = run.sims.worldline
    assert run.persist(lambda: run.server.post(f"{WORLDLINE}/assertions", {"profile": "transfer"})).json()["assertion"]
    for uses in (6, 3, 4):
        token = run.persist(
            lambda uses=uses: run.phone.post(f"{WORLDLINE}/tokens", {"profile": "transfer", "uses": uses})
        ).json()
        simulator.tokens[token["access_token"]].uses_left -= uses
        assert simulator.tokens[token["access_token"]].uses_left >= 0
    order = f"{run.user}-{len(run.setbacks)}".replace("person", "order")
    at_worldline = f"{WORLDLINE}/profiles/orders/api/v2/merchants/1234/orders/{order}"
    run.persist(
        lambda: run.phone.post(TRANSFER, {"orderId": order}, headers=run.key),
        find_out=lambda _: run.persist(lambda: run.server.get(at_worldline)).json()["paid"],
    )
    assert run.payments == 1


JOURNEYS = (worldline,)
EXCUSES = (Excuse(r"POST \S+/transactions/transfer", ("outcome_unknown",), recorded=True),)
