"""A day of operation against the matrix, closed forms, and its own trace integrated by hand."""

import pickle
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np
import pytest

from tests.days import AFRR, FCR, battery, homes_day, selling, short_day
from tests.operation.plants import dispatched, pump
from tests.pasts import commuters, day as past_day, depot
from tests.support import real_data
from vppgen.case.uncertainty import Sample
from vppgen.model.schedule import schedule_table
from vppgen.operation.delivery import operate
from vppgen.readers.signals import Signal, read_signal

START = datetime.fromisoformat("2025-06-02T00:00+02:00")
LOSSY = {"charge_efficiency": 0.95, "discharge_efficiency": 0.9, "cost_per_mwh": 4}


def signal(values, step_s=1.0, start=START):
    times_s = start.timestamp() + step_s * np.arange(len(values))
    values, no_gaps = np.array(values, float), np.empty((2, 0))
    return Signal(times_s[0], times_s[-1] + step_s, times_s, values, no_gaps, step_s)


def operated(planned, signals, carried=None, **sample):
    plant, dispatch = planned
    actual = plant.space.single(Sample(**sample) if sample else plant.usual_sample)
    return operate(plant, dispatch, actual, signals, carried, trace=True)


def hours_of(day):
    return np.diff(day.trace["time"], append=day.carried.end_s) / 3600


def levels_kwh(day, charge_efficiency=1.0, discharge_efficiency=1.0):
    power_kw = day.trace["batteries/store"]
    fall_kw = np.where(power_kw > 0, power_kw / discharge_efficiency, power_kw * charge_efficiency)
    return day.stored_kwh[0] - np.cumsum(fall_kw * hours_of(day))


def lone_store(products, awarded_kw, store, hours=4, start=START, **more):
    case = selling(products, hours, batteries=[store], **more)
    case["time"]["start"] = case["product"]["start"] = start.isoformat()
    return dispatched(case, awarded_kw)


@pytest.mark.parametrize("step_s", [None, 10.0])
def test_with_no_call_a_pool_does_what_the_matrix_says(step_s):
    case = homes_day(4, sustain_minutes=30) | {"uncertainty": {}}
    plant, dispatch = planned = dispatched(case, 2)
    start = plant.period.timeline.edge(0)
    day = operated(planned, {"reserve": signal(np.zeros(2160), step_s, start)} if step_s else {})
    assert len(day.trace["time"]) == (2160 if step_s else 6)
    assert (day.missed_kwh, day.traded_kwh, day.called_kwh) == (0, 0, 0)
    assert day.available_s == day.awarded_s == 6 * 3600
    cost = plant.program.objectives["cost"].at(plant.parameters_of(Sample())) @ dispatch.x
    assert day.device_cost - day.energy_revenue == pytest.approx(cost)
    schedule = schedule_table(plant, dispatch.x).query("state == 'disp'")
    carried = dict(zip(day.carried.keys, day.carried.levels, strict=True))
    assert {"heat_pumps", "ev_sessions", "batteries"} < set(schedule["table"])
    for (table, name), rows in schedule.groupby(["table", "id"]):
        powers_kw = day.trace["export_kw" if table == "pcc" else f"{table}/{name}"]
        assert powers_kw.reshape(6, -1).mean(axis=1) == pytest.approx(rows["p_kw"], abs=1e-5)
        if column := {"batteries": "energy_kwh", "heat_pumps": "temperature_c"}.get(table):
            assert carried[f"{table}/{name}"] == pytest.approx(rows[column].iloc[-1], abs=1e-5)


def test_the_trace_gives_the_levels_and_the_money():
    prices = np.array([40, 90, 60, 20])
    product = AFRR | {"activation_price_per_mwh": {"up": 200, "down": -30}, "sustain_minutes": 15}
    store, market = battery(40, 30) | LOSSY, {"price_per_mwh": prices.tolist()}
    shares = np.sin(np.arange(3600) / 500 + np.random.default_rng(1).normal(0, 0.2, 3600))
    shares[100:130] = np.nan
    day = operated(lone_store([product], 25, store, market=market), {"afrr": signal(shares, 4.0)})
    day = pickle.loads(pickle.dumps(day))
    trace, hours, levels = day.trace, hours_of(day), levels_kwh(day, 0.95, 0.9)
    assert trace["called_kw"] == pytest.approx(25 * np.nan_to_num(shares))
    assert levels[-1] == pytest.approx(day.stored_kwh[1])
    assert np.abs(levels - 20).max() == pytest.approx(20)
    given_kw = trace["export_kw"] - trace["baseline_kw"]
    assert day.missed_kwh == pytest.approx(np.abs(given_kw - trace["called_kw"]) @ hours)
    assert min(day.missed_kwh, day.traded_kwh) > 0
    assert day.gap_s == 120
    energy = (trace["baseline_kw"] * prices.repeat(900)) @ hours / 1000
    activation = (given_kw * np.where(given_kw > 0, 200, -30)) @ hours / 1000
    wear = 4 * np.abs(trace["export_kw"]) @ hours / 1000
    money = day.energy_revenue, day.activation_revenue, day.device_cost
    assert money == pytest.approx((energy, activation, wear))
    by_hour = (np.abs(given_kw - trace["called_kw"]) * hours).reshape(4, -1).sum(axis=1)
    assert day.worst_hour.start_s == START.timestamp() + 3600 * by_hour.argmax()
    assert day.worst_hour.score[0] == pytest.approx(by_hour.max())


def test_a_store_that_runs_empty_misses_the_rest_and_is_unavailable():
    product = FCR | {"signal": 0, "power_ratio": 1, "least_minutes": 15}
    day = operated(lone_store([product], 30, battery(60, 30)), {"fcr": signal(np.ones(14_400))})
    # No power is free to restore it. It lasts an hour, of which the last quarter counts in part.
    assert (day.called_kwh, day.missed_kwh, day.traded_kwh) == pytest.approx((120, 90, 0))
    assert day.available_s == pytest.approx(2700, abs=10)
    assert day.unavailable_share == pytest.approx([(3 + 0.25 / 2) / 4], abs=1e-3)


def test_a_signal_changes_nothing_before_it_nor_the_baseline_within_the_notice():
    starts = START - timedelta(hours=4), START
    store = battery(60, 40) | LOSSY
    days = [lone_store([FCR], 20, store, start=start) for start in starts]
    shares, traces = np.random.default_rng(2).normal(0, 0.2, 2880).clip(-1, 1), []
    changed = 1270
    for later in (shares[changed:], -np.ones(2880 - changed)):
        signals = {"fcr": signal(np.append(shares[:changed], later), 10.0, starts[0])}
        first = operated(days[0], signals)
        second = operated(days[1], signals, first.carried)
        assert second.stored_kwh[0] == first.stored_kwh[1]
        traces.append(
            {name: np.append(first.trace[name], second.trace[name]) for name in first.trace}
        )
    # The next quarter hour begins at 1350, and the notice ends after midnight.
    for name, differs in (("export_kw", changed), ("baseline_kw", 1350 + 180)):
        assert np.flatnonzero(traces[0][name] != traces[1][name])[0] == differs


def test_a_level_that_was_handed_on_is_restored_within_the_free_power():
    days = [
        lone_store([FCR], 20, battery(100, 30), start=START + timedelta(hours=at)) for at in (-4, 0)
    ]
    signals = {
        "fcr": signal(
            np.append(np.zeros(15), [1, *np.zeros(16)]), 900.0, START - timedelta(hours=4)
        )
    }
    second = operated(days[1], signals, operated(days[0], signals).carried)
    plain = operated(days[1], signals)
    change_kw = second.trace["baseline_kw"] - plain.trace["baseline_kw"]
    assert second.stored_kwh[0] == pytest.approx(45)
    assert not change_kw[:2].any()
    assert change_kw.sum() / 4 == pytest.approx(-second.traded_kwh)
    assert abs(second.stored_kwh[1] - 50) < 4
    assert np.abs(second.trace["baseline_kw"]).max() <= 10 + 1e-6


@pytest.fixture(scope="module")
def fully_sold():
    """It has exactly the power and the energy that FCR-N asks."""
    return lone_store([{"preset": "se-fcr-n"}], 1000, battery(2000, 1340))


def test_the_nordic_shift_begins_at_its_threshold_and_only_within_the_band(fully_sold):
    calm = operated(fully_sold, {"se-fcr-n": signal(np.full(1440, 50), 10.0)})
    assert (calm.traded_kwh, calm.available_s) == (0, 14_400)
    day = operated(fully_sold, {"se-fcr-n": signal([49.85] * 2400 + [50] * 12_000)})
    baseline_kw = day.trace["baseline_kw"]
    assert baseline_kw[[2400, 2550, 2700, 3000]] == pytest.approx([0, -170, -340, -340])
    # It ends at 57.5 minutes, and fades out.
    assert day.stored_kwh[1] == pytest.approx(1000 * 57.5 / 60 + 340 * 150 / 3600, abs=1.5)
    assert (day.missed_kwh, day.available_s) == (0, 14_400)


def test_in_the_alert_state_the_reference_is_the_mean_frequency(fully_sold):
    day = operated(fully_sold, {"se-fcr-n": signal(np.full(14_400, 49.85))})
    assert day.available_s == pytest.approx(55 * 60, abs=10)
    assert day.stored_kwh[1] == pytest.approx(1000 * 5 / 60, abs=3)
    assert day.unavailable_share == pytest.approx([5 / 60, 1, 1, 1], abs=0.003)
    assert day.missed_kwh == pytest.approx(3000 + day.stored_kwh[1])


def charging_for_headroom(awarded_kw, first_kwh):
    """An hour in which it must charge at 500 kW, as it has sold 500 kW more upward than it has.
    It begins with `first_kwh`, where its plan has 1,500."""
    store = battery(4000, 1000) | {"soc_initial": 0.375, "soc_final": 0.5}
    products = [{"preset": "se-fcr-n"}, {"preset": "se-fcr-d"}]
    planned = lone_store(products, awarded_kw, store, 1)
    signals = dict.fromkeys(("se-fcr-n", "se-fcr-d"), signal(np.full(360, 50), 10.0))
    carried = replace(operated(planned, signals).carried, levels=np.array([first_kwh]))
    return operated(planned, signals, carried)


def test_a_nordic_baseline_stops_charging_a_full_store_and_the_awards_lose_that_power():
    day = charging_for_headroom([0, 1500, 0], 3750)
    assert day.trace["baseline_kw"] == pytest.approx(np.repeat([-500, 0], 180), abs=1e-3)
    assert (day.missed_kwh, day.available_s) == pytest.approx((0, 1800))
    # A third is missing for half the time. A lack of power is no alert state.
    assert day.unavailable_share == pytest.approx([0, 1 / 6, 0])


def test_the_nordic_states_foresee_the_schedule_and_the_alert_state_stops_it():
    day = charging_for_headroom([300, 1098, 0], 3650)
    # 350 kWh would last the call for over an hour, but not for 30 minutes beside the schedule.
    assert day.trace["baseline_kw"][30] == pytest.approx(-500 + 0.34 * 300)
    assert levels_kwh(day).max() == pytest.approx(4000 - 300 * 5 / 60, abs=2)
    assert day.missed_kwh == 0


def test_the_baseline_follows_the_real_sun_and_an_offline_meter_stands_still():
    roofs = [{"id": name, "bus": name, "p_nom_kw": 100, "profile": 0.5} for name in "ab"]
    offline = {"distribution": "uniform", "low": 0, "high": 1e-6}
    tables = {"generators": roofs, "meters": [{"id": "a", "export_limit_kw": 55}]}
    case = short_day(tables | {"uncertainty": {"offline": offline}}, direction="down")
    planned = dispatched(case, 10)
    signals = {"reserve": signal([-1] * 4, 3600.0, planned[0].period.timeline.edge(0))}
    day = operated(planned, signals, generation=0.2, offline_meters=("b",))
    found = [day.trace[name] for name in ("baseline_kw", "generators/a", "generators/b")]
    assert found == pytest.approx(np.outer([115, 45, 60], np.ones(4)))
    assert (day.missed_kwh, day.energy_revenue) == pytest.approx((0, 4 * 115 * 0.06))


def test_a_building_stays_within_its_comfort_and_an_on_off_pump_on_or_off():
    tables = {"heat_pumps": [pump(p_min_kw=1, capacitance_kwh_per_k=5)]}
    planned = dispatched(short_day(tables, direction="down", sustain_minutes=5), 1)
    start = planned[0].period.timeline.edge(0)
    day = operated(planned, {"reserve": signal(-np.ones(1440), 10.0, start)}, temperature=10.0)
    powers_kw, indoor_c = day.trace["heat_pumps/pump"], [21.0]
    assert ((powers_kw < 1e-6) | (powers_kw > 1 - 1e-6)).all()
    for of_step in powers_kw.reshape(4, -1):
        indoor_c += list(indoor_c[-1] + np.cumsum(3 * of_step + (15 - indoor_c[-1]) / 5) / 5 / 360)
    assert 22 - 1 * 3 / 5 / 360 < max(indoor_c) <= 22  # Within one switch of the limit.
    assert day.carried.levels == pytest.approx([indoor_c[-1]])
    assert day.missed_kwh > 0


def test_a_car_makes_up_on_the_next_day_what_a_call_took():
    stay = {"arrival": "2025-06-01T20:00+02:00", "departure": "2025-06-02T03:30+02:00"}
    product = AFRR | {"direction": "up", "sustain_minutes": 15}
    drawn_kwh, carried = 0.0, None
    for hours, name, awarded_kw in ((-4, "evening", 2), (0, "morning", 0)):
        car = {"id": name, "bus": "pool", "energy_kwh": 30, "p_charge_kw": 11} | stay
        case = selling([product], 4, ev_sessions=[car])
        start = START + timedelta(hours=hours)
        case["time"]["start"] = case["product"]["start"] = start.isoformat()
        day = operated(
            dispatched(case, awarded_kw), {"afrr": signal(np.ones(240), 60.0, start)}, carried
        )
        drawn_kwh -= day.trace[f"ev_sessions/{name}"] @ hours_of(day)
        carried = day.carried
        assert hours == 0 or carried.levels[0] < -0.5
    assert drawn_kwh == pytest.approx(30)


def test_the_real_cars_of_a_fleet_get_their_energy_whatever_is_called():
    case = depot(commuters([4] * 40 + [2] + [4] * 20), 61, hour=0, hours=24, direction="up")
    case["product"]["sustain_minutes"] = 15
    plant, _ = planned = dispatched(case, 0)
    planned = plant, replace(planned[1], awarded_kw=np.full(1, 50.0))
    signals = {"reserve": signal(np.ones(1440), 60.0, plant.period.timeline.edge(0))}
    calm, called = (operated(planned, each, fleet_day=past_day(40)) for each in ({}, signals))
    drawn_kwh = [-each.trace["export_kw"] @ hours_of(each) for each in (calm, called)]
    assert drawn_kwh == pytest.approx([2 * commuters([1])[0]["energy_kwh"]] * 2)
    assert (calm.missed_kwh, calm.traded_kwh, called.carried.keys) == (0, 0, ())
    assert (called.trace["export_kw"] - called.trace["baseline_kw"]).max() > 1


@pytest.mark.parametrize(
    ("presets", "awarded_kw", "file", "start"),
    [
        (
            ["de-fcr"],
            2000,
            {"file": "continental_2024_1s.npz", "step_seconds": 1, "factor": 0.001, "offset": 50},
            "2024-01-10",
        ),
        (
            ["se-fcr-n", "se-fcr-d"],
            600,
            {"file": "nordic_statnett_1s_2015-01-01_2015-01-11.csv.gz"},
            "2015-01-04",
        ),
    ],
)
def test_a_battery_gets_through_a_real_day(presets, awarded_kw, file, start):
    frequency = file | {"file": str(real_data("signals/" + file["file"]))}
    start = datetime.fromisoformat(start + "T00:00+01:00")
    store = battery(2300, 2500) | {"soc_min": 0.05, "soc_max": 0.95}
    store |= {"charge_efficiency": 0.95, "discharge_efficiency": 0.95}
    products = [{"preset": name} for name in presets]
    planned = lone_store(
        products, awarded_kw, store, 24, start, frequency=frequency, market={"price_per_mwh": 60}
    )
    case = planned[0].case
    read = read_signal(case.frequency, case, "frequency", start, start + timedelta(days=1))
    day = operated(planned, dict.fromkeys(presets, read))
    levels = levels_kwh(day, 0.95, 0.95)
    assert (levels.min() > 115, levels.max() < 2185, day.missed_kwh) == (True, True, 0)
    assert day.called_kwh > 2000
    assert day.available_s > 0.98 * day.awarded_s
