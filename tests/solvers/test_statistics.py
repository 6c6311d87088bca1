import json

import pytest

import vppgen
from tests.support import STREET, command
from tests.tools import require


@pytest.mark.parametrize("solver", ["highs", "cbc", "glpk", "scip", "gurobi"])
def test_every_solver_says_what_it_did(solver):
    require(solver)
    statistics = vppgen.solve(STREET, relax=True, solver=solver).statistics
    assert statistics.method == {"highs": "HiGHS simplex"}.get(solver, solver)
    assert statistics.iterations > 5
    assert (statistics.seconds > 0, statistics.fallbacks) == (True, 0)


def test_a_study_adds_up_its_steps_and_keeps_them(tmp_path):
    study = vppgen.run(
        STREET, samples=20, steps=2, max_quantity_kw=5, solver="highs-only", workers=1
    )
    assert study.supply.statistics.solves["HiGHS simplex"] >= 20 * 3
    steps = study.capacity.statistics.iterations, study.supply.statistics.iterations
    assert study.summary()["statistics"]["iterations"] == sum(steps) > max(steps)
    study.write(tmp_path)
    assert vppgen.load_study(tmp_path).statistics == study.statistics


def test_verbose_logs_on_stderr_alone(tmp_path):
    line = ["capacity", STREET, "--samples", 20, "--workers", 1, "--json"]
    quiet, verbose = command(*line, cwd=tmp_path), command(*line, "--verbose", cwd=tmp_path)
    assert verbose.stdout == quiet.stdout
    words = f"{json.loads(quiet.stdout)['statistics']['iterations']:,} iterations and"
    assert (words in quiet.stderr, words in verbose.stderr) == (False, True)
