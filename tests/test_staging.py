"""Output appears whole or not at all, like any other file of the user's."""

import sys

import pytest

import vppgen
from vppgen.files import staged


def write(folder, text, *names):
    with staged(folder) as scratch:
        for name in names:
            (scratch / name).parent.mkdir(exist_ok=True)
            (scratch / name).write_text(text)


def contents(folder):
    return {
        path.relative_to(folder).as_posix(): path.is_file() and path.read_text()
        for path in folder.rglob("*")
    }


def test_files_are_replaced_and_others_stay(tmp_path):
    write(tmp_path, "old", "a", "b", "c/d", "c/e")
    write(tmp_path, "new", "a", "c/d", "f/g")
    expected = {"a": "new", "b": "old", "c/d": "new", "c/e": "old", "f/g": "new"}
    assert contents(tmp_path) == expected | {"c": False, "f": False}


@pytest.mark.skipif(sys.platform == "win32", reason="links need a privilege")
def test_a_failure_half_way_is_undone(tmp_path):
    write(tmp_path, "old", "a", "z")
    (tmp_path / "m").symlink_to("unmounted")
    before = contents(tmp_path)
    with pytest.raises(vppgen.InputError, match=r"cannot write .*m: .* files are unchanged"):
        write(tmp_path, "new", "a", "b", "c/d", "m/n", "z")
    assert contents(tmp_path) == before


@pytest.mark.skipif(sys.platform != "win32", reason="only Windows locks open files")
def test_a_file_open_in_another_program(tmp_path):
    write(tmp_path, "old", "a", "b", "c")
    with (tmp_path / "b").open(), pytest.raises(vppgen.InputError, match="close it"):
        write(tmp_path, "new", "a", "b", "c")
    assert contents(tmp_path) == dict.fromkeys("abc", "old")


def test_permissions_are_the_usual_ones(tmp_path):
    (tmp_path / "folder").mkdir()
    (tmp_path / "file").touch()
    with staged(tmp_path / "out") as scratch:
        # On Windows, files inherit from this folder and keep that when they move.
        assert scratch.stat().st_mode == (tmp_path / "folder").stat().st_mode
        (scratch / "folder").mkdir()
        (scratch / "file").touch()
    for name in ("folder", "file"):
        assert (tmp_path / "out" / name).stat().st_mode == (tmp_path / name).stat().st_mode
