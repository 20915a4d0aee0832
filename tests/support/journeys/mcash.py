"""Journeys at mCASH and Settle."""

import re
from functools import partial

import httpx

from tests.support.harness import MCASH, SETTLE
from tests.support.journeys.excuses import Excuse
from token_broker_tools.demo import samples

_ASKED_FOR = 3600


def login(run):
    _, connection = run.connect(MCASH, run.sims.mcash, scopes=["openid", "email", "profile"])
    assert run.persist(lambda: run.phone.get(f"{connection}/api/oauth2/v1/userinfo")).json()["email"]


def _was_answered(run, base, simulator, held, detail):
    """The customer approves any prompt that has come. The flow that the error names tells the rest."""
    if run.did(simulator, "permissions"):
        run.harness.answer_permission({"resource_id": [*simulator.requests][-1]}, simulator=simulator)
        run.persist(lambda: run.harness.deliver(held[0]))
    else:
        run.harness.clock.advance(_ASKED_FOR + 3600)
    flow_id = re.search(r"flow (\w{32})", detail)[1]
    status = run.persist(lambda: run.server.get(f"{base}/flows/{flow_id}")).json()["status"]
    assert status == ("completed" if run.did(simulator, "permissions") else "expired")
    return status == "completed"


def _permission(run, base, simulator, *, called_back):
    harness, held, key = run.harness, run.harness.hold_callbacks(), run.key
    request = {"customer": samples.MCASH_CUSTOMER, "scopes": ["openid"], "expires_in": _ASKED_FOR}
    flow = run.persist(
        lambda: run.server.post(f"{base}/permission-requests", request, headers=key),
        find_out=partial(_was_answered, run, base, simulator, held),
    ).json()
    request_id = flow["resource_id"]
    run.confidential.add(simulator.requests[request_id]["callback_uri"].rpartition("/")[2])
    harness.answer_permission({"resource_id": request_id}, simulator=simulator)
    if called_back:
        run.persist(lambda: harness.deliver(held[0]))
    for _ in range(5):
        done = run.persist(lambda: run.server.get(f"{base}/flows/{flow['id']}")).json()
        if done["status"] != "pending" or called_back:
            break
        harness.clock.advance(5)
    assert done["status"] == "completed" and run.connections() == [done["connection"]["id"]]
    path = f"{base}/connections/{done['connection']['id']}/payment-requests"
    paid = run.persist(
        lambda: run.server.post(
            path, samples.SETTLE_PAYMENT if simulator.settle else samples.MCASH_PAYMENT, headers=key
        )
    ).json()
    run.persist(lambda: harness.deliver(held[1]))
    callback_id = httpx.Response(200, content=held[1].body).json()["meta"]["id"]
    assert run.persist(lambda: run.server.get(f"{base}/callbacks/{callback_id}")).json()["object"]["tid"] == paid["id"]
    run.eventually(lambda: run.has_event("callback.received", callback_id=callback_id))


def permission(run):
    _permission(run, MCASH, run.sims.mcash, called_back=True)


def permission_without_callback(run):
    _permission(run, MCASH, run.sims.mcash, called_back=False)


def permission_at_settle(run):
    _permission(run, SETTLE, run.sims.settle, called_back=True)


JOURNEYS = (login, permission, permission_without_callback, permission_at_settle)
# A payment has no excuse, nor has mCASH's own permission request: both can be repeated.
EXCUSES = (Excuse(r"POST \S*settle/merchant/v1/permission_request/", ("outcome_unknown",), recorded=True),)
