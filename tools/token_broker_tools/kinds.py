"""The kinds of provider: every package under token_broker.providers that has a kind.py."""

import importlib
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

from token_broker import providers

if TYPE_CHECKING:
    from token_broker.core.kinds import Kind

# Found without importing them, so that --help answers at once.
NAMES = tuple(sorted(path.parent.name for path in Path(providers.__file__).parent.glob("*/kind.py")))


@cache
def declared() -> "dict[str, Kind]":
    return {name: importlib.import_module(f"{providers.__name__}.{name}.kind").KIND for name in NAMES}
