"""Calls a token-broker from the operator's server, and takes its events."""

from token_broker_client.api import Api
from token_broker_client.broker import Broker, User
from token_broker_client.errors import BrokerError
from token_broker_client.events import Event, Receiver, Seen, SqliteSeen
from token_broker_client.machine_token import MachineToken
from token_broker_client.records import Connection, Device, Flow, Outcome, Provider

__all__ = [
    "Api",
    "Broker",
    "BrokerError",
    "Connection",
    "Device",
    "Event",
    "Flow",
    "MachineToken",
    "Outcome",
    "Provider",
    "Receiver",
    "Seen",
    "SqliteSeen",
    "User",
]
