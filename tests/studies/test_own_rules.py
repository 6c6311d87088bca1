"""Buffers and constraints in the studies, above all a bound over the period in a day."""

import numpy as np
import pytest
from scipy.stats import norm

import vppgen
from tests.days import bids_kw, offers_kw, quick_day, roof_day, short_day
from tests.own_rules import chp, engine, fuel, rule, tank, term
from tests.pasts import commuters, day as past_day, depot, roofs, series, weather
from tests.random_cases import random_day, with_own_rules
from tests.support import solar_plant
from vppgen.model.plant import compile_plant
from vppgen.solvers import fast_path
from vppgen.studies import plan

pytestmark = pytest.mark.filterwarnings("ignore::vppgen.CaseWarning")


def engines(count, at_most_kwh, **tables):
    """Together 100 kW. What they sell downward they must generate, and two blocks pay well."""
    market = {"price_per_mwh": 10, "reserve_price_per_mw_h": [500, 100, 400, 1]}
    rows = [engine(f"e{at}", p_nom_kw=100 / count) for at in range(count)]
    tables |= {"generators": rows, "market": market, "constraints": [fuel(at_most_kwh)]}
    return short_day(tables, direction="down", block_hours=1)


@pytest.mark.parametrize("count", [1, 40])
def test_a_days_bids_share_a_bound_over_the_period(count, monkeypatch):
    monkeypatch.setattr(fast_path, "_LEAST_WORK_FOR_BLOCKS", 0)
    day = quick_day(engines(count, 230))
    assert bids_kw(day) == pytest.approx([100, 30, 100, 0], abs=0.01)
    assert day.baseline.export_kw.sum() <= 230 + 1e-4
    assert sum(offers_kw(day)) <= 230 + 1e-4
    assert not day.statistics.fallbacks
    (gain,) = day.explanation["grid_limits"][:1]
    assert (gain["id"], gain["limit"], gain["kw_per_unit"]) == ("fuel", "at_most", pytest.approx(1))


def test_a_pool_that_is_planned_in_hours_keeps_it(monkeypatch, tmp_path):
    monkeypatch.setattr(plan, "_MOST_LEVELS", {False: 0, True: 0})
    units = [chp(id=f"chp{at}", bus=f"home{at}", cost_per_mwh=5) for at in range(6)]
    case = short_day(
        {"buffers": units, "constraints": [fuel(120, "buffers")]},
        direction="down",
        sustain_minutes=30,
    )
    case["time"]["step_minutes"] = 30
    case["uncertainty"] = {"load": {"distribution": "normal", "std": 0.1}}
    day = quick_day(case)
    # The plan's levels make each unit follow its usage, which may be 13% low.
    assert 0.87 * 120 <= 2 * sum(bids_kw(day)) <= 120 + 1e-4
    assert day.baseline.export_kw.sum() / 2 <= 120 + 1e-4
    (row,) = day.explanation["constraints"]
    assert (row["id"], row["saving_per_unit"]) == ("fuel", pytest.approx(0.055))
    day.write(tmp_path)
    assert "fuel binds over the period" in (tmp_path / "report.html").read_text("utf-8")
    assert vppgen.verify(tmp_path, samples=20, workers=1).consistent


def test_a_bound_that_cannot_bind_costs_a_day_nothing():
    """Even shares of its slack would curtail the second block on a sunny day."""
    roof = {"id": "pv", "bus": "roof", "p_nom_kw": 100, "profile": [0, 0, 0.6, 0.6]}
    errors = {"generation": {"distribution": "uniform", "low": -0.5, "high": 0.5}}
    case = short_day({"generators": [roof], "uncertainty": errors}, direction="down")
    case["market"]["reserve_price_per_mw_h"] = 100
    free, bound = (
        quick_day(case | more, price_samples=19) for more in ({}, {"constraints": [fuel(181)]})
    )
    assert offers_kw(bound) == offers_kw(free)
    assert [row["cost_per_mw_h"] for row in bound.offers] == pytest.approx(
        [row["cost_per_mw_h"] for row in free.offers]
    )


def test_a_least_total_is_kept_by_the_blocks_together():
    must = rule("heat", term("generators"), over="period", at_least=150)
    market = {"price_per_mwh": 10, "reserve_price_per_mw_h": [500, 100, 400, 300]}
    tables = {"generators": [engine()], "market": market, "constraints": [must]}
    day = quick_day(short_day(tables, direction="up", block_hours=1))
    assert bids_kw(day) == pytest.approx([100, 0, 100, 50], abs=0.01)


@pytest.mark.parametrize("seed", [11, 35])
def test_a_day_with_no_errors_holds_what_its_whole_problem_does(seed):
    """Both have generators or buffers with a minimum."""
    case = with_own_rules(random_day(seed)[0], seed) | {"uncertainty": {}}
    bids = bids_kw(quick_day(case))
    assert sum(bids) >= 0.97 * vppgen.solve(case).capacity_kw
    assert vppgen.solve(case, quantity_kw=[max(kw - 2e-3, 0) for kw in bids]).status == "optimal"


def test_a_plan_at_the_edge_of_a_stores_reach_has_a_baseline():
    """HiGHS's presolve finds no schedule for its first block."""
    case = with_own_rules(random_day(15)[0], 15)
    for row in (*case["buffers"], *case["generators"]):
        row["p_min_kw"] = 0
    case["constraints"] = []
    case["uncertainty"] = {"load": {"distribution": "normal", "std": 0.08}}
    case["product"]["reliability"] = 0.9
    assert sum(bids_kw(vppgen.day(case, samples=50, steps=1, price_samples=2, workers=1))) > 1


def test_a_day_names_a_constraint_that_only_switching_breaks():
    """It needs 8 kWh, which takes one whole step of 10."""
    tables = {"buffers": [chp(p_min_kw=10)], "constraints": [fuel(9, "buffers")]}
    tables["uncertainty"] = {"load": {"distribution": "normal", "std": 0.01}}
    with pytest.raises(vppgen.InfeasibleError, match="the constraint fuel comes to 10,"):
        quick_day(short_day(tables, sustain_minutes=30))


def test_a_day_with_no_stores_names_what_its_poor_samples_cannot_keep():
    must = rule("must", term("generators"), at_least=[17, 0, 0, 0])
    day = quick_day(roof_day(0.1, direction="up") | {"constraints": [must]})
    (cause,) = day.explanation["infeasible_because"]
    assert cause.endswith("under its at_least of 17, at 10:00")


def test_a_run_says_what_easing_gives_and_saves(tmp_path):
    case = solar_plant(constraints=[rule("<b>contract", term("generators"), at_most=[80, 30])])
    study = vppgen.run(case, samples=40, steps=2, workers=1)
    assert study.capacity.capacity_kw == pytest.approx(30)
    (gain,) = study.explanation["grid_limits"]
    assert (gain["id"], gain["gain_kw"]) == ("<b>contract", pytest.approx(1))
    (row,) = study.explanation["constraints"]
    assert row["binds_at"] == ["2025-06-01T11:00:00+02:00"]
    assert row["saving_per_unit"] == pytest.approx(0.08, rel=0.05)
    study.write(tmp_path)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "1 more on at_most of the constraint &lt;b&gt;contract gives about 1" in page


def test_load_errors_act_on_a_tank_and_through_a_bound_on_the_export():
    errors = {"load": {"distribution": "normal", "std": 0.1}}
    full = tank(p_max_kw=30, usage_kw=10, level_initial=1)
    load = {"id": "works", "bus": "pool", "p_kw": 20}
    bound = {"constraints": [rule("line", term("pcc"), at_most=30)], "loads": [load]}
    # A full tank can stop heating by its usage; the engine gives the line's 30 kW and the load.
    for tables, mean_kw, std_kw in (
        ({"buffers": [full]}, 10, 1),
        (bound | {"generators": [engine()]}, 50, 2),
    ):
        case = short_day(
            tables | {"uncertainty": errors}, direction="up", block_hours=None, sustain_minutes=15
        )
        found = vppgen.estimate_capacity(case, workers=1)
        assert found.errors_that_act == ["load"]
        assert found.capacity_kw == pytest.approx(norm.ppf(0.1, mean_kw, std_kw), rel=0.01)


def test_a_sweep_over_a_bound():
    case = solar_plant(constraints=[rule("contract", term("generators"), at_most=5)])
    found = vppgen.sweep(case, {"constraints.contract.at_most": [10, 20]}, workers=1)
    assert found.table.capacity_kw.tolist() == pytest.approx([10, 20])


def test_a_backtest_takes_each_days_own_gain_and_bound():
    forecast, actual = weather(16)
    gains, bounds_kw = 1 + np.arange(16) % 2, 5 + np.arange(16)
    case = roofs(forecast, actual)
    case["time"]["start"] = f"{past_day(0)}T00:00"
    case["constraints"] = [rule("cap", term("generators"), at_most=series(bounds_kw)["values"])]
    plain = vppgen.backtest(case, past_day(13), past_day(15), workers=1)
    assert plain.table.available_kw.tolist() == pytest.approx(bounds_kw[13:])
    # Over two hours, an empty tank takes its 10 kWh more than it must.
    case["buffers"] = [tank(p_max_kw=30, level_initial=0, gain=series(gains)["values"])]
    found = vppgen.backtest(case, past_day(13), past_day(15), workers=1, rolling=True)
    assert found.table.available_kw.tolist() == pytest.approx(bounds_kw[13:] + 5 / gains[13:])


def test_another_day_patches_the_matrix_unless_a_gain_differs():
    def case(**changes):
        return vppgen.load_case(
            short_day({"buffers": [tank(**changes)], "constraints": [fuel(9, "buffers")]})
        )

    plant = compile_plant(case())
    assert (
        plant.patched(case(usage_kw=[1, 2, 0, 1], level_initial=0.3)).program.matrix
        is plant.program.matrix
    )
    assert plant.patched(case(gain=2)).program.fingerprint != plant.program.fingerprint


def test_a_term_has_all_cars_of_a_fleet():
    """Five cars would draw 10 kW together, and must have by the period's end."""
    case = depot(commuters([5] * 40), 40, direction="down")
    case["constraints"] = [rule("fuse", term("fleets", "depot", "charge_kw"), at_most=30)]
    assert vppgen.estimate_capacity(case, workers=1).capacity_kw == pytest.approx(20)
