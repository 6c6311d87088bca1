"""Dask and MPI must give the answer of one plain process."""

import json
import os
import signal
import subprocess
import sys
import sysconfig
import threading
from contextlib import ExitStack, closing, contextmanager

import pytest

import vppgen
from tests.pasts import day, roofs, weather
from tests.runtime.processes import LONG, POSIX, assert_finished, saved, started, sum_or_die, until
from tests.support import ROOT, command
from tests.tools import require
from vppgen.runtime.chunks import Workers

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@contextmanager
def dask_cluster(folder, count, without_vppgen=None, **variables):
    """Yields the scheduler's address and the workers."""
    require("dask")

    def start(part, *line):
        # Without `site`, Python does not follow an editable install's link to the checkout.
        is_bare = part == without_vppgen
        path = sysconfig.get_path("purelib") if is_bare else str(ROOT)
        options = {"env": os.environ | variables | {"PYTHONPATH": path}, "flags": ["-S"] * is_bare}
        options |= {"module": f"distributed.cli.dask_{part}", "stderr": subprocess.DEVNULL}
        return parts.enter_context(started(*line, *LOOPBACK, cwd=folder, **options))

    with ExitStack() as parts:
        file = folder / "s.json"
        start("scheduler", "--port", 0, "--scheduler-file", file)
        until(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
        address = json.loads(file.read_text())["address"]
        line = [address, "--no-nanny", "--nthreads", 1]
        yield address, [start("worker", *line) for _ in range(count)]


@pytest.mark.parametrize("part", ["scheduler", "worker"])
def test_dask_without_vppgen(part, tmp_path):
    with dask_cluster(tmp_path, int(part == "worker"), part) as (address, workers):
        from distributed import Client

        from vppgen.runtime.dask_cluster import dask_executor

        with Client(address, set_as_default=False) as client:
            until(lambda: len(client.nthreads()) == len(workers))
        with pytest.raises(vppgen.VppgenError, match="need vppgen"), dask_executor(address):
            pass


def test_dask_gives_up_on_a_chunk_that_kills_its_workers(tmp_path):
    no_retries = {"DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES": "0"}
    with dask_cluster(tmp_path, 1, **no_retries) as (address, _):
        from vppgen.runtime.dask_cluster import dask_executor

        with (
            pytest.raises(vppgen.VppgenError, match="keep dying"),
            dask_executor(address) as executor,
            closing(Workers(sum_or_die, executor)) as workers,
        ):
            workers.map(range(10), os.getpid(), None)


@POSIX
def test_dask_outlives_workers_that_die_as_the_task_comes_and_goes(tmp_path):
    def dies_soon(worker):
        worker.send_signal(signal.SIGSTOP)
        threading.Timer(1, worker.kill).start()

    with dask_cluster(tmp_path, 3) as (address, processes):
        from vppgen.runtime.dask_cluster import dask_executor

        with dask_executor(address) as executor, closing(Workers(sum, executor)) as workers:
            until(lambda: len(executor._client.nthreads()) == 3)
            dies_soon(processes[0])
            assert workers.map(range(30)) == [45, 145, 245]
            dies_soon(processes[1])


@pytest.fixture(scope="module")
def backtest(tmp_path_factory):
    """A command, and its rows from one process."""
    path = tmp_path_factory.mktemp("past") / "case.json"
    path.write_text(json.dumps(roofs(*weather(45))))
    rows = vppgen.backtest(path, day(20), day(44), workers=1).rows
    return ["backtest", path, "--from", day(20), "--to", day(44), "--json", "-o", "past"], rows


def test_dask_with_a_worker_killed(expected, backtest, tmp_path):
    with (
        dask_cluster(tmp_path, 2) as (address, workers),
        started(*LONG, "--scheduler", address, cwd=tmp_path) as run,
    ):
        until(lambda: len(saved(tmp_path)) > 100 or run.poll() is not None)
        workers[0].kill()
        assert run.wait(200) == 0, run.stderr.read()
        walked = command(*backtest[0], "--scheduler", address, "--workers", 2, cwd=tmp_path)
    assert "--workers has no effect" in walked.stderr
    assert_finished(tmp_path, expected)
    assert json.loads(walked.stdout)["rows"] == backtest[1]


def test_mpi(expected, backtest, tmp_path):
    require("mpi")
    permits = ("OMPI_ALLOW_RUN_AS_ROOT", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM")
    permits += ("OMPI_MCA_rmaps_base_oversubscribe", "OMPI_MCA_mpi_yield_when_idle")
    loopback = {"OMPI_MCA_btl": "self,vader", "OMPI_MCA_oob_tcp_if_include": "lo"}

    def launch(*arguments):
        line = ["mpiexec", "-n", "3", sys.executable, "-m", "vppgen", *map(str, arguments)]
        environment = os.environ | dict.fromkeys(permits, "1") | loopback
        return subprocess.run(
            line, cwd=tmp_path, env=environment, capture_output=True, timeout=200, check=False
        )

    assert json.loads(launch(*LONG, "--json").stdout) == expected
    assert_finished(tmp_path, expected)
    assert json.loads(launch(*backtest[0]).stdout)["rows"] == backtest[1]
    assert launch("run", "missing.json").returncode == 2
