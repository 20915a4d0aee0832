"""The files that a release puts into an operator's project. The layer's code stays in the installed package."""

import hashlib
from collections.abc import Iterator
from pathlib import Path

import token_broker
from token_broker_tools import project
from token_broker_tools.failure import Failure

OWNED = ("template.yaml", "functions", "layers")  # `init --update` replaces these
STAMP = Path("layers/broker/release.txt")

_UPDATE = "run `token-broker init --update .` in the project, which keeps your settings, and build again"


def files(root: Path = project.ROOT) -> list[Path]:
    """Relative to `root`."""
    functions = (path.relative_to(root) for path in root.glob("functions/*/app.py"))
    return [Path("template.yaml"), Path("functions/Makefile"), Path("layers/broker/Makefile"), *sorted(functions)]


def stamp(root: Path = project.ROOT) -> str:
    """It changes with any of the files, but not with their line endings."""
    lines = (b"\n".join([path.as_posix().encode(), *(root / path).read_bytes().splitlines()]) for path in files(root))
    return hashlib.sha256(b"\0".join(lines)).hexdigest()


def is_untouched(folder: Path) -> bool:
    """Whether replacing the release's files would lose nothing of the operator's."""
    try:
        return {*_owned_files(folder)} == {*files(folder), STAMP} and stamp(folder) == _stamp_in(folder / STAMP)
    except FileNotFoundError:
        return False


def layer_sources(source: Path) -> tuple[Path, Path]:
    """The layer's code and its locked dependencies. A checkout has its own, and a project takes this release's."""
    if (source / "token_broker/core").is_dir():
        return source / "token_broker", source / "requirements.txt"
    if not source.is_dir():
        raise Failure(f"{source} is not a folder; build in the project's root, or give --source")
    # An older template lacks the tables and rights that this code needs, and older code cannot read this configuration.
    if (source / "token_broker").exists() or _stamp_in(source / STAMP.name) != stamp():
        raise Failure(f"this project was written by another release than the installed one; {_UPDATE}")
    return Path(token_broker.__file__).parent, project.ROOT / "layers/broker/requirements.txt"


def _stamp_in(path: Path) -> str | None:
    return path.read_text(encoding="utf-8").strip() if path.is_file() else None


def _owned_files(folder: Path) -> Iterator[Path]:
    for name in OWNED:
        for path in (folder / name, *(folder / name).rglob("*")):
            if path.is_file() and "__pycache__" not in path.parts:
                yield path.relative_to(folder)
