"""Backtests and decisions step by step, against closed forms."""

import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binomtest

import vppgen
from tests.browser import chromium
from tests.pasts import ZONE, commuters, day, depot, plain_case, roofs, series, weather
from tests.support import command, real_data, solar_plant
from tests.tools import require


@pytest.fixture(scope="module")
def walked():
    forecast, actual = weather(130)
    actual[50, 13:15], actual[60], actual[70, 2] = np.nan, 0.0, np.nan
    case = roofs(forecast, actual)
    return case, 100 * actual[:, 12:14], vppgen.backtest(case, day(5), day(129), workers=1)


def test_rows_are_the_offers_of_capacity_and_the_days_as_they_were(walked):
    case, output_kw, found = walked
    assert found.skipped_days == [*map(day, range(5, 10)), day(50)]
    assert "too short" in found.warnings[0]
    table, output_kw = found.table, np.delete(output_kw, [*range(10), 50], axis=0)
    np.testing.assert_allclose(table.available_kw, output_kw.min(axis=1), atol=1e-8)
    for row in found.rows[::25]:
        moved = vppgen.load_case(case, {"time.start": row["start"], "product.start": row["start"]})
        assert row["offer_kw"] == pytest.approx(vppgen.estimate_capacity(moved, workers=1).offer_kw)
    holds, is_offered = table.offer_kw.to_numpy()[:, None] <= output_kw, table.offer_kw > 0
    assert table.held.tolist() == holds.all(axis=1).tolist()
    assert (found.periods, found.failures) == (is_offered.sum(), (~table.held).sum())
    assert found.share_of_time == pytest.approx(holds[is_offered].mean())
    assert found.offered_share == pytest.approx(table.offer_kw.sum() / table.available_kw.sum())
    assert (found.consistent, found.passes_danish_test) == (True, True)
    for level in found.levels[:3]:
        exact = binomtest(level["periods"] - level["failures"], level["periods"]).proportion_ci()
        assert (level["lower_bound"], level["upper_bound"]) == pytest.approx(tuple(exact))


def test_workers_and_saved_days_give_the_same_answer(walked, tmp_path):
    case, _, found = walked
    arguments, told = (case, day(105), day(129)), []
    with ThreadPoolExecutor(2) as executor:
        first = vppgen.backtest(*arguments, executor=executor, work_folder=tmp_path)
    assert first.rows == found.rows[-25:]
    again = vppgen.backtest(
        *arguments, workers=1, work_folder=tmp_path, progress=lambda *own: told.append(own)
    )
    assert (again.rows, told) == (first.rows, [("backtest", 25, 25)])


def test_the_report_fits_a_phone(walked, tmp_path):
    found = walked[2]
    found.write(tmp_path)
    assert pd.read_csv(tmp_path / "backtest.csv").held.sum() == len(found.rows) - found.failures
    require("chromium")
    with chromium(tmp_path / "profile") as tab:
        tab.open(tmp_path / "backtest.html", 360)
        assert tab.value("document.documentElement.scrollWidth") <= 360
        assert tab.value("document.querySelectorAll('figure svg').length") == 2
        assert "Denmark" in tab.value("document.body.innerText")


def test_the_period_follows_the_local_clock():
    """On day 90 the clocks skip from 02:00 to 03:00."""
    by_hour = np.tile(np.linspace(0.3, 0.53, 24), (95, 1))
    for hour, starts, available_kw in (
        (12, ["12:00:00+01:00", "12:00:00+02:00"], [41, 40]),
        (2, ["02:00:00+01:00"], [31]),
    ):
        found = vppgen.backtest(
            roofs(by_hour, by_hour, hour=hour, zone=ZONE), day(89), day(90), workers=1
        )
        assert [row["start"][11:] for row in found.rows] == starts
        assert found.table.available_kw.tolist() == pytest.approx(available_kw)
    assert found.skipped_days == [day(90)]


def test_a_fleets_empty_day_has_its_row():
    counts = [4] * 60
    counts[57] = 0
    found = vppgen.backtest(depot(commuters(counts), 0), day(56), day(58), workers=1)
    assert found.table[["offer_kw", "available_kw"]].values.tolist() == [[8, 8], [8, 0], [8, 8]]
    assert (found.failures, found.passes_danish_test) == (1, None)


def test_the_end_of_a_log_is_named():
    found = vppgen.backtest(depot(commuters([4] * 60), 0), day(59), day(68), workers=1)
    assert found.skipped_days == [*map(day, range(60, 69))]
    assert f"the log of depot ends on {day(59)}" in " ".join(found.warnings)


def test_other_series_move_with_the_day_if_they_can():
    case = roofs(np.full(30, 0.5), np.full(30, 0.5), 25)
    times = pd.date_range(day(0), periods=30, freq="D", tz="UTC")
    stamped = pd.Series(np.arange(30) / 100, times)
    case["generators"] += [
        {"id": "mill", "bus": "pool", "p_nom_kw": 100, "profile": stamped},
        {"id": "brook", "bus": "pool", "p_nom_kw": 10, "profile": [0.5, 0.7]},
    ]
    found = vppgen.backtest(case, day(20), day(22), workers=1)
    assert found.table.offer_kw.tolist() == found.table.available_kw.tolist() == [75, 76, 77]
    assert found.warnings[0].startswith("generators.brook.profile: taken on every day")
    assert vppgen.backtest(case, day(24), day(25), workers=1).table.offer_kw.tolist() == [79, 80]


def surprised_battery():
    """The forecast is 20 and then 40 kW of sun. On the last day, 20 and 10 come."""
    forecast = np.zeros((30, 24))
    forecast[:, 12:14] = 0.2, 0.4
    actual = forecast.copy()
    actual[29, 12:14] = 0.2, 0.1
    store = {"id": "store", "bus": "pool", "capacity_kwh": 100, "p_charge_kw": 50}
    store |= {"p_discharge_kw": 50, "charge_efficiency": 1, "discharge_efficiency": 1}
    return roofs(forecast, actual, batteries=[store])


def test_deciding_step_by_step_loses_what_the_battery_did_for_the_forecast():
    """With foresight it evens out 20 and 10 kW. Without, it has moved 10 kWh the wrong way."""
    foreseen, rolled = (
        vppgen.backtest(surprised_battery(), day(28), day(29), rolling=own, workers=1)
        for own in (False, True)
    )
    assert foreseen.table.available_kw.tolist() == pytest.approx([30, 15])
    assert rolled.table.available_kw.tolist() == pytest.approx([30, 0], abs=1e-4)
    assert rolled.rolling["mean_loss"] == pytest.approx(1 / 3, abs=1e-4)
    assert foreseen.table.share_of_time.tolist() == rolled.table.share_of_time.tolist() == [1, 0.5]


def test_verify_step_by_step():
    """A lossless battery makes g the mean of two steps' output. Not knowing the second, it is the
    least of m and e₂ + m, where m is the mean of the first and the forecast."""
    case = solar_plant(batteries=surprised_battery()["batteries"])
    error = {"distribution": "normal", "std": 0.2, "correlation_hours": 0}
    case["uncertainty"] = {"generation": error}
    first, second = np.random.default_rng(1).normal(0, 10, (2, 100_000))
    foreseen_kw, rolled_kw = 50 + (first + second) / 2, 50 + first / 2 + second.clip(max=0)
    found = vppgen.verify(case, 42, samples=400, rolling=True, workers=1)
    assert found.failures / 400 == pytest.approx((rolled_kw < 42).mean(), abs=0.06)
    assert (
        found.rolling["failures_with_foresight"]
        == vppgen.verify(case, 42, samples=400, workers=1).failures
    )
    assert found.rolling["mean_loss"] == pytest.approx(
        1 - rolled_kw.mean() / foreseen_kw.mean(), abs=0.01
    )


def test_a_fleet_step_by_step_knows_its_cars_once_they_have_come():
    case = depot(commuters([4] * 40), 0, hours=3)
    found = vppgen.backtest(case, day(36), day(37), rolling=True, workers=1)
    assert found.table.available_kw.tolist() == pytest.approx([8, 8], abs=1e-4)
    assert found.failures == 0


RESULTS = {
    "afrr.csv": "DATE_FROM;PRODUCT;GERMANY_AVERAGE_CAPACITY_PRICE_[(EUR/MW)/h]\n"
    "29.01.2024;POS_12_16;99,5\n29.01.2024;NEG_12_16;12,5\n",
    "denmark.csv": "HourUTC,HourDK,aFRR_DownCapPriceDKK,aFRR_DownCapPriceEUR\n"
    "2024-01-29T13:00,2024-01-29T14:00,1,15\n2024-01-29T12:00,2024-01-29T13:00,1,10\n",
    "titled.csv": "Our prices,,\ntime,price,\n2024-01-29T12:00Z,10,\n2024-01-29T13:00Z,15,\n",
    "plain.csv": "time,price\n2024-01-29T12:00Z,10\n2024-01-29T13:00Z,15\n",
}


@pytest.mark.parametrize("name", RESULTS)
def test_revenue(name, tmp_path):
    (tmp_path / name).write_text(RESULTS[name])
    case = roofs(np.full(30, 0.5), [0.5] * 28 + [0.8] * 2)
    found = vppgen.backtest(case, day(27), day(28), results=tmp_path / name, workers=1)
    assert [found.revenue[key] for key in ("earned", "hindsight")] == pytest.approx([1.25, 2])
    assert "leaves out 1 days" in found.warnings[0]
    with pytest.raises(vppgen.InputError, match="no price for any of these days"):
        vppgen.backtest(case, day(20), day(21), results=tmp_path / name)


@pytest.mark.parametrize(
    ("power_kw", "output", "earned_kw", "hindsight_kw"),
    [(3400, 0.8, 1000, 2000), (3400, 0.4, 1000, 1000), (3400, 0.2, 0, 0), (100, 0.8, 0, 0)],
)
def test_revenue_counts_whole_bids(power_kw, output, earned_kw, hindsight_kw, tmp_path):
    """Half the power is offered. Its whole MW are paid if they are there, even if no more is."""
    stamps = pd.date_range(day(28), periods=24, freq="h", tz="UTC")
    pd.DataFrame({"time": stamps, "price": 10.0}).to_csv(tmp_path / "results.csv", index=False)
    case = roofs(np.full(29, 0.5), [0.5] * 28 + [output], hour=11, hours=4)
    case["generators"][0]["p_nom_kw"], case["product"]["preset"] = power_kw, "de-afrr"
    found = vppgen.backtest(case, day(28), day(28), results=tmp_path / "results.csv", workers=1)
    assert found.rows[0]["offer_kw"] == pytest.approx(power_kw / 2)
    money = [found.revenue[key] for key in ("earned", "hindsight")]
    assert money == pytest.approx([0.04 * earned_kw, 0.04 * hindsight_kw])


@pytest.mark.parametrize(
    ("file", "direction", "start", "price"),
    [
        (
            "RESULT_OVERVIEW_CAPACITY_MARKET_aFRR_2024-01-01_2024-08-31.xlsx",
            "up",
            "2024-01-01T04",
            4.67,
        ),
        ("regelleistung_fcr_2024.csv.gz", "symmetric", "2024-01-01T04", 104.4 / 4),
        ("energinet_fcr_dk2_2021.csv.gz", "symmetric", "2021-12-31T23", 61.24),
        ("energinet_afrr_dk2_2024-10.csv", "down", "2024-11-06T22", 9.85),
    ],
)
def test_real_auction_results(file, direction, start, price):
    case = roofs(np.full(30, 0.5), np.full(30, 0.5), hours=1, zone=ZONE, direction=direction)
    case["time"]["start"] = case["product"]["start"] = f"{start}:00"
    begin = (pd.Timestamp(start) - pd.Timedelta(days=20)).isoformat()
    case["history"]["sun"] = dict.fromkeys(
        ("forecast", "actual"), series([0.5] * 30) | {"start": begin}
    )
    results = real_data(f"reserve-prices/{file}")
    found = vppgen.backtest(case, start[:10], start[:10], results=results, workers=1)
    assert found.rows[0]["price_per_mw_h"] == pytest.approx(price)


@pytest.mark.parametrize(
    ("case", "first", "last", "cause"),
    [
        (plain_case(0), day(0), day(1), "what really happened"),
        (roofs(*weather(20)), day(9), day(8), "from 1 to 20,000 days"),
        (roofs(*weather(20)), "May", day(8), "must be a date"),
        (roofs(*weather(20)), day(0), day(8), "too short, with 0 usable days"),
        (depot(commuters([1] * 30), 0), day(90), day(91), "log of depot ends on 2024-01-30"),
    ],
)
def test_bad_input(case, first, last, cause):
    with pytest.raises(vppgen.InputError, match=cause):
        vppgen.backtest(case, first, last)


def test_the_example_on_the_command_line(tmp_path):
    assert command("init", ".", "--example", "history", cwd=tmp_path).returncode == 0
    days = ["--from", "2025-05-10", "--to", "2025-05-31"]
    result = command("backtest", "case.json", *days, "--workers", 2, "--json", cwd=tmp_path)
    summary = json.loads(result.stdout)
    assert (summary["name"], len(summary["rows"]), result.stderr) == ("synthetic history", 22, "")
    assert summary == json.loads((tmp_path / "case.out" / "backtest.json").read_text())
