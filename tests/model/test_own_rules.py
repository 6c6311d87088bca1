"""Buffers, cooling, series of limits, a generator's minimum and constraints, in one problem."""

import json
import os

import numpy as np
import pandas as pd
import pytest

import vppgen
from tests.days import AFRR, FCR, selling, short_day
from tests.operation.plants import pump
from tests.own_rules import chp, engine, fuel, rule, tank, term
from tests.random_cases import random_case, random_day, with_own_rules
from tests.reference_model import reference_optimum
from tests.support import (
    CASES,
    DIGITS,
    assert_satisfies,
    case_name,
    command,
    optimum,
    read_model,
    write_json,
)
from tests.tools import require, solved_by_scip
from vppgen.case.fields import TABLES
from vppgen.model.plant import compile_plant
from vppgen.solvers import fast_path

pytestmark = pytest.mark.filterwarnings("ignore::vppgen.CaseWarning")
SEEDS = range(int(os.environ.get("VPPGEN_TEST_SEEDS", 8)))
ENTRIES = json.loads((CASES / "answers" / "expected.json").read_text())["samples"]


def one_block(direction="up", sustain_minutes=None, **tables):
    """Four hours at 60 per MWh."""
    return short_day(tables, direction=direction, block_hours=None, sustain_minutes=sustain_minutes)


def dispatch(case, table, sample=None):
    schedule = vppgen.solve(case, sample, quantity_kw=0, gap=0).schedule
    return schedule[(schedule.state == "disp") & (schedule.table == table)]


@pytest.mark.parametrize("entry", ENTRIES, ids=case_name)
def test_the_independent_answers(entry, monkeypatch):
    monkeypatch.setattr(fast_path, "_LEAST_WORK_FOR_BLOCKS", [0, np.inf][ENTRIES.index(entry) % 2])
    model, sample = vppgen.compile_case(CASES / "answers" / entry["case"]), entry["sample"]
    for relax, prefix in ((False, ""), (True, "relaxed_")):
        expected = pytest.approx(
            [entry[f"{prefix}capacity_kw"], entry[f"{prefix}cost"]], abs=DIGITS
        )
        capacity = vppgen.solve(model, sample, gap=0, relax=relax)
        cost = vppgen.solve(model, sample, quantity_kw=entry["quantity_kw"], gap=0, relax=relax)
        assert [capacity.capacity_kw, cost.cost] == expected
    low, high = entry["price_per_kw_between"]
    assert low - DIGITS <= cost.price_per_kw <= high + DIGITS


@pytest.mark.parametrize("entry", ENTRIES, ids=case_name)
def test_the_independent_answers_from_files_in_scip(entry, tmp_path):
    require("scip")
    model = vppgen.compile_case(CASES / "answers" / entry["case"])
    for relax, prefix, kind in ((False, "", "mps"), (True, "relaxed_", "lp")):
        asked = {key: entry[key] for key in ("sample", "quantity_kw")}
        model.write(tmp_path, format=kind, relax=relax, **asked)
        found = [
            solved_by_scip(tmp_path / f"{goal}.{kind}")[0].getObjVal()
            for goal in ("capacity", "cost")
        ]
        expected = [-entry[f"{prefix}capacity_kw"], entry[f"{prefix}cost"]]
        assert found == pytest.approx(expected, abs=1e-5)
    names = pd.read_csv(tmp_path / "names.csv").query("table == 'constraints'")
    assert set(names.id) == {"contract", "fuel"}
    assert "c_constraint_at_most__contract_t1_disp" in (tmp_path / "cost.lp").read_text()


@pytest.mark.parametrize("seed", SEEDS)
def test_fast_path_agrees_with_exported_and_reference_models(seed, tmp_path, monkeypatch):
    if seed % 3:
        monkeypatch.setattr(fast_path, "_LEAST_WORK_FOR_BLOCKS", 0)
    raw, sample = (random_day if seed % 4 == 3 else random_case)(seed)
    raw["product"].setdefault("sustain_minutes", [None, 30, None, 10, 90][seed % 5])
    model, relax = vppgen.compile_case(with_own_rules(raw, seed)), seed % 5 == 2
    capacity = vppgen.solve(model, sample, gap=0, relax=relax)
    quantity_kw = 0.1 * (capacity.capacity_kw or 0)
    cost = vppgen.solve(model, sample, quantity_kw=quantity_kw, gap=0, relax=relax)
    for found, asked_kw in ((capacity.capacity_kw, None), (cost.cost, quantity_kw)):
        expected = reference_optimum(model.case, sample, asked_kw, relax)
        assert found == (None if expected is None else pytest.approx(expected, abs=3e-6))
    model.write(
        tmp_path,
        format=(kind := ["mps", "lp"][seed % 2]),
        sample=sample,
        quantity_kw=quantity_kw,
        relax=relax,
    )
    exported = optimum(read_model(tmp_path / f"cost.{kind}"))
    assert cost.cost == (None if exported is None else pytest.approx(exported, abs=3e-6))
    if cost.status == "optimal":
        problem = model.problem(sample, quantity_kw=quantity_kw, relax=relax)
        assert_satisfies(problem, cost.values.to_numpy())
    else:
        assert cost.reasons or capacity.status == "optimal"


def test_terms_may_name_what_a_schedule_has():
    for group in compile_plant(vppgen.load_case(CASES / "answers" / "own01.json")).groups:
        named = set(TABLES[group.table.name].kind.quantities)
        assert not group.table.rows or named <= {*group.readings, *group.levels}


def test_a_tank_heats_in_the_cheapest_hours():
    case = one_block(buffers=[tank()], market={"price_per_mwh": [90, 10, 50, 20]})
    found = dispatch(case, "buffers", {"load": 0.25})
    assert found.p_kw.tolist() == pytest.approx([0, 3, 0, 2])
    assert found.energy_kwh.tolist() == pytest.approx([3.75, 5.5, 4.25, 5])
    assert list(found) == list(dispatch(one_block(generators=[engine()]), "generators"))


def test_a_buffers_floor_yields_to_a_usage_beyond_its_power():
    found = dispatch(one_block(buffers=[tank(usage_kw=5, level_min=0.4)]), "buffers")
    assert found.energy_kwh.tolist() == pytest.approx([3, 1, -1, -3])


def test_an_on_off_tank_keeps_its_capacity_and_its_floor_yields():
    """From 5 kWh a step ends at 4 or 13. At 2 it can first be switched on."""
    case = one_block(buffers=[tank(p_max_kw=9, p_min_kw=9, level_min=0.5)])
    assert dispatch(case, "buffers").energy_kwh.tolist() == pytest.approx([4, 3, 2, 10])
    assert "tank (by up to 3.00 kWh)" in vppgen.solve(case).warnings[0]


@pytest.mark.parametrize(
    ("device", "direction", "kw"),
    [
        # 2 kWh of room take half an hour of 2 kW at a gain of 2, and the tank's 1 kWh of 2 kW.
        (chp(level_initial=0.98), "up", 2),
        (chp(level_initial=0.02), "down", 2),
        (tank(p_max_kw=20, usage_kw=10, level_initial=0.1), "up", 2),
        (tank(p_max_kw=20, usage_kw=10, level_initial=0.9), "down", 2),
    ],
)
def test_stacked_calls_meet_the_limit_that_they_move_towards(device, direction, kw):
    products = [
        each | {"direction": direction, "block_hours": 1, "power_ratio": 1} for each in (FCR, AFRR)
    ]
    other = tank(
        id="other", role="load" if "role" in device else "generator", p_max_kw=0, usage_kw=0
    )
    found = vppgen.solve(selling(products, buffers=[device, other]))
    assert found.capacity_kw == pytest.approx(kw)


@pytest.mark.parametrize("sustain_minutes", [None, 45])
def test_cooling_mirrors_heating(sustain_minutes):
    common = {
        "cop": [2, 3, 3.5, 2.5],
        "p_min_kw": 1,
        "t_end_band_k": 0.2,
        "capacitance_kwh_per_k": 6,
    }
    heating = pump(t_min_c=[20, 20.5, 19, 20], t_max_c=22, ambient_c=5, **common)
    cooling = pump(t_max_c=[22, 21.5, 23, 22], t_min_c=20, ambient_c=37, mode="cooling", **common)
    warm, cool = (
        vppgen.solve(
            one_block("down", sustain_minutes, heat_pumps=[each]), {"temperature": error}, gap=0
        )
        for each, error in ((heating, -2), (cooling, 2))
    )
    assert cool.capacity_kw == pytest.approx(warm.capacity_kw)
    assert (cool.capacity_kw > 0.5) == bool(sustain_minutes)


def test_a_generator_runs_at_its_minimum_or_not_at_all():
    case = one_block("symmetric", generators=[engine(p_min_kw=40, profile=[0.8] * 4)])
    assert vppgen.solve(case, gap=0).capacity_kw == pytest.approx(40)
    assert vppgen.solve(case, {"generation": -0.25}, gap=0).capacity_kw == pytest.approx(10)
    assert not dispatch(case, "generators", {"generation": -0.6}).p_kw.any()


def test_the_coupling_points_limit_follows_its_series_and_a_sample():
    case = one_block(generators=[engine()], network={"export_limit_kw": "line"})
    case["profiles"] = {"line": [70, 30, 90, 120]}
    assert dispatch(case, "pcc").p_kw.tolist() == pytest.approx([70, 30, 90, 100])
    assert vppgen.solve(
        case, {"profiles": {"line": [70, 80, 55, 90]}}
    ).capacity_kw == pytest.approx(55)


def test_duals_are_what_one_more_gives():
    """The fuel lasts for the two dearest hours, at the contract, and half of the third."""
    contract = rule("contract", term("generators"), at_most=80)
    case = one_block(generators=[engine()], constraints=[fuel(200), contract])
    case["market"] = {"price_per_mwh": [50, 120, 100, 30]}
    duals = vppgen.solve(case, quantity_kw=0).duals("constraint_at_most").query("dual != 0")
    assert duals.id.tolist() == ["fuel", "contract", "contract"]
    assert duals.dual.tolist() == pytest.approx([-0.03, -0.07, -0.05])
    capacity = vppgen.solve(case)
    assert capacity.duals().query("id == 'contract'").dual.sum() == pytest.approx(1)
    with pytest.raises(vppgen.InputError, match="did you mean 'reserve_held'"):
        capacity.duals("reserve_hold")


def test_duals_from_the_command_line(tmp_path):
    write_json(
        tmp_path / "case.json",
        one_block(generators=[engine()], constraints=[fuel(150) | {"id": "=fuel"}]),
    )
    assert not command(
        "solve", "case.json", "--quantity", 0, "--duals", "d.csv", cwd=tmp_path
    ).returncode
    found = pd.read_csv(tmp_path / "d.csv").query("table == 'constraints'")
    assert (found.id.item(), found.dual.item()) == ("'=fuel", pytest.approx(-0.04))


@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        (
            {"buffers": [chp()], "constraints": [fuel(5, "buffers")]},
            "the constraint fuel comes to 8, over its at_most of 5, in the period",
        ),
        (
            {
                "generators": [engine()],
                "constraints": [rule("must", term("pcc"), at_least=[0, 0, 130, 0])],
            },
            "the constraint must comes to 100, under its at_least of 130, at 12:00",
        ),
        (
            {"buffers": [tank()], "constraints": [rule("fuse", term("buffers"), at_most=0.4)]},
            "the constraint fuse comes to 1, over its at_most of 0.4, at 10:00",
        ),
        (
            {
                "generators": [engine()],
                "constraints": [rule("must", term("generators"), at_least=10), fuel(30)],
            },
            "must comes to 7.5, under its at_least of 10, at 10:00\n"
            "  the constraint fuel has a part in that, as it is at its at_most of 30 in the period",
        ),
        (
            {"buffers": [chp()], "meters": [{"id": "pool", "export_limit_kw": 0}]},
            "the meter pool is",
        ),
    ],
)
@pytest.mark.parametrize("name", ["capacity", "day"])
def test_an_infeasible_case_names_its_constraint(tables, cause, name, tmp_path):
    case = short_day(tables) if name == "day" else one_block(**tables)
    done = command(name, write_json(tmp_path / "case.json", case), "--workers", 1, cwd=tmp_path)
    assert done.returncode == 3
    assert cause in done.stderr
