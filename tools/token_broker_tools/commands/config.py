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
    # TOML is UTF-8, whatever the terminal's encoding.
    sys.stdout.buffer.write((_HEADING + tomli_w.dumps(effective.document(config, written))).encode())
    return 0
