"""`init`: writes a project that `sam build` takes as it is, or brings one up to this release."""

import shutil
from argparse import Namespace
from itertools import count
from pathlib import Path

from token_broker_tools import project, release
from token_broker_tools.failure import Failure

_README = Path(__file__).with_name("project_readme.md")


def init(arguments: Namespace) -> int:
    folder: Path = arguments.folder
    if arguments.update:
        return _update(folder)
    if folder.exists() and (not folder.is_dir() or any(each.name != ".git" for each in folder.iterdir())):
        advice = "add --update to bring it up to this release" if _is_project(folder) else "name a new one"
        raise Failure(f"{folder} is not an empty folder; {advice}")
    _write_release(folder)
    for name in ("samconfig.toml", "broker.toml"):
        shutil.copyfile(project.ROOT / name, folder / name)
    (folder / "keys").mkdir()
    (folder / ".gitignore").write_text(".aws-sam/\n*.key\n*.p12\n*.pfx\n")
    print(f"Wrote {folder}. Its README.md says what comes next.")
    return 0


def manual(_arguments: Namespace) -> int:
    print(project.ROOT / "docs")
    return 0


def _update(folder: Path) -> int:
    if not _is_project(folder):
        raise Failure(f"{folder} is no project that init wrote; name the folder that has template.yaml and layers/")
    if (folder / "tools/token_broker_tools").exists():
        raise Failure(f"{folder} is a clone of token-broker; update it with git")
    if release.is_untouched(folder):
        shutil.rmtree(folder / "functions")
    else:
        # The first release also copied its manual, which is out of date now.
        names = (*release.OWNED, *["docs"] * (folder / "layers/broker/token_broker").exists())
        kept = next(path for n in count(1) if not (path := folder / f"before-update-{n}").exists())
        kept.mkdir()
        for name in (name for name in names if (folder / name).exists()):
            (folder / name).rename(kept / name)
        print(f"Moved the earlier files to {kept}. Carry over any change that you made to them, then delete it.")
    _write_release(folder)
    print(f"Updated {folder}. Your broker.toml, samconfig.toml and keys/ are as they were. Build and deploy it.")
    return 0


def _is_project(folder: Path) -> bool:
    """An update that was cut short has moved files away already."""
    return (folder / "layers/broker/Makefile").is_file() or any(folder.glob("before-update-*/layers/broker/Makefile"))


def _write_release(folder: Path) -> None:
    for path in release.files():
        (folder / path).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(project.ROOT / path, folder / path)
    (folder / release.STAMP).write_text(f"{release.stamp()}\n")
    if not (folder / "README.md").exists():
        shutil.copyfile(_README, folder / "README.md")
