"""A write that fails names its file, and leaves the earlier ones as they were."""

import errno
import os
import re
import subprocess
import sys
from contextlib import contextmanager
from unittest import mock

import pytest

import vppgen
from tests.days import quick_day, roof_day
from tests.support import STREET, command, solar_plant
from tests.tools import require

resource = pytest.importorskip("resource")


@contextmanager
def files_limited_to(size):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        # Python would keep a module's bytecode that the limit has cut off.
        with mock.patch("sys.dont_write_bytecode", True):
            yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def contents(folder):
    return {file: file.read_bytes() for file in folder.rglob("*") if file.is_file()}


def small_run():
    return vppgen.run(solar_plant(), samples=20, steps=2, workers=1)


WRITERS = {
    "run": lambda: small_run().write,
    "day": lambda: quick_day(roof_day()).write,
    "model": lambda: vppgen.compile_case(STREET).write,
    "batch": lambda: lambda folder: vppgen.compile_case(STREET).write_batch(folder, 2),
    "hdf5 case": lambda: lambda folder: vppgen.save_case(STREET, folder / "a.h5"),
    "bids": lambda: vppgen.bid(small_run(), workers=1).write,
    "tables": lambda: lambda folder: vppgen.save_case(STREET, folder / "a.json", tables=True),
    "sweep": lambda: vppgen.sweep(solar_plant(), {"product.ramp_minutes": [5]}, samples=20).write,
}


@pytest.mark.parametrize("name", WRITERS)
def test_whichever_file_does_not_fit_is_named(name, tmp_path):
    write = WRITERS[name]()
    write(tmp_path)
    before = contents(tmp_path)
    sizes = {str(file): len(content) for file, content in before.items()}
    for limit in {0, *(size - 1 for size in sizes.values())}:
        with pytest.raises(vppgen.VppgenError) as caught, files_limited_to(limit):
            write(tmp_path)
        named = re.fullmatch("cannot write (.*): File too large", str(caught.value))[1]
        assert sizes[named] > limit
        assert (isinstance(caught.value, OSError), caught.value.errno) == (True, errno.EFBIG)
        assert contents(tmp_path) == before


def test_a_command_ends_with_the_files_name(tmp_path):
    with files_limited_to(500):
        done = command("solve", STREET, "--schedule", "s.csv", cwd=tmp_path)
    assert (done.returncode, done.stderr) == (1, "Error: cannot write s.csv: File too large\n")
    assert os.listdir(tmp_path) == []


def test_another_solvers_problem_file_is_named():
    require("cbc")
    with pytest.raises(vppgen.VppgenError, match=r"problem\.mps: File"), files_limited_to(500):
        vppgen.solve(STREET, solver="cbc")


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
def test_the_standard_output_is_named():
    with open("/dev/full", "w") as full:
        line = [sys.executable, "-m", "vppgen", "validate", STREET, "--json"]
        done = subprocess.run(line, stdout=full, stderr=subprocess.PIPE, text=True, check=False)
    message = "Error: cannot write the standard output: No space left on device\n"
    assert (done.returncode, done.stderr) == (1, message)
