"""`config`."""

import sys
from argparse import Namespace
from pathlib import Path

import tomli_w

from token_broker_tools.configuration import compiler, effective

_HEADING = """\
# The configuration in effect, with presets and defaults applied. A setting that has no value is left out.
# Key files are named relative to the original file, so keep a copy of this in the same folder.

"""


def print_config(arguments: Namespace) -> int:
    path = arguments.config or Path("broker.toml")
    written = compiler.read(path)
    config = compiler.compile_document(written, path.parent, sandbox=True)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(encoding="utf-8")  # as TOML is, whatever the terminal's encoding
    print(_HEADING + tomli_w.dumps(effective.document(config, written)), end="")
    return 0
