import shutil

import pytest

from tests.support.commands import run
from token_broker_tools import release, template
from token_broker_tools.project import ROOT

YOURS = ("broker.toml", "samconfig.toml", "keys/bank.pem", "README.md")


@pytest.fixture
def mine(tmp_path):
    assert run("init", tmp_path / "mine").status == 0
    return tmp_path / "mine"


def contents(folder):
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def build(folder):
    options = ("--source", folder / "layers/broker", "--config", ROOT / "broker.toml")
    return run("build-layer", folder.parent / "layer", *options)


def test_a_project_has_one_file_for_each_function_and_eight_others(mine):
    written = contents(mine)
    assert len(written) == len(template.functions()) + 8 and "make dev" not in written["README.md"].decode()
    assert release.layer_sources(mine / "layers/broker")[0] == ROOT / "layers/broker/token_broker"
    assert "--update" in run("init", mine).err and contents(mine) == written


def test_a_project_of_another_release_does_not_build_until_it_is_updated(mine):
    for name in YOURS:
        (mine / name).write_text("mine")
    now = contents(mine)
    (mine / "functions/devices").rename(mine / "functions/gone")
    (mine / release.STAMP).write_text(release.stamp(mine))
    assert "init --update" in build(mine).err
    assert run("init", "--update", mine).status == 0 and contents(mine) == now


@pytest.mark.parametrize("name", ["template.yaml", "functions/own/notes.txt", "layers/broker/Makefile"])
def test_an_update_loses_no_change_of_the_operators(mine, name):
    fresh = contents(mine)
    for number in "12":
        (mine / name).parent.mkdir(exist_ok=True)
        (mine / name).write_text(number)
        assert f"before-update-{number}" in run("init", "--update", mine).out
    now = contents(mine)
    assert [now[f"before-update-{number}/{name}"] for number in "12"] == [b"1", b"2"] and fresh.items() <= now.items()


def test_other_line_endings_are_no_change(mine):
    for path in (*release.files(), release.STAMP):
        (mine / path).write_bytes((mine / path).read_bytes().replace(b"\n", b"\r\n"))
    assert "Moved" not in run("init", "--update", mine).out


def test_an_update_that_was_cut_short_can_be_repeated(mine):
    fresh = contents(mine)
    (mine / "before-update-1").mkdir()
    for name in release.OWNED:
        shutil.move(mine / name, mine / "before-update-1")
    assert run("init", "--update", mine).status == 0 and fresh.items() <= contents(mine).items()


def test_only_a_project_is_updated(tmp_path):
    (tmp_path / "layers/broker").mkdir(parents=True)
    assert "no project" in run("init", "--update", tmp_path).err
    (tmp_path / "layers/broker/Makefile").touch()
    (tmp_path / "tools/token_broker_tools").mkdir(parents=True)
    assert "with git" in run("init", "--update", tmp_path).err and contents(tmp_path).keys() == {
        "layers/broker/Makefile"
    }


def test_the_manual_is_where_the_command_says():
    assert (ROOT / run("manual").out.strip() / "deploy.md").is_file()
