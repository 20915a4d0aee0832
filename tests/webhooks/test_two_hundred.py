"""200 webhooks, each sent three times in random order, with faults, to an endpoint that is down for an hour."""

import random
from collections import Counter

from tests.support.faults import FAULTS, healthy, inject
from tests.webhooks.steps import send, stored
from token_broker_tools.sandbox.builtin.webhook import sample
from token_broker_tools.simulators.webhooks import SCHEMES


def test_none_is_lost_or_doubled(broker):
    dice, struck, lasting, server = random.Random(18), Counter(), {}, broker.sims.backend

    def around(service, operation, proceed):
        place = (broker.invocations, service, operation)
        fault = lasting.get(place) or (dice.choice(FAULTS) if dice.random() < 0.04 else None)
        if fault is None:
            return proceed()
        if dice.random() < 0.7:  # it then outlives the SDK's own retries
            lasting[place] = fault
        struck[fault] += 1
        return inject(fault, service, proceed)

    broker.switches.provider_down, broker.around = True, around
    sendings = [(SCHEMES[number % len(SCHEMES)], f"event-{number}") for number in range(200)] * 3
    dice.shuffle(sendings)
    statuses = Counter()
    while sendings:
        scheme, name = sendings.pop()
        status = send(broker, sample(broker.sims, scheme, name)).status_code
        statuses[status] += 1
        if status != 200:  # as a provider does
            sendings.insert(dice.randint(0, len(sendings)), (scheme, name))
    callbacks = {each["id"] for each in stored(broker)}
    assert statuses.keys() == {200, 500, 503} and statuses[200] == 600 and len(callbacks) == 200

    for _ in range(2):
        broker.tick()
        broker.clock.advance(1800)
    assert server.events == {}
    broker.switches.provider_down = False
    for _ in range(60):
        broker.tick()
        broker.clock.advance(3600)
        if len(server.events) == 200:
            break
    broker.around = healthy
    assert {each["data"]["callback_id"] for each in server.events.values()} == callbacks
    assert {each["detail"]["id"] for each in broker.events()} == server.events.keys() and len(server.events) == 200
    assert struck.keys() == set(FAULTS) and broker.sandbox.triggers.queues.take_dead() == []
    print(f"\nreplies {dict(statuses)}, faults {dict(struck)}, endpoint {dict(server.ledger)}")
