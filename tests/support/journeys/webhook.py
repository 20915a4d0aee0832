"""A webhook, from its sender to the operator's endpoint."""

from token_broker_tools.sandbox.builtin.webhook import sample, secret_of


def webhook_to_endpoint(run):
    name, events = f"order-of-{run.user}", run.sims.backend.events
    run.confidential |= {name, secret_of(run.sims, "stripe")}

    def send():
        method, url, headers, body = sample(run.sims, "stripe", name)
        return run.harness.http.request(method, url, headers=headers, content=body)

    def delivered():
        """In the soak, the endpoint also has the events of earlier journeys."""
        return [
            (key, each)
            for key, each in events.items()
            if key not in earlier and each["data"]["provider"] == "webhook.stripe"
        ]

    earlier = set(events)
    run.persist(send)
    run.eventually(delivered)
    ((event_id, event),) = delivered()
    read = run.persist(lambda: run.server.get(f"/v1/webhook/stripe/callbacks/{event['data']['callback_id']}"))
    assert read.json()["event_id"] == name and run.has_event("callback.received", id=event_id)


JOURNEYS = (webhook_to_endpoint,)
