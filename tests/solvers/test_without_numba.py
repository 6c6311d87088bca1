"""However Numba fails, and in whichever process, HiGHS takes over and the answer says so."""

import ast
import json
import os
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest

import vppgen
from tests.support import ROOT, STREET, command, command_apart
from vppgen.compiled import plant_of
from vppgen.solvers.blocks import jit, simplex
from vppgen.solvers.fast_path import FastPath
from vppgen.studies.pricing import sample_curve

ALONE = "HiGHS solved alone, which is slower: "
# Enough steps for the block simplex, and most so far out that they need no solve.
CURVE = {"samples": 20, "steps": 100, "max_quantity_kw": 300}
RUN = ["run", STREET, "--samples", 20, "--steps", 100, "--max-quantity", 300, "--json"]
BREAKAGES = {
    "no Numba": "import sys; sys.modules['numba'] = None",
    "a module is gone": "import numba, sys; sys.modules['numba.core.typing.templates'] = None",
    "a method is gone": "import numba; del numba.core.dispatcher._DispatcherBase.get_call_template",
    "an option is gone": "import numba; del numba.core.options.DefaultOptions._nrt\n"
    "del numba.core.cpu._options_mixin._nrt",
    # The first kernels compile without it, so this shows only in the middle of a solve.
    "a helper is gone": "import numba.core.cgutils, vppgen.solvers.blocks.compiler as compiler\n"
    "compiler.cgutils = None",
}


def broken(breakage, folder):
    """The environment of processes that begin with it, and have nothing compiled."""
    (folder / "sitecustomize.py").write_text(BREAKAGES[breakage])
    paths = os.pathsep.join([str(folder), str(ROOT)])
    return {"PYTHONPATH": paths, "NUMBA_CACHE_DIR": str(folder / "cache")}


def test_only_the_compiler_and_the_kernel_of_operation_import_numba():
    def imports_numba(file):
        for node in ast.walk(ast.parse(file.read_text("utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom) and "numba" in ast.unparse(node):
                return True
        return False

    files = [file for file in (ROOT / "vppgen").rglob("*.py") if b"numba" in file.read_bytes()]
    assert {file.name for file in files if imports_numba(file)} == {"compiler.py", "merit_order.py"}


def test_without_the_compiler_highs_solves_and_says_so(tmp_path):
    usual, alone = (
        json.loads(command(*RUN, "--workers", 1, "--solver", solver, cwd=tmp_path).stdout)
        for solver in ("highs", "highs-only")
    )
    assert "block simplex" in usual["statistics"]["solves"]
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    done = command_apart(*RUN, "--workers", 2, cwd=tmp_path, env=environment)
    assert done.stderr.count("NUMBA_DISABLE_JIT is set, so HiGHS solves alone") == 1
    found = json.loads(done.stdout)
    found["warnings"].remove(ALONE + "NUMBA_DISABLE_JIT is set")
    assert found | {"settings": alone["settings"]} == alone


@pytest.mark.parametrize(
    ("breakage", "error"),
    [
        ("a module is gone", "ModuleNotFoundError"),
        ("a method is gone", "AttributeError"),
        pytest.param("no Numba", "ModuleNotFoundError", marks=pytest.mark.slow),
        pytest.param("an option is gone", "KeyError", marks=pytest.mark.slow),
        pytest.param("a helper is gone", "AttributeError", marks=pytest.mark.slow),
    ],
)
def test_a_command_survives_a_broken_numba(breakage, error, tmp_path):
    line = ["curve", *RUN[1:], "--workers", 1]
    alone = json.loads(command(*line, "--solver", "highs-only", cwd=tmp_path).stdout)
    done = command_apart(*line, cwd=tmp_path, env=os.environ | broken(breakage, tmp_path))
    found = json.loads(done.stdout)
    assert found["warnings"][-1].startswith(
        f"{ALONE}Numba cannot compile the block simplex ({error}"
    )
    assert found["statistics"]["method"] == "HiGHS simplex"
    assert np.allclose(
        *(np.array([list(row.values()) for row in own["curve"]], float) for own in (found, alone)),
        equal_nan=True,
    )


def test_workers_without_numba_take_over_and_the_answer_says_so(tmp_path, monkeypatch):
    expected = vppgen.supply_curve(STREET, **CURVE, workers=1)
    for name, value in broken("no Numba", tmp_path).items():
        monkeypatch.setenv(name, value)
    with ProcessPoolExecutor(1, get_context("spawn")) as executor:
        found = vppgen.supply_curve(STREET, **CURVE, executor=executor)
    assert (expected.statistics.method, found.statistics.method) == (
        "block simplex",
        "HiGHS simplex",
    )
    assert [warning.startswith(ALONE) for warning in found.warnings].count(True) == 1
    np.testing.assert_allclose(found.costs, expected.costs, atol=1e-6)


@pytest.mark.parametrize("kernel", ["solve", "solve_parametric"])
def test_a_kernel_that_fails_late_hands_its_session_over(kernel, monkeypatch):
    plant = plant_of(STREET)
    samples = plant.parameters(plant.space.latin_hypercube(2, seed=1))
    path = FastPath(plant.program, "cost")
    path.use_blocks(samples)
    sessions = path.session(samples[0]), FastPath(plant.program, "cost").session(samples[0])
    sessions[0].solve_relaxed()
    monkeypatch.setattr(jit, "_failure", None)  # So that it is reset afterwards.
    monkeypatch.setattr(simplex, kernel, None)
    for parameters in samples:
        for session in sessions:
            session.load(parameters)
        found, expected = (
            sample_curve(session, 0, np.array([3.0, 12, 999]), "relaxed", 0) for session in sessions
        )
        assert found == pytest.approx(expected, abs=1e-6)
    for session in sessions:
        session.set_quantity(9.0)
    found, expected = (session.solve_integer(0.0).value for session in sessions)
    assert found == pytest.approx(expected, abs=1e-6)
    sessions[0].keep_as_start()
    for statistics in (sessions[0].statistics, path.session(samples[0]).statistics):
        assert [warning.startswith(ALONE) for warning in statistics.warnings] == [True]
        assert statistics.fallbacks == 0
    assert not path.is_in_blocks
