"""Outages, gaps and excluded days in a history, and logs that have ended."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import vppgen
from tests.days import battery, invoked
from tests.pasts import commuters, day, depot, plain_case, roofs, stay, weather
from tests.support import ROOT, faults_of, real_data
from vppgen.case.fields import case_hash, case_json
from vppgen.estimators.conformal import promise

HOURS = np.arange(24)
SUN = np.cos((HOURS - 12.5) * np.pi / 15).clip(min=0)


def capacity(case, **changes):
    return vppgen.estimate_capacity(vppgen.load_case(case, changes), workers=1)


def facts(case):
    """Of the past days, with no solve."""
    return vppgen.compile_case(case)._plant.space.past_days.facts


def steady(days, share=0.8):
    """Of 50 kW forecast, that share comes."""
    return np.full((days, 24), 0.5), np.full((days, 24), 0.5 * share)


def in_blocks(case):
    case["product"]["block_hours"] = 1
    return case


def from_files(file, columns, start, zone, hours, step_minutes=60, **options):
    history = {
        part: {"file": file, "column": column} | options
        for part, column in zip(("forecast", "actual"), columns, strict=True)
    }
    generators = [{"id": "roofs", "bus": "pool", "p_nom_kw": 100, "profile": "sun"}]
    case = plain_case(0, hours=hours, history={"sun": history}, generators=generators)
    case["time"] = {"start": start, "step_minutes": step_minutes, "timezone": zone}
    case["product"]["start"] = start
    return case


def test_outages_come_at_their_own_rate():
    """One day in six gives nothing, and the others 40 kW."""
    forecast, actual = steady(62)
    actual[2::6] = 0
    found = capacity(roofs(forecast, actual))
    assert sorted(found.samples.capacity_kw) == pytest.approx([0] * 10 + [40] * 50)
    assert found.offer_kw == 0
    outages = [*map(day, range(2, 60, 6))]
    assert found.history["deciding_days"] == found.history["outage_days"] == outages
    assert capacity(roofs(forecast, actual), **{"product.reliability": 0.7}).offer_kw == 40


@pytest.mark.parametrize(("hours", "share"), [(slice(None), 0.0), (13, 0.0), (13, 0.04)])
def test_an_outage_is_replayed_as_it_was_and_leaves_the_other_days_alone(hours, share):
    forecast, actual = weather(60)
    actual[56, hours] = share * forecast[56, hours]
    case = roofs(forecast, actual)
    with_it, without = (
        capacity(case, **changes).samples.set_index("past_day").capacity_kw
        for changes in ({}, {"history.sun.exclude": [day(56)]})
    )
    assert with_it.pop(day(56)) == pytest.approx(100 * share * forecast[59, 0])
    assert with_it.to_dict() == pytest.approx(without.to_dict())


def test_one_outage_costs_little_of_the_true_quantile():
    forecast = np.full(367, 0.5)
    errors = np.random.default_rng(0).permutation(norm.ppf((np.arange(367) + 0.5) / 367))
    actual = forecast * np.exp(0.1 * errors)
    actual[-4] = 0
    true_kw = 50 * np.exp(0.1 * norm.ppf(0.1))
    assert capacity(roofs(forecast, actual)).offer_kw == pytest.approx(true_kw, rel=0.04)


def test_a_plant_that_stays_out_soon_offers_nothing():
    forecast, actual = weather(150)
    actual[-12:] = 0
    assert capacity(roofs(forecast, actual)).offer_kw == 0


@pytest.mark.parametrize(("hour", "hours"), [(5, 2), (0, 24), (19, 1)])
def test_dawn_and_dusk_are_no_outages_unless_the_day_gave_nothing(hour, hours):
    """Hills hide the sun while it is low."""
    forecast = np.random.default_rng(0).uniform(0.2, 0.8, (40, 1)) * SUN
    actual = np.where(SUN > 0.22, forecast, 0)
    actual[20] = 0
    assert facts(roofs(forecast, actual, hour=hour, hours=hours))["outage_days"] == [day(20)]


def test_an_outage_outside_the_period_is_none_of_its_own():
    forecast, actual = steady(20)
    actual[10, 9] = 0
    assert facts(roofs(forecast, actual))["outage_days"] == []


def test_a_lull_at_one_turbine_is_weather():
    rng = np.random.default_rng(0)
    speed = rng.uniform(3, 13, (200, 1)) * np.ones(24)
    speed[150] = 13
    forecast, actual = (
        ((wind - 3) / 9).clip(0, 1) for wind in (speed, speed + rng.uniform(-3, 3, speed.shape))
    )
    actual[150, 13] = 0
    lulls = ((forecast > 0.15) & (actual == 0))[:, 12:14].any(axis=1)
    assert lulls.sum() > 5
    assert facts(roofs(forecast, actual))["outage_days"] == [day(150)]


def test_a_price_of_nothing_is_no_outage():
    forecast, actual = steady(20)
    actual[10] = 0
    case = roofs(forecast, actual, market={"price_per_mwh": "sun"})
    assert facts(case)["outage_days"] == []


def test_the_step_down_to_outages_is_no_slope_of_the_tail():
    """With no sun, the battery still holds 10 kW."""
    forecast, actual = weather(62)
    actual[5::12] = 0
    forecast[-1] = 0.6
    store = battery(1000, 10) | {"soc_initial": 0.5}
    case = roofs(forecast, actual, batteries=[store])
    case["product"] |= {"sustain_minutes": 15, "reliability": 0.999}
    found = capacity(case)
    assert (found.offer_kw, found.history["extrapolated"]) == (pytest.approx(10), True)
    assert sorted(found.history["deciding_days"]) == [*map(day, range(5, 60, 12))]


def test_outages_that_differ_have_a_tail_of_their_own():
    """One day in ten is uniform from 0 to 1, so a tenth of an offer is its chance to fail."""
    rng, is_outage, ages = np.random.default_rng(0), np.arange(200) % 10 == 0, np.arange(201, 1, -1)
    offers = [
        promise((rng.random(200) + 50 * ~is_outage)[:, None], ages, 0.001, is_outage).offer
        for _ in range(1000)
    ]
    assert 0.0006 < np.mean(offers) / 10 < 0.0011


def test_the_deciding_days_are_the_worst():
    found = capacity(roofs(*weather(47)))
    worst = found.samples.sort_values("capacity_kw").past_day.tolist()
    assert found.history["deciding_days"] == worst[:5]
    assert capacity(roofs(*steady(20))).history["deciding_days"] == []


@pytest.mark.parametrize("command", ["run", "day"])
def test_an_answer_names_its_deciding_days_and_exclude_leaves_them_out(command, tmp_path):
    forecast, actual = steady(14)
    actual[3, 12] = actual[7, 13] = 0
    case = roofs(forecast, actual, market={"price_per_mwh": 50})
    (tmp_path / "case.json").write_text(json.dumps(in_blocks(case) if command == "day" else case))
    arguments = [command, tmp_path / "case.json", "-o", tmp_path, "--workers", 1, "--steps", 1]
    arguments += ["--samples", 12]
    named = f"{day(3)} (an outage), {day(7)} (an outage)."
    assert named in " ".join(invoked(*arguments).stdout.split())
    assert named in (tmp_path / "report.html").read_text("utf-8")
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["history"]["deciding_days"] == [day(3), day(7)]

    arguments = ["capacity", tmp_path / "case.json", "--json", "--workers", 1]
    (tmp_path / "case.json").write_text(json.dumps(roofs(forecast, actual)))
    found = json.loads(
        invoked(*arguments, "--set", f"history.sun.exclude={day(3)},{day(7)}").stdout
    )
    assert (found["offer_kw"], found["history"]["days"]) == (pytest.approx(40), 10)
    assert found["history"]["excluded_days"] == found["history"]["skipped_days"] == [day(3), day(7)]
    assert "(2 more excluded)" in found["basis"]


def test_spains_two_bad_hours():
    file = str(real_data("history/spain_entsoe_solar_load_price_2015_2018.csv.gz"))
    columns, bad_days = (
        ("forecast solar day ahead", "generation solar"),
        ["2017-11-14", "2018-05-06"],
    )
    case = from_files(file, columns, "2018-07-15T12:00", "Europe/Madrid", 1, factor=1 / 6000)
    case = vppgen.load_case(case, {"product.reliability": 0.999})
    found = capacity(case)
    assert (found.offer_kw, found.history["deciding_days"]) == (0, bad_days)
    forecast_kw = vppgen.solve(case).capacity_kw
    assert capacity(case, **{"history.sun.exclude": bad_days}).offer_kw > 0.3 * forecast_kw


@pytest.mark.parametrize(
    "typed",
    [
        ["2024-01-09", "2024-01-05", "2024-01-05"],
        "[2024-1-5, 2024/01/09]",
        "5.1.2024 09.01.2024",
        pd.to_datetime(["2024-01-05", "2024-01-09"]),
        np.array(["2024-01-05", "2024-01-09"], dtype="datetime64[ns]"),
    ],
)
def test_dates_as_they_are_typed(typed):
    case = vppgen.load_case(roofs(*steady(14)), {"history.sun.exclude": typed})
    assert json.loads(case_json(case))["history"]["sun"]["exclude"] == [day(4), day(8)]


@pytest.mark.parametrize("typed", ["05/01/2024", ["2024-02-30"], 20240105, [None], [pd.NaT]])
def test_what_is_no_date_is_refused(typed):
    (fault,) = faults_of(roofs(*steady(14)), {"history.sun.exclude": typed})
    assert (fault.field, fault.message[:14]) == ("exclude", "must be a date")


def test_a_date_outside_the_history_is_named():
    with pytest.warns(vppgen.CaseWarning, match="leaving out 2023-01-05 changes nothing"):
        vppgen.load_case(roofs(*steady(14)), {"history.sun.exclude": "2023-01-05"})


@pytest.mark.parametrize("name", ["case.json", "case.h5"])
@pytest.mark.parametrize("count", [0, 1, 2])
def test_exclude_is_stored(name, count, tmp_path):
    plain = vppgen.load_case(roofs(*steady(14)))
    case = vppgen.load_case(plain, {"history.sun.exclude": [day(3), day(7)][:count]})
    vppgen.save_case(case, tmp_path / name)
    assert vppgen.load_case(tmp_path / name).history == case.history
    assert (
        (case_hash(case) == case_hash(plain)) == ("exclude" not in case_json(case)) == (not count)
    )


def test_an_excluded_date_has_no_part_in_checks_periods_or_backtests():
    forecast, actual = steady(20)
    actual[14, 0] = 9999
    case = roofs(forecast, actual, 18, hour=23)
    case["history"]["sun"]["exclude"] = day(14)
    found = vppgen.backtest(case, day(12), day(17), workers=1)
    assert found.skipped_days == [day(13), day(14)]
    assert found.table.offer_kw.tolist() == pytest.approx([40] * 4)
    assert "left out by history.sun.exclude" in found.warnings[0]


def test_the_days_after_a_logs_end_are_unknown(tmp_path):
    """Day 60 is a Friday."""
    case = depot(commuters([5] * 55), 60) | {"market": {"price_per_mwh": 50}}
    options = {"steps": 1, "workers": 1}
    study = vppgen.run(case, samples=32, **options)
    assert (study.capacity.offer_kw, study.capacity.history["last_day"]) == (10, day(53))
    tried = vppgen.verify(case, 10, samples=40, workers=1)
    assert tried.failures == 0
    case["product"] |= {"duration_hours": 2, "block_hours": 1}
    offered = vppgen.day(case, price_samples=2, **options)
    assert offered.table.offer_kw.tolist() == [10, 10]
    for answer in (study.capacity, study.supply, tried, offered):
        assert sum(f"no session after {day(54)}" in text for text in answer.warnings) == 1
    with pytest.raises(vppgen.InputError, match=f"the cars of {day(57)} are unknown"):
        vppgen.solve(case, {"fleet_day": day(57)})


def test_each_fleet_has_its_own_first_and_last_day():
    case = depot(commuters([5] * 45), 400)
    later = depot(commuters([0] * 14 + [2] * 44), 0)["fleets"][0] | {"id": "yard"}
    case["fleets"].append(later)
    found = capacity(case)
    assert [found.history[key] for key in ("first_day", "last_day")] == [day(14), day(44)]
    assert found.offer_kw == 14
    assert [day(44) in found.warnings[0], day(57) in found.warnings[1]] == [True, True]
    later["log"] = commuters([0] * 50 + [2] * 30)
    with pytest.raises(
        vppgen.InputError, match=f"to {day(44)}; the log of yard runs from {day(50)}"
    ):
        capacity(case)


@pytest.mark.parametrize(
    ("log", "hour", "first", "last"),
    [
        # Exported at 10:00, when one early visitor had left.
        ([*commuters([5] * 23), stay(23, 6, 9, 6)], 12, 0, 22),
        # One car stays on for days after the last arrival.
        ([*commuters([5] * 23), stay(22, 8, 100, 6)], 12, 0, 22),
        # The cars of the first night came before the log began.
        ([stay(number, 20, 30, 20) for number in range(23) for _ in range(5)], 2, 1, 22),
    ],
)
def test_a_day_that_a_log_cuts_through_is_unknown(log, hour, first, last):
    found = capacity(depot(log, 30, hour=hour))
    assert [found.history[key] for key in ("first_day", "last_day")] == [day(first), day(last)]
    assert found.samples.capacity_kw.min() == pytest.approx(10)


def test_a_weekend_with_no_cars_ends_no_log():
    log = commuters([5, 5, 5, 5, 5, 0, 0] * 6)
    tuesday, sunday = (capacity(depot(log, number)) for number in (43, 41))
    assert (tuesday.offer_kw, tuesday.warnings) == (10, ())
    assert (sunday.offer_kw, sunday.warnings) == (0, ())


def test_a_silence_that_sessions_follow_is_days_with_no_cars():
    found = capacity(depot(commuters([3] * 30 + [0] * 12 + [3] * 5), 39))
    assert (found.offer_kw, found.history["last_day"]) == (0, day(37))
    assert found.history["deciding_days"] == [*map(day, (30, 31, 32, 35, 36, 37))]
    assert f"no session after {day(29)} for over a week" in found.warnings[0]


def test_a_backtest_stops_where_the_history_does():
    case = roofs(np.full(20, 0.5), [0.4] * 15 + [np.nan] * 5)
    found = vppgen.backtest(case, day(14), day(16), workers=1)
    assert found.skipped_days == [day(15), day(16)]
    assert f"history.sun.actual ends at {day(15)} 00:00" in found.warnings[0]


@pytest.mark.parametrize("step_minutes", [15, 60])
def test_gaps_of_up_to_an_hour_are_bridged_and_longer_ones_named(step_minutes, tmp_path):
    """Output rises along a line through each day, so that bridges are exact."""
    times = pd.date_range(day(0), periods=96 * 22, freq="15min", tz="UTC", name="time")
    line = 0.3 + (times.hour + times.minute / 60) / 100
    frame = pd.DataFrame({"forecast": line, "actual": line}, times)
    for part, number, first, last in [
        ("actual", 2, "12:15", "12:15"),
        ("actual", 3, "12:30", "13:15"),
        ("forecast", 4, "12:00", "12:45"),
        ("actual", 5, "03:00", "03:00"),
        ("actual", 19, "12:00", "13:00"),
    ]:
        frame.loc[f"{day(number)} {first}" : f"{day(number)} {last}", part] = np.nan
    frame.drop(pd.Timestamp(f"{day(6)} 13:45Z")).to_csv(file := tmp_path / "sun.csv")
    case = from_files(str(file), frame.columns, f"{day(21)}T12:00", "UTC", 2, step_minutes)
    found = capacity(case)
    first_step_kw = 42 + (step_minutes - 15) / 120
    assert found.samples.capacity_kw.tolist() == pytest.approx([first_step_kw] * 19)
    assert (found.history["bridged_gaps"], found.history["skipped_days"]) == (5, [day(19)])
    assert found.warnings == (
        f"history.sun.forecast in {file}: bridged 2 gaps of up to an hour",
        f"history.sun.actual in {file} has no value from {day(19)} 12:00 to {day(19)} 13:15, "
        "which leaves out 1 day",
        f"history.sun.actual in {file}: bridged 3 gaps of up to an hour",
    )


def test_a_bridge_knows_nothing_of_the_day_before_the_bid():
    forecast, actual = steady(20)
    actual[17, 23], actual[18:] = np.nan, 0.1
    found = capacity(roofs(forecast, actual, hour=22))
    assert found.samples.capacity_kw.tolist() == pytest.approx([40] * 18)


@pytest.mark.parametrize("has_blocks", [False, True])
def test_a_backtest_bridges_its_days_too(has_blocks):
    forecast, actual = steady(15)
    forecast[12, 13] = actual[12, 12] = actual[13, 12:14] = np.nan
    case = roofs(forecast, actual)
    found = vppgen.backtest(in_blocks(case) if has_blocks else case, day(12), day(13), workers=1)
    assert found.skipped_days == [day(13)]
    np.testing.assert_allclose(found.table[["offer_kw", "available_kw"]], 40)
    told = " ".join(found.warnings)
    assert f"actual has no value from {day(13)} 12:00 to {day(13)} 14:00" in told
    assert ("forecast: bridged 1 gap" in told, "nothing new" in told) == (True, False)


def test_gaps_that_leave_too_few_days_are_named():
    forecast, actual = steady(20)
    actual[3:, 11:13] = np.nan
    with pytest.raises(vppgen.InputError, match=f"no value from {day(3)} 11:00 .* out 15 days"):
        capacity(roofs(forecast, actual))


def test_a_day_in_may_learns_from_elias_whole_year():
    file = str(real_data("history/elia_ods032_belgium_2023_2025.csv.gz"))
    columns = ("dayahead11hforecast", "measured")
    start, zone = "2024-05-15T00:00", "Europe/Brussels"
    found = facts(from_files(file, columns, start, zone, 24, 15, per="monitoredcapacity"))
    assert (found["days"], found["last_day"]) == (365, "2024-05-13")
    assert (found["skipped_days"], found["outage_days"]) == (["2023-06-22"], [])
    frame = pd.read_csv(file, index_col="datetime")["2023-05-13T22":"2024-05-13T22"]
    empty = frame.measured[frame.dayahead11hforecast.notna()].isna().sum()
    # A period of 24 hours ends before the last hour of the day on which the clocks go back.
    assert found["bridged_gaps"] == empty - 1


def test_a_stored_batch_that_skipped_a_day_with_a_short_gap_keeps_its_offer():
    found = vppgen.collect(ROOT / "tests" / "stored" / "batch-v1-gap").capacity
    assert found.offer_kw == pytest.approx(42.418539)
    assert (found.history["days"], found.history["skipped_days"]) == (14, ["2024-01-06"])
