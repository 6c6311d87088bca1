"""Start commands, wait for them, and look at what they have left."""

import json
import os
import subprocess
import sys
import time
from contextlib import contextmanager

import pytest

from tests.support import STREET

LONG = ["run", STREET, "--samples", 1000, "-o", "out"]
POSIX = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals or limits")
FILES = {"report.html", "results.h5", "summary.json", "supply_curve.csv"}


@contextmanager
def started(*arguments, cwd, module="vppgen", flags=(), **options):
    line = [sys.executable, *flags, "-m", module, *map(str, arguments)]
    pipes = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE} | options
    with subprocess.Popen(line, cwd=cwd, text=True, start_new_session=True, **pipes) as process:
        try:
            yield process
        finally:
            process.kill()


def until(condition):
    deadline = time.monotonic() + 200
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.005)
    return found


def saved(folder):
    return list(folder.glob("out/unfinished/*/*.npz"))


def assert_finished(folder, expected):
    assert set(os.listdir(folder / "out")) == FILES
    assert json.loads((folder / "out" / "summary.json").read_text()) == expected


def sum_or_die(chunk, parent, marker):
    if os.getpid() != parent and not (marker and marker.exists()):
        if marker:
            marker.touch()
        os._exit(9)
    return sum(chunk)
