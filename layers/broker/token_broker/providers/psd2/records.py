"""A flow at a bank, as it is stored."""

from token_broker.flows.records import Flow
from token_broker.providers.psd2.settings import Service


class BankFlow(Flow, frozen=True, kw_only=True):
    service: Service

    @property
    def moves_money(self) -> bool:
        return self.service != "AIS"
