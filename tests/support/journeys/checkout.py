"""Journeys at the identity brokers."""

from tests.support.harness import CHECKOUT, OP


def _identity(run, base, simulator):
    flow, connection = run.connect(base, simulator)
    assert run.persist(lambda: run.server.get(f"{base}/flows/{flow['id']}")).json()["identity"]["given_name"] == "Åäö"
    assert (
        run.persist(lambda: run.phone.get(f"{connection}/api/oauth/profile")).json()["sub"] == flow["identity"]["sub"]
    )
    run.confidential.add(flow["identity"]["sub"])
    run.eventually(lambda: run.has_event("identity.verified", flow_id=flow["id"]))


def checkout(run):
    assert run.persist(lambda: run.phone.get(f"{CHECKOUT}/identity-providers")).json()["isbConsent"]
    _identity(run, CHECKOUT, run.sims.checkout)


def op(run):
    assert run.persist(lambda: run.phone.http.get(f"{run.harness.url}{OP}/signed-jwks")).text.count(".") == 2
    _identity(run, OP, run.sims.op)


JOURNEYS = (checkout, op)
