"""The built-in providers: the simulators, their keys, and the configuration that points at them.

Each kind has a module of its own name here. `providers.KindModule` says what it holds.
"""

from token_broker_tools.sandbox.builtin.providers import PLAYGROUND_RETURN_URI, RETURN_URI, Builtin
from token_broker_tools.sandbox.builtin.psd2 import BANK_CLIENT
from token_broker_tools.sandbox.builtin.worldline import TRANSFER, WORLDLINE_ISSUER

__all__ = ["BANK_CLIENT", "PLAYGROUND_RETURN_URI", "RETURN_URI", "TRANSFER", "WORLDLINE_ISSUER", "Builtin"]
