"""The deployable project's files: in the checkout, or inside the installed package."""

import runpy
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from token_broker.runtime.function import Function

_PACKAGE = Path(__file__).parent
ROOT = _PACKAGE / "project_files" if (_PACKAGE / "project_files").is_dir() else _PACKAGE.parents[1]


@cache
def handler_in(folder: Path) -> "Function":
    handler: Function = runpy.run_path(str(folder / "app.py"))["handler"]
    return handler
