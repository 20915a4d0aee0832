"""What every step is given, and what it gives back."""

from msgspec import Struct

from token_broker.flows.records import FlowSecrets
from token_broker.providers.psd2.records import Step


class Way(Struct, frozen=True):
    """How the browser finds its flow again."""

    redirect_uri: str
    state: str

    def __repr__(self) -> str:
        return "Way(...)"


class Trip(Struct, frozen=True):
    """What the user is to do next. `secrets` are those that the step's end needs."""

    step: Step
    url: str | None = None
    secrets: FlowSecrets = FlowSecrets()

    def __repr__(self) -> str:
        return f"Trip({self.step})"
