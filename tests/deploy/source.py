"""The tree as a user would get it."""

import shutil
import subprocess

from token_broker_tools.project import ROOT


def repository(folder):
    """A repository of the tree as it is now, uncommitted changes included."""
    for name in _git("ls-files", "--cached", "--others", "--exclude-standard", cwd=ROOT).splitlines():
        if (ROOT / name).exists():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, folder / name)
    _git("init", cwd=folder)
    _git("add", ".", cwd=folder)
    _git("-c", "user.name=test", "-c", "user.email=test@example.com", "commit", "-m", "test", cwd=folder)
    return folder


def _git(*words, cwd):
    return subprocess.run(["git", *words], cwd=cwd, capture_output=True, text=True, check=True).stdout
