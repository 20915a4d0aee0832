"""Every journey, played by a client that retries as docs/api.md says, and checked against the simulators' ledgers.

A journey ends in None, or in the error code with which the app was told to start again or to find out.
A kind's module here has the kind's name, and lists its `JOURNEYS`.
"""

import importlib
from importlib.util import find_spec

from tests.support.journeys.psd2 import accounts
from tests.support.journeys.run import Run
from token_broker_tools import kinds

__all__ = ["JOURNEYS", "Run", "accounts"]

_MODULES = [f"{__name__}.{kind}" for kind in kinds.NAMES]
JOURNEYS = tuple(each for name in _MODULES if find_spec(name) for each in importlib.import_module(name).JOURNEYS)
