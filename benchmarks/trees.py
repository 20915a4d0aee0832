"""The read-only trees that the contenders run from."""

import platform
import shutil
from pathlib import Path
from typing import NamedTuple

from token_broker.core.config import Config
from token_broker_tools.commands import layer
from token_broker_tools.project import ROOT

_ARCH = "x86_64" if platform.machine() == "x86_64" else "arm64"


class Trees(NamedTuple):
    broker: Path
    references: Path
    references_as_built: Path  # with no bytecode, as `sam build` leaves a function
    layer_mb: float


def build(folder: Path, config: Config, python: str) -> Trees:
    broker, references, as_built = folder / "layer/python", folder / "references", folder / "as-built"
    layer.build(ROOT / "layers/broker", config, broker.parent, _ARCH)
    layer.install(ROOT / "requirements/bench.txt", as_built, _ARCH)
    for name in ("floor.py", "usual.py"):
        shutil.copy(Path(__file__).with_name(name), as_built)
    shutil.copytree(as_built, references)
    layer.compile_bytecode(python, references)
    for tree in (broker, references, as_built):
        for path in tree.rglob("*"):
            path.chmod(path.stat().st_mode & ~0o222)
    zipped = Path(shutil.make_archive(str(folder / "layer"), "zip", broker.parent))
    return Trees(broker, references, as_built, zipped.stat().st_size / 1e6)
