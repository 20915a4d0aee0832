"""Journeys at the payment providers. Worldline Direct takes the same paths through the broker as these two."""

from tests.support.journeys.excuses import Excuse
from token_broker_tools.demo import orders

PAYTRAIL = "/v1/merchant/paytrail/api/payments"
VIPPS = "/v1/merchant/vipps/api/epayment/v1/payments"
DIRECT = "/v1/merchant/direct/api/v2/shop"


def paytrail_payment(run):
    order = orders.paytrail(run.sims.paytrail.account.webhook_url)
    created = run.persist(lambda: run.server.post(PAYTRAIL, order, headers=run.key)).json()
    assert run.persist(lambda: run.server.post(PAYTRAIL, order, headers=run.key)).json() == created
    assert run.persist(lambda: run.server.get(f"{PAYTRAIL}/{created['transactionId']}")).json()["status"] == "new"


def vipps_payment(run):
    order = orders.vipps()
    created = run.persist(lambda: run.server.post(VIPPS, order, headers=run.key)).json()
    assert created["reference"] in run.sims.vipps.payments and run.payments == 1


JOURNEYS = (paytrail_payment, vipps_payment)
EXCUSES = (Excuse(r"POST /merchant\.paytrail/payments", ("outcome_unknown",), recorded=True),)
