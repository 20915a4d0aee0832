"""The released version, read from the repository's history."""

import os
import subprocess

import pytest

from token_broker_tools import template
from token_broker_tools.project import ROOT

COMMIT = "8038de3"


def released_template():
    return template.parse(_git("show", f"{COMMIT}:template.yaml").decode())


def unpack_release(folder):
    folder.mkdir()
    subprocess.run(["tar", "-x"], input=_git("archive", COMMIT), cwd=folder, check=True)
    return folder


def _git(*words):
    result = subprocess.run(["git", *words], cwd=ROOT, capture_output=True)
    if result.returncode:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"this needs a clone whose history has {COMMIT}")
    return result.stdout
