"""A webhook, from its sender to the operator's endpoint."""

from token_broker_tools.sandbox.builtin.webhook import sample, secret_of


def webhook_to_endpoint(run):
    name, events = f"order-of-{run.user}", run.sims.backend.events
    run.confidential |= {name, secret_of(run.sims, "stripe")}

    def send():
        method, url, headers, body = sample(run.sims, "stripe", name)
        return run.harness.http.request(method, url, headers=headers, content=body)

    run.persist(send)
    run.eventually(lambda: events)
    ((event_id, event),) = events.items()
    read = run.persist(lambda: run.server.get(f"/v1/webhook/stripe/callbacks/{event['data']['callback_id']}"))
    assert read.json()["event_id"] == name and run.has_event("callback.received", id=event_id)


JOURNEYS = (webhook_to_endpoint,)
