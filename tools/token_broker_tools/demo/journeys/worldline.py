"""The demo at Worldline."""

from token_broker_tools.demo.app import expect
from token_broker_tools.demo.journeys.play import Demo, masked
from token_broker_tools.sandbox.builtin import TRANSFER


def transfer(demo: Demo) -> None:
    """Worldline (an assertion signed by KMS, and a token whose uses are counted)"""
    ledger = demo.providers.worldline.ledger
    mints = ledger["mints"]
    token = expect(demo.phone.post("/v1/worldline/main/tokens", {"profile": "transfer", "uses": 2}), 200)
    demo.step(token["uses"] == 2, f"the app got a token {masked(token['access_token'])} for {token['uses']} uses")
    reply = expect(demo.phone.post(f"/v1/worldline/main/profiles/transfer/api{TRANSFER}", {}), 200)
    demo.step(ledger["mints"] == mints + 1, f"a transfer through the broker took one more use of it: {reply['status']}")


JOURNEYS = (transfer,)
