"""Buffers, cooling and constraints after the auction."""

import numpy as np
import pandas as pd
import pytest

import vppgen
from tests.days import battery, quick_day, short_day
from tests.operation.plants import pump
from tests.own_rules import chp, engine, fuel, rule, tank, term
from tests.pasts import day as past_day, plain_case

START = "2025-06-02T10:00:00+02:00"


def scheduled(tables, up_kw=0, down_kw=0, **options):
    case = short_day(tables, block_hours=4, sustain_minutes=30)
    awards = {"start": START, "direction": ["up", "down"], "awarded_kw": [up_kw, down_kw]}
    return vppgen.schedule(case, pd.DataFrame(awards), workers=1, **options)


def simulated(tables, signal, days=2, **product):
    case = plain_case(10, 0, 24, "symmetric", market={"price_per_mwh": 60}) | tables
    case["product"] |= {"sustain_minutes": 30, "block_hours": 12, "signal": signal} | product
    return vppgen.simulate(case, past_day(10), past_day(9 + days), trace=True, workers=1)


def test_a_split_keeps_a_constraint_with_factors():
    engines = [engine("cheap", cost_per_mwh=70), engine("dear", cost_per_mwh=90)]
    terms = term("generators", "cheap", factor=2), term("generators", "dear")
    found = scheduled(
        {"generators": engines, "constraints": [rule("line", *terms, at_most=120)]}, 110
    )
    assert found.holds
    assert found.split("11:00", 50).tolist() == pytest.approx([50, 0])
    assert found.split("11:00", 110).tolist() == pytest.approx([10, 100])
    with pytest.raises(vppgen.InfeasibleError, match="can give 110 kW"):
        found.split("11:00", 111)


def test_a_split_counts_charging_apart_from_discharging():
    stores = [
        battery(400, 50) | {"id": name, "cost_per_mwh": cost} for name, cost in (("a", 1), ("b", 9))
    ]
    gentle = rule(
        "gentle",
        term("batteries", "a", "charge_kw"),
        term("batteries", "a", "discharge_kw", 0.5),
        at_most=10,
    )
    found = scheduled({"batteries": stores, "constraints": [gentle]}, 40, 40)
    assert found.split("11:00", 40).tolist() == pytest.approx([20, 20])
    assert found.split("11:00", -60).tolist() == pytest.approx([-10, -50])
    with pytest.raises(vppgen.InfeasibleError, match="can give -60 kW"):
        found.split("11:00", -61)


def test_a_full_heat_store_gives_no_more_power():
    found = scheduled(
        {"buffers": [chp(cost_per_mwh=70)], "generators": [engine(cost_per_mwh=90)]}, 5
    )
    base_kw = found.split("10:00", 0)["buffers", "chp"]
    half, full = (
        found.split("10:00", 5, pd.DataFrame({"table": ["buffers"], "id": "chp", "soc": soc}))
        for soc in (0.5, 1.0)
    )
    assert half["buffers", "chp"] == pytest.approx(base_kw + 5)
    assert full["buffers", "chp"] <= 2, "which just covers its usage"
    assert full.sum() == pytest.approx(half.sum())
    assert found.end_state.energy_kwh.item() == pytest.approx(50)


def test_the_rest_of_a_day_gets_what_is_left_of_a_bound():
    tables = {"generators": [engine()], "constraints": [fuel(200)]}
    whole, rest = scheduled(tables), scheduled(tables, start="13:00")
    assert whole.baseline.export_kw.sum() == pytest.approx(200)
    assert whole.summary()["constraints"][0]["saving_per_unit"] == pytest.approx(0.04)
    assert rest.baseline.export_kw.sum() == pytest.approx(50)
    assert any("fuel get 25% of their bounds" in text for text in rest.warnings)
    state = pd.DataFrame({"table": ["constraints"], "id": "fuel", "energy_kwh": 185})
    assert scheduled(tables, start="13:00", state=state).baseline.export_kw.sum() == pytest.approx(
        15
    )
    with pytest.raises(vppgen.InputError, match="is --from missing"):
        scheduled(tables, state=state)


def test_a_days_own_bids_hold_in_its_schedule():
    """A plan that is made anew, for the forecast's usage, misses them by a little."""
    unit = chp(p_max_kw=20, capacity_kwh=70, usage_kw=18, cost_per_mwh=80)
    tables = {"buffers": [unit], "uncertainty": {"load": {"distribution": "normal", "std": 0.1}}}
    tables["market"] = {"price_per_mwh": [170, 160, 90, 85], "reserve_price_per_mw_h": 60}
    day = quick_day(short_day(tables, sustain_minutes=60))
    assert vppgen.schedule(day, "all", method="monte-carlo", samples=40, workers=1).holds


def test_levels_follow_their_equations_through_days_of_calls():
    room = pump(mode="cooling", ambient_c=32, t_min_c=[19] * 12 + [20] * 12)
    tables = {
        "buffers": [tank(usage_kw=1.5), chp(usage_kw=10, cost_per_mwh=40)],
        "heat_pumps": [room],
    }
    found = simulated(tables, [0.3, -0.3, 0, 0] * 6)
    trace, end = found.trace, found.end_state.set_index("id")
    hours = np.diff([*trace.index, trace.index[0] + pd.Timedelta("48h")]) / pd.Timedelta("1h")
    for name, gain, usage_kw, capacity_kwh in (("tank", 1, 1.5, 10), ("chp", 2, 10, 100)):
        levels_kwh = capacity_kwh / 2 + np.cumsum(
            hours * (gain * trace[f"buffers/{name}"] - usage_kw)
        )
        assert -1e-6 <= levels_kwh.min() <= levels_kwh.max() <= capacity_kwh + 1e-6
        assert end.energy_kwh[name] == pytest.approx(levels_kwh.iloc[-1], abs=1e-5)
    assert 20 <= end.temperature_c["pump"] <= 22
    # What the walls let in, at about 11 K over 5 K/kW, at a COP of 3.
    assert hours @ trace["heat_pumps/pump"] == pytest.approx(48 * 11 / 5 / 3, rel=0.15)
    summary = found.summary()
    assert summary["called_kwh"] > 20
    assert summary["missed_kwh"] == pytest.approx(0, abs=1e-3)


def test_a_day_starts_where_the_last_plan_left_a_buffer():
    """The unit earns by running, so it fills its store on the first day and has no room left."""
    found = simulated({"buffers": [chp(cost_per_mwh=10)]}, 0.0, price_per_mw_h=0)
    assert found.table.device_cost.tolist() == pytest.approx([0.73, 0.48])
    assert found.summary()["missed_kwh"] == 0


def test_devices_that_a_constraint_ties_answer_together():
    terms = term("generators", "a"), term("generators", "b", factor=-2)
    tables = {
        "generators": [engine("a"), engine("b")],
        "constraints": [rule("shaft", *terms, at_least=0, at_most=0)],
    }
    found = simulated(tables, [0.5, -1, 1, 0] * 6, days=1)
    assert found.awards.awarded_kw.tolist() == pytest.approx([75, 75], abs=0.01)
    np.testing.assert_allclose(
        found.trace["generators/a"], 2 * found.trace["generators/b"], atol=1e-6
    )
    assert (found.summary()["missed_kwh"], found.summary()["available_share"]) == (0, 1)
