"""Every journey, played by a client that does what each error advises, and checked against the simulators' ledgers.

A kind's module here has the kind's name, and lists its `JOURNEYS` and any `EXCUSES`. A journey sends `run.key` as its
Idempotency-Key. A simulator counts each payment that it executes in `ledger["payments"]`.
"""

import importlib
from importlib.util import find_spec

from tests.support.journeys import excuses
from tests.support.journeys.psd2 import accounts
from tests.support.journeys.run import Run
from token_broker_tools import kinds

__all__ = ["EXCUSES", "JOURNEYS", "Run", "accounts"]

_MODULES = [importlib.import_module(name) for kind in kinds.NAMES if find_spec(name := f"{__name__}.{kind}")]
JOURNEYS = tuple(each for module in _MODULES for each in module.JOURNEYS)
EXCUSES = (*excuses.SHARED, *(each for module in _MODULES for each in getattr(module, "EXCUSES", ())))
