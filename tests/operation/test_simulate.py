"""`simulate`: its accounts against the trace, what it may know when, and its refusals."""

import json

import numpy as np
import pandas as pd
import pytest

import vppgen
from tests.days import FCR, battery, selling, short_day
from tests.operation.plants import pump
from tests.pasts import day as past_day, roofs
from tests.support import ROOT, command, write_json

ZONE, FIRST, LAST = "Europe/Berlin", "2025-03-29", "2025-03-30"
EFFICIENCY, WEAR, TARIFF = 0.95, 5, 10
SPOT = (70 + 40 * np.sin(np.arange(24) / 2)).round().tolist()
TIMES = pd.date_range(FIRST, "2025-03-31", freq="20s", tz=ZONE, inclusive="left")


def frequency(seed=0):
    """It wanders by some 40 mHz, with a memory of a quarter of an hour."""
    noise = pd.Series(np.random.default_rng(seed).normal(size=len(TIMES)), TIMES)
    return (50 + 0.4 * noise.ewm(span=90).mean()).round(3)


def results(mean, seed=1):
    times = pd.date_range("2025-03-01", "2025-03-31", freq="h", tz=ZONE, inclusive="left")
    by_block = np.random.default_rng(seed).lognormal(np.log(mean), 0.3, len(times))
    return pd.Series(by_block[(times.dayofyear - 60) * 6 + times.hour // 4], times).round(2)


def store_case(hz=None, **product):
    store = battery(2000, 1500) | {"cost_per_mwh": WEAR, "soc_min": 0.05, "soc_max": 0.95}
    store |= dict.fromkeys(("charge_efficiency", "discharge_efficiency"), EFFICIENCY)
    start = "2025-03-28T00:00"
    return {
        "format_version": 1,
        "name": "store",
        "time": {"start": start, "step_minutes": 60, "timezone": ZONE},
        "product": {"start": start, "reliability": 0.99, "preset": "de-fcr"} | product,
        "market": {"price_per_mwh": SPOT, "tariff_per_mwh": TARIFF},
        "batteries": [store],
    } | ({} if hz is None else {"frequency": hz})


def simulated(case, first=FIRST, last=LAST, **options):
    return vppgen.simulate(case, first, last, workers=1, **options)


@pytest.fixture(scope="module")
def two_days():
    """The second has 23 hours."""
    return simulated(store_case(frequency(), results=results(30)), trace=True)


def test_energy_and_money_add_up(two_days, tmp_path):
    two_days.write(tmp_path)
    trace, awards = (pd.read_csv(tmp_path / f"{name}.csv") for name in ("trace", "awards"))
    times = pd.to_datetime(trace.time, utc=True).dt.tz_convert(ZONE)
    hours = np.diff([*times, TIMES[-1] + pd.Timedelta("20s")]) / pd.Timedelta("1h")
    hours, kw = hours.astype(float), trace["batteries/store"]
    level_kwh = 1000 - (kw * np.where(kw > 0, 1 / EFFICIENCY, EFFICIENCY) * hours).cumsum()
    days = pd.read_csv(tmp_path / "days.csv")
    assert level_kwh.groupby(times.dt.date).last().tolist() == pytest.approx(
        days.stored_kwh, abs=0.01
    )
    assert 100 - 0.01 <= level_kwh.min() <= level_kwh.max() <= 1900 + 0.01
    assert trace.export_kw.tolist() == pytest.approx(kw, abs=1e-5)

    spot = np.array(SPOT)[times.dt.hour]
    drawn_kwh = (-kw * hours).groupby(times.dt.tz_convert("UTC").dt.floor("h")).sum().clip(lower=0)
    energy = (trace.baseline_kw * hours) @ spot - TARIFF * drawn_kwh.sum()
    energy += (level_kwh.iloc[-1] - 1000) * (spot @ hours / hours.sum())
    spans = pd.to_datetime(awards.end, utc=True) - pd.to_datetime(awards.start, utc=True)
    capacity = (awards.awarded_kw * awards.price_per_mw_h) @ (spans / pd.Timedelta("1h"))
    summary = json.loads((tmp_path / "simulation.json").read_text())
    expected = (energy + capacity - WEAR * abs(kw) @ hours) / 1000 - summary["penalties"]
    assert summary["profit"] == pytest.approx(expected, abs=0.02)
    assert summary["called_kwh"] == pytest.approx(abs(trace.called_kw) @ hours)
    assert (summary["days"], summary["activation_revenue"]) == (2, 0)
    assert summary["energy_alone_profit"] < summary["profit"] < 1.1 * summary["hindsight_profit"]


def test_each_award_is_called_by_the_frequency_and_paid_its_result(two_days):
    awards, trace, deviation_hz = two_days.awards, two_days.trace, 50 - frequency()
    assert awards.price_per_mw_h.tolist() == pytest.approx(results(30)[awards.index])
    sold_kw = sum(
        row.awarded_kw * ((trace.index >= row.Index) & (trace.index < row.end))
        for row in awards.itertuples()
    )
    assert trace.called_kw.tolist() == pytest.approx(
        sold_kw * (deviation_hz / 0.2).clip(-1, 1) * (abs(deviation_hz) > 0.0105)
    )


def test_a_later_signal_changes_nothing_earlier_nor_the_baseline_within_the_notice(two_days):
    instant, hz = pd.Timestamp("2025-03-29 23:40", tz=ZONE), frequency()
    hz[instant:] = 49.85
    old, new = two_days.trace, simulated(store_case(hz, results=results(30)), trace=True).trace
    assert new[new.index < instant].equals(old[old.index < instant])
    is_declared = old.index < instant + pd.Timedelta("30min")
    assert new.baseline_kw[is_declared].equals(old.baseline_kw[is_declared])
    assert not new.baseline_kw.equals(old.baseline_kw)


def test_an_empty_store_misses_its_call_and_loses_pay():
    case = store_case(pd.Series(49.8, TIMES), price_per_mw_h=100, penalty_factor=2)
    summary = simulated(case, FIRST, FIRST).summary()
    assert summary["called_kwh"] == pytest.approx(24_000)
    assert summary["missed_kwh"] > 8000
    assert summary["available_share"] < 0.1
    assert summary["capacity_revenue"] < summary["penalties"] <= 2 * summary["capacity_revenue"]


def test_the_bids_are_those_of_day_and_bid_and_are_paid_as_bid():
    case = store_case(preset="de-afrr", results={"up": results(20), "down": results(15, 2)})
    case["batteries"][0] |= {"capacity_kwh": 6000, "p_charge_kw": 2100, "p_discharge_kw": 2100}
    found = simulated(case, FIRST, FIRST)
    bids = vppgen.bid(vppgen.day(vppgen.load_case(case, date=FIRST), workers=1), workers=1).by_time
    highest = [case["product"]["results"][row.direction][row.Index] for row in bids.itertuples()]
    won = bids[bids.price_per_mw_h <= highest]
    assert 0 < len(won) < len(bids)
    assert found.awards.awarded_kw.sum() == won.bid_kw.sum()
    assert found.summary()["capacity_revenue"] == pytest.approx(
        won.bid_kw @ won.price_per_kw, rel=0.01
    )
    assert any("nothing was called" in warning for warning in found.warnings)
    assert any("highest price that won" in warning for warning in found.warnings)


def test_with_known_prices_and_no_calls_a_day_earns_what_hindsight_does():
    summary = simulated(store_case(price_per_mw_h=30), FIRST, FIRST).summary()
    assert summary["profit"] == pytest.approx(summary["hindsight_profit"], rel=1e-3)
    assert (summary["missed_kwh"], summary["available_share"]) == (0, 1)


def test_with_no_prices_every_bid_wins_and_is_paid_nothing():
    case = selling([FCR], 4, batteries=[battery(100, 50)])
    awards = simulated(case, "2025-06-02", "2025-06-03").awards
    assert (awards.awarded_kw.tolist(), awards.price_per_mw_h.tolist()) == ([40, 40], [0, 0])


def test_the_sun_is_what_its_history_says_and_its_error_is_no_missed_energy():
    actual = np.full((15, 24), 0.5)
    actual[14] = 0.6
    case = roofs(np.full(15, 0.5), actual, hours=4) | {"market": {"price_per_mwh": 100}}
    case["product"] |= {"signal": -0.5, "price_per_mw_h": 10}
    summary = simulated(case, past_day(14), past_day(14)).summary()
    assert (summary["called_kwh"], summary["missed_kwh"]) == pytest.approx((100, 0), abs=1e-6)
    assert summary["energy_revenue"] == pytest.approx(24)


@pytest.mark.parametrize(
    "building",
    [{"p_min_kw": 3, "ambient_c": 2}, {"ambient_c": 30, "t_max_c": 22.5}],
    ids=["on or off", "warmed by the weather"],
)
def test_with_no_call_a_building_goes_through_the_days_as_in_the_daily_round(building):
    case = short_day({"heat_pumps": [pump(**building)]}, direction="down", sustain_minutes=60)
    case["market"]["price_per_mwh"] = [60, 70, 80, 90]
    found, state = simulated(case, "2025-06-02", "2025-06-05"), None
    for date in found.table.index.date:
        day = vppgen.load_case(case, date=date, state=state)
        awards = found.awards[found.awards.index.date == date].reset_index()
        state = (schedule := vppgen.schedule(day, awards, workers=1)).end_state
        assert schedule.holds
    assert found.end_state.temperature_c[0] == pytest.approx(state.temperature_c[0], abs=1e-4)
    assert (found.summary()["available_share"], found.summary()["missed_kwh"]) == (1, 0)


def test_a_battery_that_takes_days_to_its_final_level_is_planned_on_from_each():
    store = battery(100, 5) | {"soc_initial": 0.1, "soc_final": 0.8}
    days = simulated(selling([FCR], 4, batteries=[store]), "2025-06-02", "2025-06-06").table
    assert days.stored_kwh.tolist() == pytest.approx([30, 50, 70, 80, 80])
    assert (days.traded_kwh.sum(), days.missed_kwh.sum()) == (0, 0)


class Interruption(Exception):
    pass


def test_an_interrupted_simulation_goes_on_to_the_same_answer(two_days, tmp_path):
    def interrupt(_, done, __):
        if done == 1:
            raise Interruption

    case = store_case(frequency(), results=results(30))
    with pytest.raises(Interruption):
        simulated(case, work_folder=tmp_path, progress=interrupt)
    (saved,) = tmp_path.iterdir()
    written = saved.stat().st_mtime_ns
    assert simulated(case, work_folder=tmp_path).table.equals(two_days.table)
    assert saved.stat().st_mtime_ns == written


@pytest.mark.parametrize(
    ("change", "last", "cause"),
    [
        (lambda hz: 1000 * hz, LAST, "mHz"),
        (lambda hz: hz + 10, LAST, "60 Hz"),
        (lambda hz: hz, "2025-04-02", "2025-04-02"),
        (lambda hz: hz, "2025-03-01", "from 1 to"),
    ],
)
def test_bad_input_ends_with_exit_2_and_its_cause(change, last, cause, tmp_path):
    change(frequency()).rename("f").to_csv(tmp_path / "hz.csv", index_label="time")
    write_json(tmp_path / "case.json", store_case({"file": "hz.csv"}, price_per_mw_h=30))
    made = command("simulate", "case.json", "--from", FIRST, "--to", last, cwd=tmp_path)
    assert (made.returncode, cause in made.stderr) == (2, True), made.stderr


def test_a_gap_is_counted_and_named(tmp_path):
    hz = frequency().drop(TIMES[1000:1090])
    hz.rename("f").to_csv(tmp_path / "hz.csv", index_label="time")
    write_json(tmp_path / "case.json", store_case({"file": "hz.csv"}, price_per_mw_h=30))
    line = ["simulate", "case.json", "--from", FIRST, "--to", FIRST, "--json", "--workers", 1]
    made = command(*line, cwd=tmp_path)
    assert 1700 <= json.loads(made.stdout)["gap_s"] <= 1800
    assert "s from 2025-03-29 05:3" in made.stderr
    stored = json.loads(
        (ROOT / "tests" / "stored" / "simulation-v1" / "simulation.json").read_text()
    )
    assert (
        stored.keys() <= json.loads((tmp_path / "case.out" / "simulation.json").read_text()).keys()
    )


def test_where_errors_act_and_all_bids_win_the_days_own_plan_is_followed():
    roof = {"id": "roof", "bus": "roof", "p_nom_kw": 100, "profile": [0.3, 0.8, 0.6, 0.2]}
    tables = {"generators": [roof], "batteries": [battery(60, 40) | {"cost_per_mwh": WEAR}]}
    tables["uncertainty"] = {"generation": {"distribution": "normal", "std": 0.1}}
    tables["market"] = {"price_per_mwh": [30, 90, 50, 120]}
    case = short_day(tables, sustain_minutes=30, step_kw=10)
    day = vppgen.day(case, steps=1, price_samples=1, workers=1)
    found = simulated(case, "2025-06-02", "2025-06-02")
    assert found.awards.awarded_kw.tolist() == day.table.bid_kw.tolist()
    assert found.summary()["available_share"] == pytest.approx(1)
    revenue = day.baseline.export_kw @ day.baseline.price_per_mwh / 1000
    assert found.summary()["energy_revenue"] == pytest.approx(revenue, abs=0.01)
