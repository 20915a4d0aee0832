"""The sandbox runs template.yaml's job queues as Lambda would."""

import threading

import pytest

from token_broker_tools import template
from token_broker_tools.sandbox.workers import Invocation

DONE = Invocation({"batchItemFailures": []}, [], [])
TRIES = template.load()["Resources"]["Psd2Jobs"]["Properties"]["RedrivePolicy"]["maxReceiveCount"]


@pytest.fixture
def queues(broker):
    broker.sandbox.triggers.queues.take_dead()
    return broker.sandbox.triggers.queues


def send(broker, function, *bodies):
    for body in bodies:
        url = broker.sandbox.environments[function]["JOBS_QUEUE"]
        broker.stack.client("sqs").send_message(QueueUrl=url, MessageBody=body)


def tick(broker, outcome=lambda record: DONE):
    """Gives the function and the body of each delivery."""
    seen = []

    def invoke(function, event):
        (record,) = event["Records"]
        seen.append((function, record["body"]))
        return outcome(record)

    broker.sandbox.triggers.fire(invoke, schedules=False)
    return seen


def reported(record):
    return Invocation({"batchItemFailures": [{"itemIdentifier": record["messageId"]}]}, [], [])


def died(record):
    return Invocation(None, [], [])


def test_each_message_goes_once_and_alone_to_its_queues_function(broker):
    sent = {(source.function, str(n)) for source in template.queue_sources() for n in range(11)}
    for function, body in sent:
        send(broker, function, body)
    assert len(sent) == 55 and sorted(tick(broker)) == sorted(sent)
    assert tick(broker) == []


def test_a_message_that_a_job_sends_is_delivered_in_the_same_tick(broker):
    def chain(record):
        if record["body"] == "first":
            send(broker, "Psd2Proxy", "second")
        return DONE

    send(broker, "Psd2Proxy", "first")
    assert [body for _, body in tick(broker, chain)] == ["first", "second"]


@pytest.mark.parametrize("failure", [reported, died])
def test_a_failed_message_comes_back_at_each_tick_until_it_is_dead(broker, queues, failure):
    send(broker, "OauthProxy", "bad", "good")
    ticks = [tick(broker, lambda each: failure(each) if each["body"] == "bad" else DONE) for _ in range(TRIES + 1)]
    assert [len(each) for each in ticks] == [2, *[1] * (TRIES - 1), 0]
    assert queues.take_dead() == ["bad"] and queues.take_dead() == []


def test_a_tick_that_is_cut_short_loses_no_message(broker):
    send(broker, "McashMerchant", "a", "b")
    with pytest.raises(ZeroDivisionError):
        tick(broker, lambda record: 1 / 0)
    assert len(tick(broker)) == 2


def test_slow_jobs_do_not_hold_up_the_one_behind_them(broker, queues):
    healthy_ran, waits = threading.Event(), []

    def invoke(function, event):
        if event["Records"][0]["body"] == "slow":
            waits.append(healthy_ran.wait(30))
        else:
            healthy_ran.set()
        return DONE

    send(broker, "Psd2Proxy", *["slow"] * 15, "healthy")
    queues.deliver(invoke, side_by_side=True)
    assert waits == [True] * 15


def test_a_schedule_that_finds_nothing_is_not_in_the_journal_and_a_job_is(live):
    live.tick()
    assert live.journal() == []
    send(live, "Psd2Proxy", "not a job")
    live.tick(schedules=False)
    assert [(entry["function"], entry["route"]) for entry in live.journal()] == [("Psd2Proxy", "queue")]
