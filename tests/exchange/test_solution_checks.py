"""What `collect` accepts of other solvers' solution files, and what it finds out."""

import shutil

import numpy as np
import pytest

import vppgen
from tests.exchange.batches import CURVE, faults_in, street_batch
from tests.support import (
    STREET,
    solar_plant,
)
from tests.tools import (
    SOLVERS,
    problem_files,
    require,
    run_program,
    solve_batch,
    solved_by_gurobi,
)
from vppgen.formats.solutions import Claim, SolutionReader, Verdict


@pytest.fixture(scope="module")
def beyond():
    """A problem of the street's batch that has no solution."""
    return next(
        f"cost_s{sample + 1}_q3"
        for sample, costs in enumerate(vppgen.supply_curve(STREET, samples=3, **CURVE).costs)
        if np.isinf(costs[3])
    )


@pytest.mark.parametrize("relax", [True, False])
@pytest.mark.parametrize("solver", SOLVERS)
def test_missing_cut_off_and_stale_solutions_are_all_listed(solver, relax, beyond, tmp_path):
    solve_batch(solver, street_batch(tmp_path, relax=relax))
    suffix = ".json" if solver == "gurobi" else ".sol"

    def file(name):
        return tmp_path / "problems" / f"{name}{suffix}"

    whole = file("cost_s1_q1").read_bytes()
    shutil.copy(file("cost_s2_q2"), file("cost_s2_q1"))
    shutil.copy(file("cost_s1_q0"), file("cost_s3_q0"))
    shutil.copy(file(beyond), file("cost_s3_q1"))
    file("capacity_s1").unlink()
    file("capacity_s2").write_bytes(b"")
    file("capacity_s3").write_bytes(b"\xe4 no solution\n")
    file("cost_s1_q1").write_bytes(whole[: len(whole) // 2])
    file("cost_s1_q2").write_bytes(whole[: whole.rfind(b"\n", 0, len(whole) // 2) + 1])
    faults = faults_in(tmp_path)
    expected = {
        "capacity_s1": "missing",
        "capacity_s2": "empty",
        "capacity_s3": "not a solution",
        "cost_s1_q1": "cut off",
        "cost_s1_q2": {"scip": "stale", "gurobi": "empty"}.get(solver, "cut off"),
        "cost_s2_q1": "gap",
        "cost_s3_q0": "stale or wrong: it breaks",
        "cost_s3_q1": "but the problem has a solution",
    }
    assert faults.keys() == expected.keys()
    for name, words in expected.items():
        assert words in faults[name]


@pytest.mark.parametrize(
    ("solver", "optimal", "stopped"),
    [
        ("highs", "Optimal", "Time limit reached"),
        ("cbc", "Optimal", "Stopped on time"),
        ("glpk", " o -", " f -"),
        ("scip", "objective value", "solution status: time limit reached\nobjective value"),
        ("gurobi", '"Status": 2', '"Status": 9'),
    ],
)
def test_time_limited_solutions_are_listed(solver, optimal, stopped, tmp_path):
    """PuLP issue 711: an interrupted solve was called optimal."""
    solve_batch(solver, street_batch(tmp_path, 1, relax=False, max_quantity_kw=None))
    file = tmp_path / "problems" / ("capacity_s1.json" if solver == "gurobi" else "capacity_s1.sol")
    file.write_text(file.read_text().replace(optimal, stopped))
    assert "was stopped" in faults_in(tmp_path)["capacity_s1"]


@pytest.mark.parametrize("relax", [False, True])
@pytest.mark.parametrize("suffix", [".json", ".attr"])
def test_gurobi_with_no_solution_in_time(suffix, relax, tmp_path):
    require("gurobi")
    (file,) = problem_files(street_batch(tmp_path, 1, relax=relax, max_quantity_kw=None))
    solution = file.with_suffix(suffix)
    solved_by_gurobi(file, TimeLimit=0).write(str(solution))
    if suffix == ".json":
        program = vppgen.compile_case(STREET)._plant.program
        reader = SolutionReader(program.row_names, program.column_names)
        assert relax or reader.read(solution.read_bytes()) == Claim(Verdict.STOPPED, "time limit")
    words = "was stopped" if suffix == ".json" else "stale or wrong"
    assert words in faults_in(tmp_path)["capacity_s1"]


@pytest.mark.parametrize("presolve", [0, 1])
def test_infeasible_problems_in_gurobis_attr(presolve, tmp_path):
    require("gurobi")
    for file in problem_files(street_batch(tmp_path, 1, max_quantity_kw=40, steps=2)):
        solved_by_gurobi(file, Presolve=presolve).write(str(file.with_suffix(".attr")))
    assert vppgen.collect(tmp_path).supply.table.shortfall_share.tolist() == [0, 0, 1]


def test_a_poor_schedule_without_a_status_is_found_out(tmp_path):
    require("gurobi")
    (file,) = problem_files(street_batch(tmp_path, 1, relax=False, max_quantity_kw=None))
    model = solved_by_gurobi(file)
    model.getVarByName("v_reserve").UB = -0.9 * model.ObjVal
    model.optimize()
    model.write(str(file.with_suffix(".sol")))
    assert "stopped early" in faults_in(tmp_path)["capacity_s1"]
    assert 0.09 < vppgen.collect(tmp_path, gap=0.2).capacity.gap < 0.2


def changed_highs_solution(folder, name, change, occurrence):
    file = folder / "problems" / "cost_s1_q1.sol"
    lines = file.read_text().splitlines()
    at = [at for at, line in enumerate(lines) if line.startswith(f"{name} ")][occurrence]
    lines[at] = f"{name} {change(float(lines[at].split()[1]))}"
    file.write_text("\n".join(lines) + "\n")


@pytest.mark.parametrize(
    ("name", "change", "occurrence", "words"),
    [
        ("v_reserve", lambda value: value - 0.01, 0, "breaks the row c_min_quantity by 0.01"),
        ("v_reserve", lambda value: "nan", 0, "not finite"),
        ("Objective", lambda value: value - 0.001, 0, "states the objective"),
        ("c_min_quantity", lambda value: -value, 1, "dual of the wrong sign"),
        ("c_min_quantity", lambda value: 8.0, 1, "duals that miss the cost"),
        ("c_min_quantity", lambda value: 0.999 * value, 1, "duality gap"),
        ("c_min_quantity", lambda value: 0.0, 1, "duality gap"),
    ],
)
def test_optimal_is_not_trusted(name, change, occurrence, words, tmp_path):
    """PuLP issue 379 (violated rows), Pyomo PR 1848 (signs), linopy issue 131 (activities)."""
    solve_batch("highs", street_batch(tmp_path, 1))
    changed_highs_solution(tmp_path, name, change, occurrence)
    assert words in faults_in(tmp_path)["cost_s1_q1"]


def test_a_wrong_price_at_zero_is_found_out(tmp_path):
    solve_batch("scip", street_batch(tmp_path, 1, seed=0, max_quantity_kw=1, steps=1))
    shutil.copy(tmp_path / "problems/cost_s1_q0.dual", tmp_path / "problems/cost_s1_q0p.dual")
    assert "has the price 0," in faults_in(tmp_path)["cost_s1_q0p"]


def test_infeasible_problems_in_a_layout_without_status(tmp_path):
    require("cbc")
    for file in problem_files(street_batch(tmp_path, 1, max_quantity_kw=40, steps=2)):
        run_program("cbc", file, "-solve", "-saveSolution", file.with_suffix(".sol"))
    assert vppgen.collect(tmp_path).supply.table.shortfall_share.tolist() == [0, 0, 1]


def test_relaxed_solutions_do_not_pass_for_schedules(tmp_path):
    solve_batch("highs", street_batch(tmp_path, 1))
    relaxed = vppgen.collect(tmp_path)
    assert relaxed.capacity.offer_kw is None
    assert "upper bounds" in relaxed.warnings[0]
    street_batch(tmp_path, 1, relax=False, expand=False)
    assert not problem_files(tmp_path)
    assert "misses a whole value" in faults_in(tmp_path)["capacity_s1"]


@pytest.mark.parametrize(
    ("layout", "has_duals"),
    [
        ("gurobi.sol", False),
        ("gurobi.attr", True),
        ("gurobi.json", False),
        ("cbc -solution", False),
        ("cbc -saveSolution", True),
        ("glpk --interior", True),
        ("windows", True),
    ],
)
def test_other_layouts(layout, has_duals, tmp_path):
    chosen = {"max_quantity_kw": 10, "steps": 1}
    vppgen.compile_case(solar_plant()).write_batch(tmp_path, 2, expand=True, **chosen)
    if layout == "windows":
        solve_batch("highs", tmp_path)
    for file in problem_files(tmp_path):
        solution = file.with_suffix(".sol")
        if layout == "windows":
            solution.write_text(solution.read_text(), encoding="utf-16", newline="\r\n")
        elif layout.startswith("gurobi"):
            require("gurobi")
            solved_by_gurobi(file, JSONSolDetail=0).write(str(file.with_suffix(layout[6:])))
        elif layout.startswith("cbc"):
            require("cbc")
            run_program("cbc", file, "-solve", layout[4:], solution)
        else:
            require("glpk")
            run_program("glpsol", "--freemps", file, "--interior", "-w", solution)
    found = vppgen.collect(tmp_path)
    errors = found.capacity.samples
    assert errors.capacity_kw.tolist() == pytest.approx(50 * (1 + errors.generation))
    if has_duals:
        assert found.supply.prices_per_kw[:, 1] == pytest.approx(0.14 + 0.002 * errors.price)
    else:
        assert found.supply is None
        assert "6 solutions have no duals" in found.warnings[-1]
