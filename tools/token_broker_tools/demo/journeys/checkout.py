"""The demo at the identity brokers."""

from token_broker_tools.demo.app import expect
from token_broker_tools.demo.journeys.play import Demo, masked


def identity(demo: Demo) -> None:
    """Strong identification (the ID token is decrypted by KMS, then its signature and nonce are checked)"""
    for name, title in (("main", "Checkout"), ("op", "OP")):
        flow = demo.phone.connect(f"/v1/checkout/{name}")
        identity = flow["identity"]
        demo.step(
            identity["name"], f"{title}: {identity['name']}, identity code {masked(identity['personal_identity_code'])}"
        )
    read = expect(demo.server.get(f"/v1/checkout/op/flows/{flow['id']}"), 200)
    demo.step(read["identity"] == identity, "the operator's server read the same identity, without believing the phone")


JOURNEYS = (identity,)
