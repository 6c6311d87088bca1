"""Resuming, dying workers and clusters. Each must give the answer of one plain process."""

import json
import os
import signal
import subprocess
import sys
import sysconfig
import threading
import time
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from multiprocessing import get_context

import numpy as np
import psutil
import pytest

import vppgen
from benchmarks.make_pool import make, market_day
from tests.pasts import day, roofs, weather
from tests.support import ROOT, STREET, command, solar_plant
from tests.tools import require
from vppgen import interrupts
from vppgen.execution.running import each_part, with_workers
from vppgen.execution.task import ChunkTask
from vppgen.files import json_text
from vppgen.settings import Settings
from vppgen.workers.chunks import CHUNK_SAMPLES, Workers
from vppgen.workers.local import LocalPool
from vppgen.workers.memory import free_bytes
from vppgen.workers.saved import SavedWork

SMALL = {"samples": 60, "steps": 2}
LONG = ["run", STREET, "--samples", 1000, "-o", "out"]
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
POSIX = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals or limits")
FILES = {"report.html", "results.h5", "summary.json", "supply_curve.csv"}


@pytest.fixture(scope="module")
def expected():
    """The summary of `LONG`."""
    return json.loads(json_text(vppgen.run(STREET, samples=1000, workers=1).summary()))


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


@pytest.mark.parametrize("ending", [pytest.param("ctrl-c", marks=POSIX), "kill"])
def test_the_same_command_goes_on(ending, expected, tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / "summary.json").write_text("earlier")
    # A job in a shell's background ignores Ctrl-C, and so would its children.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    with started(*LONG, "--workers", 2, cwd=tmp_path) as run:
        until(lambda: len(saved(tmp_path)) > 20)
        if ending == "kill":
            run.kill()
        else:
            os.killpg(run.pid, signal.SIGINT)
        # The pipe closes only once the workers have ended too.
        assert "Traceback" not in run.communicate(timeout=60)[1]
    assert (tmp_path / "out" / "summary.json").read_text() == "earlier"
    count = len(saved(tmp_path))
    assert f"Resuming: {count:,} chunks" in command(*LONG, "--workers", 1, cwd=tmp_path).stderr
    assert_finished(tmp_path, expected)


def test_ctrl_c_never_lands_inside_an_executor(monkeypatch):
    """There it left the locks of futures taken, and the command never ended."""

    def pressed(call):
        def calling(*arguments):
            signal.raise_signal(signal.SIGINT)
            returned.append(call(*arguments))
            return returned[-1]

        return calling

    signal.signal(signal.SIGINT, signal.default_int_handler)
    for owner, name in (ThreadPoolExecutor, "submit"), (interrupts, "wait"), (Future, "result"):
        for work in (
            lambda threads: Workers(sum, threads).map(range(30)),
            lambda _: interrupts.interruptible(int, int),
        ):
            returned = []
            with ThreadPoolExecutor(1) as threads, monkeypatch.context() as patch:
                patch.setattr(owner, name, pressed(getattr(owner, name)))
                with pytest.raises(KeyboardInterrupt):
                    work(threads)
            assert returned
            assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


@POSIX
def test_workers_ignore_ctrl_c_while_they_start(tmp_path):
    (tmp_path / "parent.py").write_text(
        "import os, signal, time, vppgen.workers.local as local\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "with local.LocalPool(2) as pool:\n"
        "    pool.start(2)\n"
        "    for _ in range(20):\n"
        "        os.kill(min(pool._pool._processes), signal.SIGINT)\n"
        "        time.sleep(0.01)\n"
        "    assert pool.submit(abs, -1).result() == 1\n"
    )
    with started(module="parent", cwd=tmp_path) as run:
        assert (run.communicate(timeout=200)[1], run.returncode) == ("", 0)


def test_workers_end_with_a_parent_killed_while_they_start(tmp_path):
    (tmp_path / "parent.py").write_text(
        "import psutil, vppgen.workers.local as local\n"
        "pool = local.LocalPool(3)\n"
        "pool.start(3)\n"
        "print(*pool._pool._processes, flush=True)\n"
        "psutil.Process().kill()\n"
    )
    with started(module="parent", cwd=tmp_path, stdout=subprocess.PIPE) as run:
        workers = list(map(int, run.stdout.readline().split()))
        assert len(workers) == 2
        run.wait()
        until(lambda: not any(map(is_alive, workers)))


def is_alive(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_a_parallel_run_needs_no_other_program(tmp_path):
    """Without psutil, loky ends workers through pgrep, which slim containers lack."""
    line = ["curve", STREET, "--samples", 20, "--max-quantity", 5, "--workers", 2]
    with started(*line, cwd=tmp_path, env=os.environ | {"PATH": str(tmp_path)}) as run:
        assert "Traceback" not in run.communicate(timeout=200)[1]
    assert run.returncode == 0


@POSIX
def test_a_full_disk_loses_nothing(expected, tmp_path):
    import resource

    def limit():  # Room for a chunk of step 1, but not for one of step 2.
        resource.setrlimit(resource.RLIMIT_FSIZE, (4000, 4000))

    with started(*LONG, "--workers", 1, cwd=tmp_path, preexec_fn=limit) as run:
        assert "cannot save work" in run.communicate()[1]
    assert run.returncode == 1
    assert len(saved(tmp_path)) >= expected["evaluations"] / CHUNK_SAMPLES
    assert not list(tmp_path.glob("out/unfinished/*/*.part"))
    command(*LONG, "--workers", 1, cwd=tmp_path)
    assert_finished(tmp_path, expected)


def test_only_unfinished_chunks_of_the_same_study_are_solved(tmp_path, monkeypatch):
    solved, solve = [], ChunkTask.__call__
    monkeypatch.setattr(ChunkTask, "__call__", lambda *call: solved.append(1) or solve(*call))

    def curve(case=STREET, **changes):
        solved.clear()
        chosen = SMALL | {"max_quantity_kw": 9, "workers": 1, "work_folder": tmp_path} | changes
        return vppgen.supply_curve(case, **chosen).summary(), len(solved)

    first, count = curve()
    assert (count, curve()) == (6, (first, 0))
    lost, cut, flipped, *_ = tmp_path.iterdir()
    lost.unlink()
    cut.write_bytes(cut.read_bytes()[:300])
    content = flipped.read_bytes()
    flipped.write_bytes(content[:400] + bytes([content[400] ^ 1]) + content[401:])
    assert curve() == (first, 3)

    other_case = vppgen.load_case(STREET, {"product.ramp_minutes": 4})
    for changes in ({"seed": 1}, {"gap": 0.02}, {"max_quantity_kw": 8}, {"case": other_case}):
        assert curve(**changes)[1] == 6
    monkeypatch.setattr("vppgen.workers.saved._software", lambda: "a later version")
    assert curve()[1] == 6


def test_two_runs_into_one_folder(tmp_path):
    with ExitStack() as runs:
        lines = ([*LONG, "--samples", 50, "--workers", 1, "--seed", seed] for seed in (1, 1, 2))
        for run in [runs.enter_context(started(*line, cwd=tmp_path)) for line in lines]:
            assert run.wait() == 0
    stored = vppgen.load_study(tmp_path / "out")
    assert_finished(tmp_path, json.loads(json_text(stored.summary())))
    assert (tmp_path / "out/supply_curve.csv").read_text() == stored.curve.to_csv(index=False)


def test_capacity_leaves_nothing_behind(tmp_path):
    assert command("capacity", STREET, "--samples", 20, cwd=tmp_path).returncode == 0
    assert not list(tmp_path.iterdir())


def test_a_dead_workers_chunk_runs_again(tmp_path):
    marker = tmp_path / "died"
    with LocalPool(2) as pool:
        found = Workers(sum_or_die, pool).map(range(40), os.getpid(), marker)
        assert found == [45, 145, 245, 345]
        assert marker.exists()
        with pytest.raises(vppgen.VppgenError, match="keep dying"):
            Workers(sum_or_die, pool).map(range(40), os.getpid(), None)


def test_this_process_is_one_of_the_workers():
    with LocalPool(2) as pool:
        found = Workers(process_id, pool).map(range(50), size=1)
        assert set(found) == {os.getpid(), *pool._pool._processes}
    assert len(set(found)) == 2


def test_workers_go_on_and_save_while_this_process_is_busy(tmp_path):
    def wait_for_the_others():
        until(lambda: len(list(tmp_path.glob("*.npz"))) == 19)

    with LocalPool(2) as pool:
        workers = Workers(process_id_to_save, pool, SavedWork(tmp_path, "identity"))
        found = workers.map(range(20), size=1, meanwhile=wait_for_the_others)
    assert [own.item() == os.getpid() for (own,) in found] == [True] + [False] * 19


def process_id_to_save(_):
    return (np.array(os.getpid()),)


@pytest.mark.parametrize("failing", [0, 1], ids=["here", "on the worker"])
def test_a_failure_ends_the_work_and_its_thread(failing):
    with LocalPool(2) as pool:
        with pytest.raises(ZeroDivisionError):
            Workers(inverse, pool).map(range(-failing, 1000), size=1)
        assert not [own for own in threading.enumerate() if own.name.startswith("vppgen")]


def inverse(chunk):
    return 1 / chunk.start


@pytest.mark.parametrize(("solves_many_samples", "is_shared_out"), [(False, True), (True, False)])
def test_parts_go_to_workers_that_outnumber_them(solves_many_samples, is_shared_out):
    with with_workers(Settings.of(workers=3)) as settings:
        found = each_part(process_id, 2, settings, "parts", solves_many_samples=solves_many_samples)
    assert len(set(found)) == 1 + is_shared_out


def test_a_part_on_a_worker_saves_its_own_chunks(tmp_path):
    def saved(workers):
        over, folder = {"product.ramp_minutes": [5, 10]}, tmp_path / str(workers)
        options = {"method": "monte-carlo", "samples": 30, "work_folder": folder}
        vppgen.sweep(case, over, workers=workers, **options)
        return {file.name for file in folder.iterdir()}

    case = solar_plant()
    case["product"]["reliability"] = 0.9
    assert saved(1) == saved(2)


def process_id(*_):
    return os.getpid()


def test_few_parts_start_in_their_order():
    with ProcessPoolExecutor(1, get_context("spawn")) as executor:
        found = Workers(clock, executor).map(range(8), size=1)
    assert found == sorted(found)


def clock(_):
    return time.monotonic_ns()


def test_by_default_no_more_workers_start_than_memory_holds():
    too_much = psutil.virtual_memory().total
    assert LocalPool(None, too_much).count == 1
    assert LocalPool(None, 1).count == LocalPool(None).count
    assert LocalPool(5, too_much).count == 5


@pytest.mark.parametrize(
    ("groups", "limits", "expected"),
    [
        ("0::/", {"memory.max": "2000"}, 2000),
        ("0::/job/step", {"job/memory.max": "3000", "job/step/memory.max": "max"}, 3000),
        ("3:cpu:/\n4:memory:/job", {"memory/job/memory.limit_in_bytes": "4000"}, 4000),
        ("0::/job", {"other/memory.max": "5000"}, None),
        (None, {}, None),
    ],
)
def test_a_containers_or_a_jobs_limit_counts(groups, limits, expected, tmp_path):
    files = {f"sys/fs/cgroup/{name}": text for name, text in limits.items()}
    for name, text in (files | ({"proc/self/cgroup": groups} if groups else {})).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert free_bytes(tmp_path) == expected if expected else free_bytes(tmp_path) > 1e6


def sum_or_die(chunk, parent, marker):
    if os.getpid() != parent and not (marker and marker.exists()):
        if marker:
            marker.touch()
        os._exit(9)
    return sum(chunk)


@pytest.mark.parametrize("kind", [pytest.param("threads", marks=pytest.mark.slow), "processes"])
def test_any_executor(kind):
    def counting(_, key, job, payload, *call):
        payloads.append(payload is not None)
        return submit(_, key, job, payload, *call)

    with (
        ThreadPoolExecutor(2) if kind == "threads" else ProcessPoolExecutor(2, get_context("spawn"))
    ) as executor:
        payloads, submit, executor.submit = [], executor.submit, counting
        found = vppgen.run(STREET, samples=1000, executor=executor)
    assert found.summary() == vppgen.run(STREET, samples=1000, workers=1).summary()
    assert len(payloads) > 100
    assert sum(payloads) < 20


def test_workers_follow_a_pool_to_its_new_start():
    """Screening moves the solver's start between its audit and its bracket."""
    case = make(100, step=60, direction="down", sites=True, reliability=0.99)
    with ThreadPoolExecutor(1) as executor:
        found = vppgen.estimate_capacity(case, executor=executor)
    assert found.evaluations < 20  # Only a pool that averages its members needs so few.
    assert found.summary() == vppgen.estimate_capacity(case, workers=1).summary()


def test_a_day_refuses_too_many_samples_before_its_plan():
    case, planned = market_day(30, step=60, reliability=0.9999999), []
    with ThreadPoolExecutor(1) as executor:
        for chosen in {"executor": executor}, {"workers": 2}, {"workers": 1}:
            with pytest.raises(vppgen.InputError, match="use subset"):
                vppgen.day(
                    case, method="monte-carlo", progress=lambda *own: planned.append(own), **chosen
                )
    assert planned == [("plan", 0, 2)] * 3


def test_wrong_arguments():
    with pytest.raises(vppgen.InputError, match="get_executor"):
        vppgen.run(solar_plant(), executor="dask")
    with pytest.raises(TypeError, match="'sead'"):
        vppgen.run(solar_plant(), sead=1)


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

        from vppgen.workers.dask_cluster import dask_executor

        with Client(address, set_as_default=False) as client:
            until(lambda: len(client.nthreads()) == len(workers))
        with pytest.raises(vppgen.VppgenError, match="need vppgen"), dask_executor(address):
            pass


def test_dask_gives_up_on_a_chunk_that_kills_its_workers(tmp_path):
    no_retries = {"DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES": "0"}
    with dask_cluster(tmp_path, 1, **no_retries) as (address, _):
        from vppgen.workers.dask_cluster import dask_executor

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
        from vppgen.workers.dask_cluster import dask_executor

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
        walked = command(*backtest[0], "--scheduler", address, cwd=tmp_path)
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
