"""The demo of the inbox."""

from token_broker_tools.demo.app import expect
from token_broker_tools.demo.journeys.play import Demo
from token_broker_tools.sandbox.builtin.webhook import sample

_SCHEMES = ("standard", "stripe", "adyen", "hmac")


def inbox(demo: Demo) -> None:
    """Other webhooks (Standard Webhooks, Stripe, Adyen and a plain HMAC)"""

    def told() -> list[str]:
        senders = (each["data"]["provider"].partition(".")[2] for each in list(demo.providers.backend.events.values()))
        return sorted(each for each in senders if each in _SCHEMES)

    for scheme in _SCHEMES * 2:
        method, url, headers, body = sample(demo.providers, scheme, "event-1")
        expect(demo.http.request(method, url, headers=headers, content=body), 200)
    once_each = demo.eventually(lambda: told() == sorted(_SCHEMES))
    demo.step(once_each, f"{2 * len(_SCHEMES)} webhooks, half of them repeats, gave your endpoint {len(told())} events")
    refused = expect(demo.http.post(url, headers=headers, content=body.replace(b"4900", b"1")), 401)
    demo.step(refused["code"] == "invalid_signature", f"REFUSED: a changed amount got 401 {refused['code']}")


JOURNEYS = (inbox,)
