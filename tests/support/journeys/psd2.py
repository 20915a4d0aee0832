"""Journeys at a bank."""

from functools import partial

import httpx

from tests.support.harness import BERLIN, MAGNET, RETURN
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


def approved(run, name, app=None, **fields):
    """A flow at one of the further banks, with as many trips as it takes."""
    app, base, bank = app or run.phone, f"/v1/psd2/{name}", getattr(run.sims, name)
    flow = run.persist(lambda: app.post(f"{base}/flows", RETURN | fields, headers=run.key)).json()
    path = f"{base}/flows/{flow['id']}"
    if "authorize_url" not in flow:
        app.consent(f"{bank.browser_url}/consent/{flow['resource_id']}")
    for _ in range(4):
        if "authorize_url" in flow:
            link = app.consent(flow["authorize_url"])
            ticket = httpx.URL(run.persist(partial(app.http.get, link)).headers["location"]).params["ticket"]
            run.confidential |= {ticket, httpx.URL(link).params["state"]}
            flow = run.persist(partial(app.post, f"{path}/complete", {"ticket": ticket})).json()
        else:
            flow = run.persist(partial(app.get, path)).json()
            run.harness.clock.advance(30)  # longer than the lease of a reader that has died
        if flow["status"] != "pending":
            break
    assert flow["status"] == "completed", flow
    return flow


def plain_redirect(run):
    flow = approved(run, "redirect", service="PIS", resource=samples.PAYMENT)
    run.eventually(lambda: run.has_event("payment.updated", flow_id=flow["id"], status="ACSC"))


def decoupled(run):
    approved(run, "decoupled", run.server, service="PIS", resource=samples.PAYMENT, decoupled=True, psu_id=run.user)
    assert run.payments == run.did(run.sims.decoupled, "prompts") == 1


def login_then_redirect(run):
    approved(run, "twostep", service="PIS", resource=samples.PAYMENT)
    assert run.payments == 1


def metadata_and_confirmation(run):
    flow = approved(run, "metadata", service="AIS", resource=samples.CONSENT)
    assert run.sims.metadata.resources[flow["resource_id"]].approved


def token_only(run):
    assert approved(run, "token", service="AIS")["connection"]["id"] in run.connections()


JOURNEYS = (
    *(accounts, payment, refresh),
    *(plain_redirect, decoupled, login_then_redirect, metadata_and_confirmation, token_only),
)
