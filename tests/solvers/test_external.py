"""Exported files in five solvers, and those solvers behind `solver=`."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest

import vppgen
from tests.random_cases import random_case
from tests.support import (
    AWKWARD_IDS,
    CASES,
    DIGITS,
    HOME_ENTRIES,
    LV97,
    LV97_ENTRY,
    SMALL_ENTRIES,
    STREET,
    assert_satisfies,
    case_name,
    command,
    rotating,
    solar_plant,
)
from tests.tools import SOLVERS, require, solve_file
from vppgen.case.uncertainty import Sample
from vppgen.formats.solutions import SolutionReader
from vppgen.solvers.external.backends import Cbc, WholeHighs
from vppgen.solvers.external.claims import SecondOpinion

EXTERNAL = SOLVERS[1:]


def claim_for(model, solver, path):
    solve_file(solver, path)
    solution = path.with_suffix(".json" if solver == "gurobi" else ".sol")
    reader = SolutionReader(model.row_names, model.column_names)
    claim, duals = reader.read(solution.read_bytes()), path.with_suffix(".dual")
    row_duals = reader.read_duals(duals.read_bytes()) if duals.exists() else claim.duals
    price = None if row_duals is None else row_duals[model.row_names.index("c_min_quantity")]
    return claim.objective, price


def check_files(model, entry, solver, kind, relax, folder):
    sample, quantity_kw, prefix = entry["sample"], entry["quantity_kw"], "relaxed_" * relax
    model.write(folder, format=kind, sample=sample, quantity_kw=quantity_kw, relax=relax)
    objective, _ = claim_for(model, solver, folder / f"capacity.{kind}")
    assert -objective == pytest.approx(entry[f"{prefix}capacity_kw"], abs=DIGITS)
    objective, price = claim_for(model, solver, folder / f"cost.{kind}")
    assert objective == pytest.approx(entry[f"{prefix}cost"], abs=DIGITS)
    if relax:
        low, high = entry["price_per_kw_between"]
        assert low - DIGITS <= price <= high + DIGITS


@pytest.mark.parametrize("kind", ["mps", "lp"])
@pytest.mark.parametrize(("entry", "solver"), rotating(SMALL_ENTRIES, SOLVERS, 3), ids=case_name)
def test_files_give_the_expected_answers(entry, solver, kind, tmp_path):
    model = vppgen.compile_case(CASES / entry["case"])
    for relax in (False, True):
        check_files(model, entry, solver, kind, relax, tmp_path / str(relax))


@pytest.mark.parametrize(("solver", "kind"), [("cbc", "mps"), ("scip", "lp")])
@pytest.mark.parametrize("entry", HOME_ENTRIES, ids=lambda entry: entry["case"])
def test_files_of_homes_give_the_expected_answers(entry, solver, kind, tmp_path):
    test_files_give_the_expected_answers(entry, solver, kind, tmp_path)


@pytest.mark.parametrize("solver", ["highs", "cbc", pytest.param("scip", marks=pytest.mark.slow)])
def test_lv97_relaxation(solver, tmp_path):
    model, entry = vppgen.compile_case(LV97), LV97_ENTRY
    check_files(model, entry, solver, "mps", True, tmp_path)
    if solver == "scip":
        return  # Without presolve, which its duals need, each solve takes it many seconds.
    found = vppgen.solve(
        model, entry["sample"], quantity_kw=entry["quantity_kw"], relax=True, solver=solver
    )
    assert found.cost == pytest.approx(entry["relaxed_cost"], abs=DIGITS)
    low, high = entry["price_per_kw_between"]
    assert low - DIGITS <= found.price_per_kw <= high + DIGITS


@pytest.mark.parametrize("kind", ["mps", "lp"])
@pytest.mark.parametrize("solver", SOLVERS)
def test_any_ids_give_one_optimum(solver, kind, tmp_path):
    """PuLP issue 695: labels corrupted the file's syntax."""
    roofs = [
        {"id": name, "bus": name, "p_nom_kw": 2**at / 64} for at, name in enumerate(AWKWARD_IDS)
    ]
    stores = [
        {"id": name, "bus": name, "capacity_kwh": 1, "p_charge_kw": 0, "p_discharge_kw": 0}
        for name in AWKWARD_IDS
    ]
    market = {"price_per_mwh": 50, "tariff_per_mwh": 10}
    model = vppgen.compile_case(solar_plant(generators=roofs, batteries=stores, market=market))
    model.write(tmp_path, format=kind, quantity_kw=1)
    total_kw = sum(roof["p_nom_kw"] for roof in roofs)
    capacity, cost = (tmp_path / f"{goal}.{kind}" for goal in ("capacity", "cost"))
    assert claim_for(model, solver, capacity)[0] == pytest.approx(-total_kw, abs=1e-4)
    assert claim_for(model, solver, cost)[0] == pytest.approx(0.1 * (1 - total_kw), abs=1e-4)


@pytest.mark.parametrize(("entry", "solver"), rotating(SMALL_ENTRIES, EXTERNAL, 4), ids=case_name)
def test_solver_option_gives_the_expected_answers(entry, solver):
    require(solver)
    model, sample = vppgen.compile_case(CASES / entry["case"]), entry["sample"]
    capacity = vppgen.solve(model, sample, gap=0, solver=solver)
    assert capacity.capacity_kw == pytest.approx(entry["capacity_kw"], abs=DIGITS)
    assert_satisfies(model.problem(sample), capacity.values.to_numpy(), 1e-5)
    cost = vppgen.solve(model, sample, quantity_kw=entry["quantity_kw"], gap=0, solver=solver)
    assert cost.cost == pytest.approx(entry["cost"], abs=DIGITS)
    low, high = entry["price_per_kw_between"]
    assert low - DIGITS <= cost.price_per_kw <= high + DIGITS
    assert (capacity.status, cost.status) == ("optimal", "optimal")

    rough = vppgen.solve(model, sample, gap=0.05, solver=solver)
    assert rough.capacity_kw - DIGITS <= entry["capacity_kw"] <= rough.bound_kw + DIGITS
    assert rough.gap <= 0.05
    for relax in (False, True):
        beyond = vppgen.solve(model, sample, quantity_kw=1e4, relax=relax, solver=solver)
        assert beyond.status == "infeasible"


@pytest.mark.parametrize(
    "solver",
    [pytest.param(name, marks=[pytest.mark.slow] * (name in ("cbc", "scip"))) for name in EXTERNAL],
)
def test_studies_agree_with_the_built_in_solver(solver):
    require(solver)
    chosen = {"method": "monte-carlo", "samples": 12, "max_quantity_kw": 24, "steps": 3, "gap": 0}
    own = vppgen.run(STREET, workers=1, **chosen)
    other = vppgen.run(STREET, solver=solver, workers=2, **chosen)
    assert other.capacity.capacity_kw == pytest.approx(own.capacity.capacity_kw, abs=1e-5)
    np.testing.assert_allclose(other.curve, own.curve, atol=1e-6)
    assert 0 < own.curve.shortfall_share.iloc[-1] < 1
    assert other.summary()["settings"]["curve"]["solver"] == solver


@pytest.mark.parametrize("solver", EXTERNAL)
@pytest.mark.parametrize("seed", [5, 215, 313, 500, 502, 522])
def test_cases_that_mislead_solvers(seed, solver):
    """SCIP's duals of one-column rows (5), and CBC's preprocessing."""
    require(solver)
    case, sample = random_case(seed)
    own, other = (vppgen.solve(case, sample, gap=0, solver=name) for name in ("highs", solver))
    assert other.capacity_kw == pytest.approx(own.capacity_kw, abs=1e-5)
    chosen = {"quantity_kw": 0.9 * own.capacity_kw, "gap": 0}
    own, other = (vppgen.solve(case, sample, solver=name, **chosen) for name in ("highs", solver))
    assert other.cost == pytest.approx(own.cost, abs=1e-5)


def test_a_false_bound_is_refused():
    model = vppgen.compile_case(solar_plant())
    opinion = SecondOpinion(model._plant.program, "capacity")
    parameters = model._plant.parameters_of(Sample())
    opinion.check_bound(parameters, -50, 1e-6)
    with pytest.raises(vppgen.SolverError, match="rules out values under -49"):
        opinion.check_bound(parameters, -49, 1e-6)


def test_highs_may_already_run_with_more_threads():
    script = (
        "import highspy, vppgen\n"
        "other = highspy.Highs(); other.silent(); other.setOptionValue('threads', 3)\n"
        "other.minimize(other.addVariable(1, 2))\n"
        f"print(vppgen.solve({solar_plant()!r}).capacity_kw)"
    )
    assert float(subprocess.check_output([sys.executable, "-c", script])) == 50


@pytest.mark.parametrize("pricing", ["relaxed", "fixed"])
@pytest.mark.parametrize("step_minutes", [15, 60])
@pytest.mark.parametrize("solver", SOLVERS)
def test_price_has_its_sign_and_unit(solver, step_minutes, pricing):
    """Pyomo PR 1848 (signs), linopy issue 131 (activities for duals), PyPSA issue 720 (zeros
    after a MILP) and PyPSA PR 116 (step length): a kW held back for 2 h at 70 per MWh is 0.14."""
    require(solver)
    store = {"id": "s", "bus": "a", "capacity_kwh": 1, "p_charge_kw": 1, "p_discharge_kw": 1}
    case = solar_plant(market={"price_per_mwh": 70}, batteries=[store])
    case["time"]["step_minutes"] = step_minutes
    found = vppgen.solve(case, quantity_kw=30, pricing=pricing, solver=solver)
    assert found.price_per_kw == pytest.approx(0.14)
    assert vppgen.solve(case, solver=solver, gap=0.05).capacity_kw == pytest.approx(50, abs=0.2)


@pytest.mark.parametrize("solver", SOLVERS)
def test_values_keep_their_bounds_exactly(solver):
    """PuLP issue 814: a rounded solution lay outside its bounds."""
    require(solver)
    roof = {"id": "pv", "bus": "a", "p_nom_kw": 200 / 3}
    model = vppgen.compile_case(solar_plant(generators=[roof]))
    found = vppgen.solve(model, solver=solver)
    assert (found.values.to_numpy() <= model.problem().upper).all()
    assert found.schedule.query("id == 'pv'").p_kw.max() == pytest.approx(200 / 3)


def test_time_limit_is_per_solve():
    """HiGHS issue 1477: the clock of an LP runs on from solve to solve."""
    model = vppgen.compile_case(STREET)
    backend = WholeHighs(model._plant.program, time_limit_s=1e5)
    for quantity_kw in (1, 2):
        backend.solve(model.problem(quantity_kw=quantity_kw, relax=True), 0)
    limit_s = backend._kept[False]._highs.getOptionValue("time_limit")[1]
    assert limit_s > 1e5


@pytest.mark.parametrize("solver", ["highs", "cbc", "scip"])
def test_a_time_limit_is_never_called_optimal(solver):
    """PuLP issue 711. No solver gets through lv97 in a microsecond."""
    require(solver)
    with pytest.raises(vppgen.SolverError, match="raise --time-limit"):
        vppgen.solve(LV97, gap=0, solver=solver, time_limit_s=1e-6)


def test_gurobi_time_limit_and_licence():
    require("gurobi")
    with pytest.raises(vppgen.SolverError, match="raise --time-limit"):
        vppgen.solve(STREET, solver="gurobi", time_limit_s=1e-6)
    if os.environ.get("GRB_LICENSE_FILE"):
        pytest.skip("this machine has a licence of its own")
    with pytest.raises(vppgen.SolverError, match="install a full licence"):
        vppgen.solve(LV97, solver="gurobi", relax=True)


def test_missing_solver_says_what_to_install(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    result = command("capacity", STREET, "--solver", "glpk", cwd=tmp_path)
    assert result.returncode == 1
    assert "glpk-utils" in result.stderr


def test_cbc_from_a_python_package_needs_no_set_up(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    if Cbc.version() is None:
        assert not os.environ.get("VPPGEN_TEST_ALL_TOOLS")
        pytest.skip("neither PuLP 3 nor cbcbox is installed")
    for entry in SMALL_ENTRIES:
        model, sample = vppgen.compile_case(CASES / entry["case"]), entry["sample"]
        cost = vppgen.solve(model, sample, quantity_kw=entry["quantity_kw"], gap=0, solver="cbc")
        assert cost.cost == pytest.approx(entry["cost"], abs=DIGITS)
        low, high = entry["price_per_kw_between"]
        assert low - DIGITS <= cost.price_per_kw <= high + DIGITS
    assert vppgen.solve(STREET, quantity_kw=99, relax=True, solver="cbc").status == "infeasible"


def test_gurobi_cl_arguments(tmp_path, monkeypatch):
    """gurobipy ships no gurobi_cl, so a script hands the same arguments to the same library."""
    require("gurobi")
    script = tmp_path / "gurobi_cl"
    script.write_text(
        f"#!{sys.executable}\n"
        "import sys, gurobipy\n"
        "if '--version' in sys.argv: sys.exit(print(*gurobipy.gurobi.version(), sep='.'))\n"
        "model = gurobipy.read(sys.argv[-1])\n"
        "for name, value in (word.split('=') for word in sys.argv[1:-1]):\n"
        "    model.setParam(name, model.getParamInfo(name)[1](value))\n"
        "model.optimize()\n"
    )
    script.chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    own, other = (
        vppgen.solve(STREET, quantity_kw=10, gap=0, solver=name) for name in ("highs", "gurobi_cl")
    )
    assert (other.cost, other.price_per_kw) == pytest.approx((own.cost, own.price_per_kw))
    assert vppgen.solve(STREET, quantity_kw=99, solver="gurobi_cl").status == "infeasible"


def test_bench(tmp_path):
    for solver in SOLVERS:
        require(solver)
    result = command("bench", STREET, "--samples", 2, "--gap", 0, "--json", cwd=tmp_path)
    summary = json.loads(result.stdout)
    assert summary == json.loads((tmp_path / "street.out" / "bench.json").read_text())
    rows = summary["rows"]
    runs = {(row["solver"], row["start"]) for row in rows if row["solver"] != "gurobi_cl"}
    warm = {(name, "warm") for name in ("vppgen", "highs", "gurobi")}
    assert runs == {(name, "cold") for name in ("vppgen", *SOLVERS)} | warm
    assert len((tmp_path / "street.out" / "bench.csv").read_text().splitlines()) == len(rows) + 1
    for row in rows:
        assert (row["status"], row["version"]) == ("optimal", summary["solvers"][row["solver"]])
        assert abs(row["deviation"]) < 1e-6
        has_duals = row["kind"] == "LP" and row["solver"] != "vppgen"
        assert row["duals_valid"] is (True if has_duals else None)
        if row["kind"] == "LP" and row["problem"].startswith("cost"):
            assert row["price_per_kw"] > 0.1
            assert abs(row["price_deviation"]) < 1e-6


def test_bench_reports_a_solver_that_stops(tmp_path):
    result = command(
        "bench",
        LV97,
        "--solver",
        "highs",
        "--relax",
        "--samples",
        1,
        "--time-limit",
        1e-6,
        cwd=tmp_path,
    )
    assert result.returncode == 0
    assert "2 stopped" in result.stdout
