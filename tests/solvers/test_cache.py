"""Whatever happens to the cache of compiled code, the job goes on."""

import os
import subprocess
import sys
from importlib import util

import numba
import pytest

from vppgen.solvers.blocks.compiler import warn_of_no_cache

SOURCE = """
from vppgen.solvers.blocks.jit import compiled

@compiled
def scaled(x):
    return 1234.5 * x
"""


@pytest.fixture
def module(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    warn_of_no_cache.cache_clear()
    (tmp_path / "tiny.py").write_text(SOURCE)
    yield tmp_path / "tiny.py"
    sys.modules.pop("tiny", None)


def outcome(module):
    """After a fresh import: the answer, and whether its code came from the cache."""
    spec = util.spec_from_file_location("tiny", module)
    tiny = sys.modules["tiny"] = util.module_from_spec(spec)
    spec.loader.exec_module(tiny)
    return tiny.scaled(2.0), bool(tiny.scaled.stats.cache_hits)


def cached(module):
    return [file for file in (module.parent / "cache").rglob("*") if file.is_file()]


@pytest.mark.parametrize(
    "damage",
    [
        lambda content: b"",
        lambda content: content[: len(content) // 2],
        lambda content: bytes(len(content)),
        # The constant in the machine code, which would load without complaint.
        lambda content: content.replace(b"\x00\x4a\x93\x40", b"\x00\x4b\x93\x40"),
    ],
    ids=["empty", "cut off", "zeros", "one bit"],
)
def test_a_damaged_cache_is_mended(damage, module):
    assert outcome(module) == (2469, False)
    (file,) = cached(module)
    file.write_bytes(damage(file.read_bytes()))
    assert [outcome(module), outcome(module)] == [(2469, False), (2469, True)]


def test_changed_source_is_compiled_again(module):
    outcome(module)
    module.write_text(SOURCE.replace("1234.5", "3"))
    assert outcome(module) == (6, False)


def test_a_cache_that_can_be_neither_read_nor_written(module, caplog):
    outcome(module)
    (file,) = cached(module)
    file.unlink()
    file.mkdir()
    assert outcome(module) == (2469, False)
    assert "NUMBA_CACHE_DIR" in caplog.text


@pytest.mark.parametrize("trouble", ["full disk", "no folder"])
def test_a_cache_with_no_room(trouble, module):
    pytest.importorskip("resource")
    script, folder = "import tiny; print(tiny.scaled(2.0))", module.with_name("cache")
    if trouble == "full disk":
        script = f"from resource import *; setrlimit(RLIMIT_FSIZE, (100, 100)); {script}"
    else:
        folder.touch()
        module.with_name("__pycache__").touch()
    places = dict.fromkeys(("NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "HOME"), str(folder))
    done = subprocess.run(
        [sys.executable, "-B", "-c", script],
        cwd=module.parent,
        env=os.environ | places,
        capture_output=True,
        text=True,
        check=True,
    )
    assert float(done.stdout) == 2469
    assert "cannot be kept" in done.stderr
    assert not cached(module)
