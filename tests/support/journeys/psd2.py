"""Journeys at a bank."""

from tests.support.harness import BERLIN, MAGNET
from tests.support.journeys.run import Stopped
from token_broker_tools.demo import samples


def accounts(run):
    flow, connection = run.connect(MAGNET, run.sims.magnet, service="AIS", resource_id=run.user.replace("person", "c"))
    assert run.persist(lambda: run.phone.get(f"{connection}/api/v1/accounts")).json()["accounts"]
    try:
        run.persist(lambda: run.phone.call("DELETE", f"/v1/connections/{flow['connection']['id']}"))
    except Stopped as stopped:
        assert str(stopped) == "not_found"  # the first attempt had worked
    *_, grant = (each for each in run.sims.magnet.grants.values() if each.resource_id == flow["resource_id"])
    run.eventually(
        lambda: grant.revoked and run.has_event("connection.revoked", connection_id=flow["connection"]["id"])
    )


def payment(run):
    flow, connection = run.connect(MAGNET, run.sims.magnet, service="PIS", resource=samples.PAYMENT)
    status = f"{connection}/api/v1/payments/sepa-credit-transfers/{flow['resource_id']}/status"
    assert run.persist(lambda: run.phone.get(status)).json() == {"transactionStatus": "ACSC"}


def refresh(run):
    bank = run.sims.berlin
    flow, connection = run.connect(BERLIN, bank, service="AIS", resource=samples.CONSENT)
    run.harness.clock.advance(3600)
    try:
        for _ in range(2):
            assert run.persist(lambda: run.phone.get(f"{connection}/api/v1/accounts")).json()["accounts"]
    finally:
        assert run.did(bank, "refreshes") == 1
    run.persist(lambda: run.phone.call("DELETE", "/v1/connections"))
    assert run.connections() == []
    run.eventually(
        lambda: all(each.revoked for each in bank.grants.values() if each.resource_id == flow["resource_id"])
    )


JOURNEYS = (accounts, payment, refresh)
