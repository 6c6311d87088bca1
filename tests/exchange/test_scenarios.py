"""The two-stage problem as one file."""

import json

import numpy as np
import pandas as pd
import pytest

import vppgen
from tests.days import quick_day, roof_day
from tests.reference_model import FREE, _Reference
from tests.support import (
    ROOT,
    STREET,
    command,
    optimum,
    read_model,
    solar_plant,
    street,
    write_json,
)
from tests.tools import require, run_program, solved_by_scip

NO_ERRORS = {"load": 0, "generation": 0, "temperature": 0, "price": 0, "absent_ev_sessions": []}


def samples_in(folder):
    return [
        NO_ERRORS | row for row in json.loads((folder / "scenarios.json").read_text())["samples"]
    ]


def roof_and_load(**product):
    case = solar_plant(loads=[{"id": "shop", "bus": "roof", "p_kw": 20}])
    case["uncertainty"]["load"] = {"distribution": "normal", "std": 0.1}
    case["product"] |= product
    return case


def errors_in(folder):
    table = pd.DataFrame(samples_in(folder))
    return 50 * (1 + table.generation), 20 * (1 + table.load), table.price


@pytest.mark.parametrize("kind", ["mps", "lp"])
def test_a_roof_and_a_load_share_one_baseline(kind, tmp_path):
    """The baseline can be no lower than with the roof off and the least load."""
    written = vppgen.compile_case(roof_and_load()).write_scenarios(tmp_path, 6, format=kind)
    roof_kw, load_kw, _ = errors_in(tmp_path)
    highs = read_model(tmp_path / f"scenarios.{kind}")
    expected_kw = (roof_kw - load_kw).min() + load_kw.min()
    assert -optimum(highs) == pytest.approx(expected_kw)
    assert expected_kw < roof_kw.min() - 0.1

    values = dict(zip(highs.getLp().col_names_, highs.getSolution().col_value, strict=True))
    shared = [values[column["name"]] for column in written.first_stage]
    assert shared == pytest.approx([expected_kw, -load_kw.min(), -load_kw.min()])
    assert [column["role"] for column in written.first_stage] == ["quantity", *["baseline"] * 2]
    names = pd.read_csv(tmp_path / "scenario_names.csv").query("kind == 'column'")
    assert list(names.name) == highs.getLp().col_names_
    assert list(names.name[names.scenario.isna()]) == [row["name"] for row in written.first_stage]


@pytest.mark.parametrize(
    ("product", "quantity_kw", "objective"),
    [({}, 10, "cost"), ({"price_per_mw_h": 100}, None, "profit")],
)
def test_costs_are_the_mean_over_the_scenarios(product, quantity_kw, objective, tmp_path):
    model = vppgen.compile_case(roof_and_load(**product))
    assert model.write_scenarios(tmp_path, 5, quantity_kw=quantity_kw).objective == objective
    roof_kw, load_kw, price_error = errors_in(tmp_path)
    most_kw, per_kw = (roof_kw - load_kw).min(), (60 + 80 + 2 * price_error.mean()) / 1000
    # Reserve pays 0.2 a kW, which is more than energy does, so all is held.
    held_kw = quantity_kw or most_kw + load_kw.min()
    expected = -per_kw * (most_kw - held_kw) - (0 if quantity_kw else 0.2 * held_kw)
    assert optimum(read_model(tmp_path / "scenarios.mps")) == pytest.approx(expected)


def reference_capacity_kw(case, samples):
    """Upward, from a copy of the reference model for each sample. It has no ramps."""
    first = _Reference(case, samples[0], False)
    highs, reserve = first.highs, first.highs.addVariable()
    baseline = [highs.addVariable(*FREE) for _ in first.steps]
    for sample in samples:
        model = _Reference(case, sample, False)
        model.highs = highs
        dispatch, called = model.state()[0], model.state(True)[0]
        for t in model.steps:
            highs.addConstrs(dispatch[t] == baseline[t], called[t] - baseline[t] >= reserve)
    highs.setObjective(-1 * reserve)
    return -optimum(highs)


def test_three_solvers_and_the_reference_model_agree(tmp_path):
    require("cbc")
    require("scip")
    case = street()
    case["product"]["direction"] = "up"
    for row in (row for table in case.values() if isinstance(table, list) for row in table):
        row.pop("ramp_up_kw_per_min", None), row.pop("ramp_down_kw_per_min", None)
    written = vppgen.compile_case(case).write_scenarios(tmp_path, 3, seed=1)
    assert written.size["integers"]
    file, expected_kw = (
        tmp_path / "scenarios.mps",
        reference_capacity_kw(vppgen.load_case(case), samples_in(tmp_path)),
    )
    run_program("cbc", file, "-preprocess", "off", "-solve", "-solution", tmp_path / "cbc.sol")
    by_cbc = float((tmp_path / "cbc.sol").read_text().splitlines()[0].split()[-1])
    found = [optimum(read_model(file)), by_cbc, solved_by_scip(file)[0].getObjVal()]
    np.testing.assert_allclose(found, -expected_kw, atol=1e-5)
    apart_kw = [vppgen.solve(case, sample, gap=0).capacity_kw for sample in samples_in(tmp_path)]
    assert 1 < expected_kw < min(apart_kw) - 0.01


def test_a_days_folder_holds_its_awards(tmp_path):
    award = {"start": "2025-06-02T10:00+02:00", "direction": "down", "awarded_kw": 5.0}
    quick_day(roof_day(0.1), awards=pd.DataFrame([award])).write(tmp_path / "day")
    result = json.loads(command("compile", "day", "--scenarios", 4, "--json", cwd=tmp_path).stdout)
    folder = tmp_path / "day" / "scenarios"
    highs, worst = read_model(folder / "scenarios.mps"), errors_in(folder)[0].min() / 50
    assert -optimum(highs) == pytest.approx((20 + 50) * worst)
    lots = [column for column in result["first_stage"] if column["role"] == "quantity"]
    assert [(lot["start"][11:13], lot["direction"]) for lot in lots] == [
        (hour, way) for hour in ("10", "12") for way in ("up", "down")
    ]
    lp = highs.getLp()
    assert lp.row_lower_[lp.row_names_.index("c_min_quantity__b1_down")] == 5


def test_the_stored_listing_keeps_its_keys(tmp_path):
    assert "v_baseline__t1 to" in command("compile", STREET, "--scenarios", 2, cwd=tmp_path).stdout
    stored = json.loads((ROOT / "tests" / "stored" / "scenarios-v1.json").read_text())
    written = json.loads((tmp_path / "street.out" / "scenarios.json").read_text())
    assert written.keys() >= stored.keys()
    for key in ("format", "format_version", "model", "objective", "first_stage"):
        assert written[key] == stored[key]


@pytest.mark.parametrize("baseline", ["fixed", [-5, 0]])
def test_only_the_users_own_baseline_binds_the_file(baseline, tmp_path):
    write_json(tmp_path / "case.json", roof_and_load(baseline=baseline))
    command("compile", "case.json", "--scenarios", 4, "-o", ".", cwd=tmp_path)
    roof_kw, load_kw, _ = errors_in(tmp_path)
    lowest_kw = -load_kw.min() if baseline == "fixed" else 0
    found_kw = -optimum(read_model(tmp_path / "scenarios.mps"))
    assert found_kw == pytest.approx((roof_kw - load_kw).min() - lowest_kw)
