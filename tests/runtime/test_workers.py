"""How local workers and a user's executor start, share the chunks, and end."""

import json
import os
import pickle
import platform
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import psutil
import pytest

import vppgen
from benchmarks.make_pool import make, market_day
from tests.runtime.processes import POSIX, started, sum_or_die, until
from tests.support import STREET, solar_plant
from vppgen import interrupts
from vppgen.compiled import plant_of
from vppgen.files import json_text
from vppgen.model.block import Boundaries
from vppgen.runtime.chunks import Workers
from vppgen.runtime.local import LocalPool, free_bytes
from vppgen.runtime.running import each_part, with_workers
from vppgen.runtime.saved import SavedWork
from vppgen.settings import Settings
from vppgen.studies.offers import Blocks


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
        "import os, signal, time, vppgen.runtime.local as local\n"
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
        "import psutil, vppgen.runtime.local as local\n"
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


@pytest.mark.parametrize("kind", [pytest.param("threads", marks=pytest.mark.slow), "processes"])
def test_any_executor(kind, expected):
    def counting(_, key, job, payload, *call):
        payloads.append(payload is not None)
        return submit(_, key, job, payload, *call)

    with (
        ThreadPoolExecutor(2) if kind == "threads" else ProcessPoolExecutor(2, get_context("spawn"))
    ) as executor:
        payloads, submit, executor.submit = [], executor.submit, counting
        found = vppgen.run(STREET, samples=1000, executor=executor)
    assert json.loads(json_text(found.summary())) == expected
    assert len(payloads) > 100
    assert sum(payloads) < 20


def test_a_screened_pool_gets_the_same_answer_on_an_executor():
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
    assert planned == []


def test_wrong_arguments():
    with pytest.raises(vppgen.InputError, match="get_executor"):
        vppgen.run(solar_plant(), executor="dask")
    with pytest.raises(TypeError, match="'sead'"):
        vppgen.run(solar_plant(), sead=1)


def test_a_worker_compiles_a_day_once_for_all_steps_and_keeps_only_the_last():
    def received(day):
        return pickle.loads(pickle.dumps(Blocks(day, Boundaries.of(day)))).compiled[0]

    one, other = (plant_of(market_day(2, seed, step=60)) for seed in (0, 1))
    first = received(one)
    assert first is not one
    assert received(one) is first
    assert received(other).case == other.case
    assert received(one) is not first


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="only glibc is told")
@pytest.mark.parametrize("is_told", [True, False])
def test_freed_memory_is_kept_only_where_vppgen_owns_the_process(is_told):
    script = f"""
import numpy, psutil, vppgen.compiled, vppgen.heap
if {is_told}: vppgen.heap.keep_freed_memory()
before = psutil.Process().memory_info().rss
[numpy.ones(2_000_000) for _ in range(10)]
print(psutil.Process().memory_info().rss - before)
"""
    assert (int(subprocess.check_output([sys.executable, "-c", script])) > 1e8) == is_told
