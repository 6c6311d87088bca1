"""A run that is cut off goes on from its saved chunks, to the same answer."""

import json
import os
import re
import signal
from contextlib import ExitStack

import pytest

import vppgen
from tests.days import roof_day
from tests.runtime.processes import LONG, POSIX, assert_finished, saved, started, until
from tests.support import STREET, command, solar_plant, write_json
from vppgen.files import json_text
from vppgen.runtime.chunks import CHUNK_SAMPLES
from vppgen.runtime.samples import ChunkTask

SMALL = {"samples": 60, "steps": 2}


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


@POSIX
def test_a_full_disk_loses_nothing(expected, tmp_path):
    import resource

    def limit():  # Room for a chunk of step 1, but not for one of step 2.
        resource.setrlimit(resource.RLIMIT_FSIZE, (4000, 4000))

    with started(*LONG, "--workers", 1, cwd=tmp_path, flags=["-B"], preexec_fn=limit) as run:
        assert re.search(r"cannot save work in \S+\.npz: File too large", run.communicate()[1])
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
    content = bytearray(flipped.read_bytes())
    # In the numbers, and not in the archive's own headers.
    content[len(content) // 2] ^= 1
    flipped.write_bytes(content)
    assert curve() == (first, 3)

    other_case = vppgen.load_case(STREET, {"product.ramp_minutes": 4})
    for changes in ({"seed": 1}, {"gap": 0.02}, {"max_quantity_kw": 8}, {"case": other_case}):
        assert curve(**changes)[1] == 6
    monkeypatch.setattr("vppgen.runtime.saved._software", lambda: "a later version")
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


def test_a_part_on_a_worker_saves_its_own_chunks(tmp_path):
    def saved(workers):
        over, folder = {"product.ramp_minutes": [5, 10]}, tmp_path / str(workers)
        options = {"method": "monte-carlo", "samples": 30, "work_folder": folder}
        vppgen.sweep(case, over, workers=workers, **options)
        return {file.name for file in folder.iterdir()}

    case = solar_plant()
    case["product"]["reliability"] = 0.9
    assert saved(1) == saved(2)


DAY = ["day", "case.json", "--samples", 20, "--steps", 1, "--price-samples", 2, "--workers", 1]
RUN = ["run", "case.json", "--samples", 20, "--steps", 1, "--workers", 1]
BOTH = pytest.mark.parametrize(
    ("line", "case"), [(DAY, roof_day(0.2)), (RUN, solar_plant())], ids=["day", "run"]
)


def bid(folder):
    return command("bid", "case.out", "--workers", 1, cwd=folder)


def fails_at_its_end(line, folder):
    """With all its chunks saved, as a folder stands where its report belongs."""
    (report := folder / "case.out" / "report.html").unlink(missing_ok=True)
    report.mkdir(parents=True)
    assert "it is a folder" in command(*line, cwd=folder).stderr
    report.rmdir()


@BOTH
def test_a_later_good_run_is_bid_on_and_the_failed_one_still_resumes(line, case, tmp_path):
    write_json(tmp_path / "case.json", case)
    fails_at_its_end(line, tmp_path)
    (work,) = (tmp_path / "case.out" / "unfinished").iterdir()
    chunks = len(list(work.iterdir()))
    assert f"{work.name} holds the work" in command(*line, "--seed", 1, cwd=tmp_path).stderr
    assert bid(tmp_path).returncode == 0

    fails_at_its_end(line, tmp_path)
    assert "holds an unfinished run" in bid(tmp_path).stderr
    assert f"Resuming: {chunks} chunks" in command(*line, cwd=tmp_path).stderr
    assert bid(tmp_path).returncode == 0
    assert not work.parent.exists()


@BOTH
def test_results_are_stale_after_a_failure_that_saved_nothing(line, case, tmp_path):
    write_json(tmp_path / "case.json", case)
    assert command(*line, cwd=tmp_path).returncode == 0
    assert command(*line, "--risk", 95, cwd=tmp_path).returncode == 2
    assert bid(tmp_path).returncode == 0

    overload = {"loads": [{"id": "hall", "bus": "roof", "p_kw": 90}]}
    write_json(tmp_path / "case.json", case | overload | {"network": {"import_limit_kw": 5}})
    assert command(*line, cwd=tmp_path).returncode == 3
    assert "holds an unfinished run" in bid(tmp_path).stderr

    write_json(tmp_path / "case.json", case)
    assert "has not ended" not in command(*line, cwd=tmp_path).stderr
    assert bid(tmp_path).returncode == 0
    assert not (tmp_path / "case.out" / "unfinished").exists()


def test_results_written_from_python_overtake_a_failed_command_too(tmp_path):
    write_json(tmp_path / "case.json", solar_plant())
    fails_at_its_end(RUN, tmp_path)
    vppgen.run(solar_plant(), workers=1, **SMALL).write(tmp_path / "case.out")
    assert bid(tmp_path).returncode == 0
