"""Following a payment or a basket at the bank until its status is final, whatever became of its flow."""

import math
from contextlib import suppress

from token_broker.connections import access, upkeep
from token_broker.connections.records import Connection, is_active
from token_broker.core.errors import BrokerError
from token_broker.core.secret import Secret
from token_broker.flows import outcome
from token_broker.flows.records import KEPT_AFTER_A_PAYMENT, FlowSecrets
from token_broker.jobs.records import Job
from token_broker.providers.psd2 import ownership, standing
from token_broker.providers.psd2.bank import Bank
from token_broker.providers.psd2.records import BankFlow, Payment
from token_broker.runtime.process import Runtime
from token_broker.store.rows import Key, Row, Table

_MINUTE, _HOUR, _DAY = 60, 3600, 86400
_BETWEEN_READS = 2  # seconds


def is_worth_asking(flow: BankFlow, now: float) -> bool:
    unsettled = flow.moves_money and (flow.payment is None or flow.payment.status not in standing.FINAL)
    return unsettled and now >= flow.next_poll and (flow.status_at(now) != "pending" or flow.step == "basket")


def follow(runtime: Runtime, row: Row[BankFlow]) -> Row[BankFlow]:
    """Asks the bank once and stores the answer. An outage does not delay the end of a flow that is out of time."""
    flow, now = row.data, runtime.now()
    runtime.config.require_same_origins(flow.provider, flow.origins)
    hidden = False
    if flow.resource_id is not None and (flow.payment is None or flow.payment.status not in standing.FINAL):
        with suppress(BrokerError):
            bank = Bank(runtime, runtime.config.current(flow.provider))
            status = None if ownership.is_anothers(bank, row) else standing.status_of(bank, flow, _token(bank, row))
            hidden = status is None
            row = row.changed(payment=Payment(status, now)) if status else row
    row = _settled(row, now).changed(next_poll=now + _BETWEEN_READS, attempts=0)
    due, ttl = _next_time(row.data, now, hidden=hidden), int(flow.expires_at) + KEPT_AFTER_A_PAYMENT
    return runtime.store.put(row.but(due=due, ttl=ttl, sealed=None if due is None else row.sealed))


def _run(runtime: Runtime, row: Row[BankFlow]) -> None:
    if not row.data.moves_money:
        runtime.store.put(row.but(due=None))
    elif row.data.status_at(runtime.now()) == "pending":
        runtime.store.put(row.changed(attempts=0).but(due=math.ceil(row.data.pending_until)))
    else:
        follow(runtime, row)


JOB = Job(Table.FLOWS, BankFlow, _run)


def _token(bank: Bank, row: Row[BankFlow]) -> Secret | None:
    """The user's token, if the broker has a live one: that of the connection, or of a flow that never got so far."""
    runtime, made = bank.runtime, row.data.connection
    if made is None:
        secrets = runtime.sealer.open(row, FlowSecrets) if row.sealed else FlowSecrets()
        bank.held = secrets.held
        return secrets.reply.access_token if secrets.reply else None
    connection = runtime.store.get(Key(Table.CONNECTIONS, row.owner or "", made.id), Connection)
    if connection is None or not is_active(connection.data, runtime.now()):
        return None
    tokens = access.acquire(upkeep.Background(runtime, connection), connection, bank.refresher()).tokens
    bank.held = tokens.held
    return tokens.access_token


def _settled(row: Row[BankFlow], now: float) -> Row[BankFlow]:
    """Stores the end of a flow that is still stored as pending, which is what announces it."""
    flow = row.data
    if flow.status != "pending":
        return row
    if flow.step == "basket" and flow.payment is not None:
        verdict = standing.by_status(flow.service, flow.payment.status)
        if verdict != "open":
            return outcome.ended(row, "completed" if verdict == "approved" else "denied")
    if flow.status_at(now) == "pending":
        return row
    return row.changed(status="failed", failure=flow.failure_at(now), lease=None)


def _next_time(flow: BankFlow, now: float, *, hidden: bool) -> int | None:
    """Often at first, hourly for a week, and then daily. Reading the flow still asks after this has given up."""
    if flow.status == "pending":
        return math.ceil(flow.pending_until)
    status, age = flow.payment.status if flow.payment else None, now - flow.created_at
    signed_basket = flow.service == "SBS" and status == "ACTC"  # the standard's last word on a basket
    silence = now - flow.payment.checked_at if flow.payment else age
    stays_hidden = hidden and silence > max(_DAY, age / 2)  # so one odd reply does not end it
    if flow.resource_id is None or status in standing.FINAL or stays_hidden or (signed_basket and age > _DAY):
        return None
    return int(now + (_DAY if age > 7 * _DAY else min(max(age / 20, _MINUTE / 2), _HOUR)))
