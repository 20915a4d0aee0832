"""The calls whose loss an app may notice. A fault at any other call must end in a retry that works.

A kind's module adds its own in `EXCUSES`. docs/security.md explains each.
"""

import re
from typing import NamedTuple


class Excuse(NamedTuple):
    call: str  # a pattern for "METHOD /path", followed by a space and the grant_type of a token request
    endings: tuple[str, ...]  # the errors that the app may then get
    recorded: bool = False  # the attempt is stored first, so a failure before the call leaves doubt too

    def covers(self, call):
        return not call.startswith(("GET", "HEAD")) and re.fullmatch(self.call, call) is not None


SHARED = (
    Excuse(r"POST \S+ authori[sz]ation_?[Cc]ode", ("code_rejected", "outcome_unknown")),
    Excuse(r"POST \S+ refresh_token", ("reauthorization_required",)),
    Excuse(r"POST \S+/payments/[\w-]+", ("outcome_unknown",), recorded=True),  # it creates a payment at a bank
)
