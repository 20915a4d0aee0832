"""The seam at which a host, such as the sandbox, sees each outside call."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext

Watch = Callable[[str, str], AbstractContextManager[object]]
"""Gets an AWS service and its operation, or "provider" and a method and path. The call runs inside what it gives."""


def unwatched(_to: str, _what: str) -> AbstractContextManager[object]:
    return nullcontext()
