"""The released version, read from the repository's history."""

import os
import subprocess

import pytest

from token_broker_tools import template
from token_broker_tools.project import ROOT

COMMIT = "8038de3"


def released_template():
    return template.parse(_git("show", f"{COMMIT}:template.yaml").decode())


def released_project(folder):
    """What the release's `init` writes, and the release's command."""
    (release := folder / "release").mkdir()
    subprocess.run(["tar", "-x"], input=_git("archive", COMMIT), cwd=release, check=True)
    subprocess.run(["make", "setup"], cwd=release, check=True)
    command = release / ".venv/bin/token-broker"
    subprocess.run([command, "init", folder / "project"], check=True)
    return folder / "project", command


def _git(*words):
    result = subprocess.run(["git", *words], cwd=ROOT, capture_output=True)
    if result.returncode:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"this needs a clone whose history has {COMMIT}")
    return result.stdout
