"""What a deployed layer holds, read from its archive without running any of it."""

import io
import zipfile
from typing import NamedTuple

_ROOT = "python/token_broker"
_ARCHITECTURES = {"aarch64-linux-gnu.so": "arm64", "x86_64-linux-gnu.so": "x86_64"}


class Layer(NamedTuple):
    config: bytes | None = None  # None for a layer that is not the broker's
    has_self_test: bool = False
    architecture: str | None = None


def read(archive: bytes) -> Layer:
    with zipfile.ZipFile(io.BytesIO(archive)) as files:
        names = files.namelist()
        if f"{_ROOT}/broker.json" not in names:
            return Layer()
        built_for = (arch for end, arch in _ARCHITECTURES.items() if any(name.endswith(end) for name in names))
        has_self_test = f"{_ROOT}/runtime/selftest/probes.py" in names
        return Layer(files.read(f"{_ROOT}/broker.json"), has_self_test, next(built_for, None))
