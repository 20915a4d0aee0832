"""The package as a user installs it, outside the checkout, and the project that it writes."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.deploy.source import repository
from tests.support.sam import sam
from token_broker_tools.project import ROOT

pytestmark = pytest.mark.deploy
ARM64 = (183).to_bytes(2, "little")  # in an ELF header


def run(*words, cwd):
    environ = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    result = subprocess.run(list(map(str, words)), cwd=cwd, env=environ, capture_output=True, text=True, timeout=600)
    assert result.returncode == 0, result.stdout[-3000:] + result.stderr[-3000:]
    return result.stdout


def test_the_wheel_gives_a_working_demo_and_a_project_that_builds(tmp_path):
    source = repository(tmp_path / "source")
    run(sys.executable, "-m", "hatchling", "build", "--target", "wheel", "--directory", tmp_path, cwd=source)
    (package,) = tmp_path.glob("*.whl")
    run(sys.executable, "-m", "venv", "env", cwd=tmp_path)
    run("env/bin/pip", "install", "--quiet", package, cwd=tmp_path)
    assert "Every step held" in run("env/bin/token-broker", "demo", cwd=tmp_path)
    assert Path(run("env/bin/token-broker", "manual", cwd=tmp_path).strip(), "deploy.md").is_file()
    run("env/bin/token-broker", "init", "mine", cwd=tmp_path)
    sam("build", folder=tmp_path, cwd=tmp_path / "mine", PATH=f"{tmp_path}/env/bin:{os.environ['PATH']}")
    layer = tmp_path / "mine/.aws-sam/build/Layer/python"
    assert {path.read_bytes()[18:20] for path in layer.rglob("*.so")} == {ARM64}
    assert "psd2.magnet" in json.loads((layer / "token_broker/broker.json").read_text())["providers"]
    assert all(
        (path.parent / f"__pycache__/{path.stem}.cpython-313.pyc").read_bytes()[4] == 1 for path in layer.rglob("*.py")
    )  # unchecked
    assert not [path for path in layer.iterdir() if re.match("token_broker_tools|tests|ministack|yaml|uv", path.name)]
    assert Path(shutil.make_archive(tmp_path / "layer", "zip", layer.parent)).stat().st_size <= 15_000_000


def test_a_mistake_stops_the_build_and_a_missing_python_is_a_warning(tmp_path):
    (tmp_path / "b.toml").write_text((ROOT / "broker.toml").read_text().replace("issuer =", "isuer ="))
    failed = sam(
        "build", "--build-dir", tmp_path / "a", folder=tmp_path, check=False, BROKER_TOML=str(tmp_path / "b.toml")
    )
    assert failed.returncode and 'worldline.main.isuer is not a setting; did you mean "issuer"?' in failed.stdout
    assert (
        "WARNING: no Python 3.13"
        in sam("build", "--build-dir", tmp_path / "b", folder=tmp_path, BROKER_PYTHON="none").stdout
    )
