"""The bridge to PuLP. These tests hold for PuLP 3 and 4."""

import numpy as np
import pulp
import pytest

import vppgen
from tests.support import CASES, DIGITS, SMALL_ENTRIES, STREET, solar_plant
from tests.tools import require

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")


def solved(problem, solver=None):
    problem.solve(solver or pulp.HiGHS(msg=False, gapRel=0, threads=1))
    return pulp.value(problem.objective)


@pytest.mark.parametrize("entry", SMALL_ENTRIES, ids=lambda entry: entry["case"])
def test_expected_answers(entry):
    model, sample = vppgen.compile_case(CASES / entry["case"]), entry["sample"]
    assert -solved(model.to_pulp(sample)) == pytest.approx(entry["capacity_kw"], abs=DIGITS)
    problem = model.to_pulp(sample, quantity_kw=entry["quantity_kw"], relax=True)
    assert solved(problem) == pytest.approx(entry["relaxed_cost"], abs=DIGITS)
    low, high = entry["price_per_kw_between"]
    assert low - DIGITS <= problem.get_constraint_by_name("c_min_quantity").pi <= high + DIGITS


@pytest.mark.parametrize("solver", ["highs", "cbc", "glpk"])
def test_own_constraint_and_the_way_back(solver):
    require(solver)
    roofs = [{"id": name, "bus": "a", "p_nom_kw": 10} for name in ("Süd [1]", "Nord")]
    model = vppgen.compile_case(solar_plant(generators=roofs))
    problem = model.to_pulp()
    for name in model.name_table.query("family == 'generator_p' and id == 'Süd [1]'").name:
        problem += problem.variablesDict()[name] <= 4
    chosen = {"highs": None, "cbc": pulp.COIN_CMD(msg=False), "glpk": pulp.GLPK_CMD(msg=False)}
    assert solved(problem, chosen[solver]) == pytest.approx(-14)
    activated = model.from_pulp(problem).query("state == 'up' and step == 1").set_index("id").p_kw
    assert activated.to_dict() == pytest.approx({"pcc": 14, "Süd [1]": 4, "Nord": 10})


@pytest.mark.parametrize("solver", ["highs", "cbc"])
def test_no_schedule_from_an_unsolved_or_infeasible_problem(solver):
    require(solver)
    model = vppgen.compile_case(STREET)
    problem = model.to_pulp(quantity_kw=999)
    with pytest.raises(vppgen.InputError, match="not solved"):
        model.from_pulp(problem)
    problem.solve(pulp.HiGHS(msg=False) if solver == "highs" else pulp.COIN_CMD(msg=False))
    with pytest.raises(vppgen.InputError, match="not solved"):
        model.from_pulp(problem)
    with pytest.raises(vppgen.InputError, match="not this model's"):
        model.from_pulp(vppgen.compile_case(solar_plant()).to_pulp())


def test_pulp_reads_exported_files_with_their_sense_and_bounds(tmp_path):
    """PuLP issue 697 (the objective's sense was lost) and HiGHS issue 2152 (default bounds)."""
    model = vppgen.compile_case(STREET)
    model.write(tmp_path)
    text = (tmp_path / "capacity.mps").read_text()
    assert "OBJSENSE" not in text
    bounded = {}
    for kind, _, name, *_ in map(str.split, text.split("BOUNDS\n")[1].splitlines()[:-1]):
        bounded[name] = bounded.get(name, 0) + (2 if kind in ("FX", "FR") else 1)
    assert bounded == dict.fromkeys(model.column_names, 2)

    variables, problem = pulp.LpProblem.fromMPS(str(tmp_path / "capacity.mps"))
    integers = np.array(model.column_names)[model.problem().integer]
    assert {(variables[name].lowBound, variables[name].upBound) for name in integers} == {(0, 1)}
    assert -solved(problem) == pytest.approx(vppgen.solve(model, gap=0).capacity_kw, abs=DIGITS)
