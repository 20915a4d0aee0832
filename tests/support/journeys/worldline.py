"""Journeys at Worldline."""

from tests.support.harness import TRANSFER, WORLDLINE


def worldline(run):
    simulator = run.sims.worldline
    assert run.persist(lambda: run.server.post(f"{WORLDLINE}/assertions", {"profile": "transfer"})).json()["assertion"]
    for uses in (6, 3, 4):
        token = run.persist(
            lambda uses=uses: run.phone.post(f"{WORLDLINE}/tokens", {"profile": "transfer", "uses": uses})
        ).json()
        simulator.tokens[token["access_token"]].uses_left -= uses
        assert simulator.tokens[token["access_token"]].uses_left >= 0
    try:
        run.persist(lambda: run.phone.post(TRANSFER, {}), safe=False)
        assert run.did(simulator, "calls") == 1
    finally:
        assert run.did(simulator, "calls") <= 1


JOURNEYS = (worldline,)
