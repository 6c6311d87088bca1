"""A day as one problem, against independent implementations."""

import json
import os

import pytest

import vppgen
from tests.days import battery_day
from tests.random_cases import random_day
from tests.reference_model import reference_optimum
from tests.support import CASES, DIGITS, optimum, read_model

DAYS = json.loads((CASES / "homes" / "expected.json").read_text())["days"]


@pytest.mark.parametrize("entry", DAYS, ids=lambda entry: entry["case"])
def test_expected_days(entry):
    model = vppgen.compile_case(CASES / "homes" / entry["case"])
    found = [vppgen.solve(model, quantity_kw=own, relax=True) for own in (None, 0, 15)]
    keys = ("relaxed_sum_kw", "relaxed_cost_without_reserve", "relaxed_cost_at_15_kw_each")
    assert [found[0].capacity_kw, found[1].cost, found[2].cost] == pytest.approx(
        [entry[key] for key in keys], abs=DIGITS
    )


@pytest.mark.parametrize("seed", range(int(os.environ.get("VPPGEN_TEST_SEEDS", 10))))
def test_random_days_agree_with_exported_and_reference_models(seed, tmp_path):
    (raw, sample), relax = random_day(seed), bool(seed % 4)
    while (most := vppgen.solve(raw, sample, gap=0, relax=relax)).status == "infeasible":
        assert reference_optimum(vppgen.load_case(raw), sample, None, relax) is None
        raw, sample = random_day(seed := seed + 15_015)
    model = vppgen.compile_case(raw)
    held_kw = [own["reserve_kw"] * [0.9, 0.3, 0][at % 3] for at, own in enumerate(most.blocks)]
    cost = vppgen.solve(model, sample, quantity_kw=held_kw, gap=0, relax=relax).cost
    model.write(tmp_path, sample=sample, quantity_kw=held_kw, relax=relax)
    exported = [optimum(read_model(tmp_path / f"{goal}.mps")) for goal in ("capacity", "cost")]
    reference = [reference_optimum(model.case, sample, own, relax) for own in (None, held_kw)]
    assert [-most.capacity_kw, cost] == pytest.approx(exported, abs=3e-6)
    assert [most.capacity_kw, cost] == pytest.approx(reference, abs=3e-6)


def test_a_day_takes_one_quantity_or_one_for_each_lot():
    case = battery_day(40)
    assert vppgen.solve(case, quantity_kw=20).status == "optimal"
    assert vppgen.solve(case, quantity_kw=[20, 20, 21, 20]).status == "infeasible"
    with pytest.raises(vppgen.InputError, match="one for each of the 4 blocks and directions"):
        vppgen.solve(case, quantity_kw=[1, 2])
