"""What a bank publishes, for `doctor --providers`."""

from token_broker.providers.psd2.bank import Bank
from token_broker.runtime.process import Runtime


def fetch(runtime: Runtime, label: str) -> list[str]:
    bank = Bank(runtime, label)
    bank.endpoints()
    return ["metadata"] if bank.settings.use_metadata else []
