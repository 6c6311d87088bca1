"""`verify` and `backtest` of days."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr
from scipy.stats import binomtest

import vppgen
from tests.browser import chromium
from tests.days import battery, homes_day, invoked, offers_kw, quick_day, roof_day
from tests.pasts import ZONE, day, roofs, weather
from tests.support import ROOT, behind_a_cable
from tests.tools import require


@pytest.fixture(scope="module")
def roofs_day():
    return quick_day(roof_day(0.2))


def test_verify_finds_each_blocks_true_reliability(roofs_day, tmp_path):
    roofs_day.write(tmp_path)
    flags = ["--samples", 100, "--workers", 1, "--json"]
    found = json.loads(invoked("verify", tmp_path, *flags).stdout)
    for row, least_kw in zip(found["rows"], (20, 50), strict=True):
        risk = ndtr((row["quantity_kw"] / least_kw - 1) / 0.2)
        assert binomtest(row["failures"], row["samples"], risk).pvalue > 0.001
    assert found["consistent"]
    assert [row["start"][11:13] for row in found["rows"]] == ["10", "12"]


def test_verify_names_the_block_that_offers_too_much(roofs_day):
    offers = [own | {"offer_kw": 50 * (own["offer_kw"] > 0)} for own in roofs_day.offers[2:]]
    facts = roofs_day.summary() | {"offers": roofs_day.offers[:2] + offers}
    found = vppgen.verify(replace(roofs_day, _facts=facts), samples=30, workers=1)
    assert (found.table.consistent.tolist(), found.consistent) == ([True, False], False)
    with pytest.raises(vppgen.InputError, match="takes no quantity"):
        vppgen.verify(roofs_day, 5)


@pytest.mark.slow
def test_homes_hold_their_offers_all_day():
    found = vppgen.verify(quick_day(homes_day(4, 0, 24), samples=400), samples=400, workers=1)
    assert found.consistent
    assert found.table.quantity_kw.min() > 0


def test_step_by_step_loses_only_where_a_store_acts_on_a_forecast(roofs_day):
    case = roof_day(0.2, direction="down") | {"batteries": [battery(100, 50)]}
    case["uncertainty"]["generation"]["correlation_hours"] = 0
    without, with_store = (
        [row["rolling"]["mean_loss"] for row in found.rows]
        for own in (roofs_day, quick_day(case))
        for found in [vppgen.verify(own, samples=8, rolling=True, workers=1)]
    )
    assert without == [0, 0]
    assert 0 < max(with_store) < 0.5


@pytest.mark.slow
def test_each_block_goes_through_an_ac_power_flow():
    pytest.importorskip("pandapower")
    case = roof_day(0.1) | {"network": behind_a_cable(200, 0.01)["network"]}
    found = vppgen.verify(quick_day(case), samples=20, ac=True, ac_samples=1, workers=1)
    for row in found.rows:
        assert 1 < row["ac"]["max_voltage_pu"] < 1.01
        assert row["ac"]["max_swing_error"] < 0.02


def with_blocks(case, **product):
    case["product"] |= {"block_hours": 2} | product
    return case


def stored_roofs(forecast, actual, number=15):
    case = roofs(forecast, actual, number, hours=4, direction="both", batteries=[battery(20, 10)])
    return with_blocks(case, sustain_minutes=60) | {"market": {"price_per_mwh": [50, 20, 70, 90]}}


def test_a_backtest_offers_what_day_would_have_and_knows_no_future():
    forecast, actual = weather(17)
    found = vppgen.backtest(stored_roofs(forecast, actual), day(13), day(13), workers=1)
    actual[12:] *= 0.3
    blind = stored_roofs(forecast, actual, 13)
    expected_kw = offers_kw(vppgen.day(blind, steps=1, price_samples=2, workers=1))
    darker = vppgen.backtest(stored_roofs(forecast, actual), day(13), day(13), workers=1)
    assert found.table.offer_kw.tolist() == darker.table.offer_kw.tolist() == expected_kw
    assert darker.table.available_kw.sum() < found.table.available_kw.sum()


def test_a_stored_backtest_of_days_comes_out_again():
    folder = ROOT / "tests" / "stored" / "backtest-v1-day"
    stored = json.loads((folder / "backtest.json").read_text())
    found = vppgen.backtest(folder / "case.json", day(12), day(13), workers=1).summary()
    assert stored.keys() <= found.keys()
    for old, new in zip(stored["rows"], found["rows"], strict=True):
        for key, value in old.items():
            # Today's plan may hold a little more.
            assert 0.99 * value <= new[key] <= 1.05 * value if "_kw" in key else new[key] == value


@pytest.fixture(scope="module")
def walked(tmp_path_factory):
    """50 kW are forecast and come, but for 20 kW at 15:00 on day 13, and a gap on day 12."""
    results = tmp_path_factory.mktemp("results") / "afrr.csv"
    results.write_text(
        "DATE_FROM;PRODUCT;GERMANY_AVERAGE_CAPACITY_PRICE_[(EUR/MW)/h]\n"
        "14.01.2024;POS_12_16;99\n14.01.2024;NEG_12_16;10\n"
        "14.01.2024;POS_16_20;99\n14.01.2024;NEG_16_20;20\n"
    )
    actual = np.full((14, 24), 0.5)
    actual[12, 13:15], actual[13, 15] = np.nan, 0.2
    case = roofs(np.full(14, 0.5), actual, hours=8, direction="both", zone=ZONE)
    case = with_blocks(case, block_hours=4) | {"market": {"price_per_mwh": 60}}
    return vppgen.backtest(case, day(11), day(13), results=results, rolling=True, workers=1)


def test_rows_skipped_days_and_revenue(walked):
    assert walked.table.direction.tolist() == ["up", "down"] * 4
    assert walked.skipped_days == [day(12)]
    assert walked.table.offer_kw.tolist() == [0, 50] * 4
    assert walked.table.available_kw.tolist() == pytest.approx([0, 50] * 3 + [0, 20])
    assert (walked.periods, walked.failures, walked.share_of_time) == (4, 1, 15 / 16)
    assert [walked.revenue[key] for key in ("earned", "hindsight")] == pytest.approx([2, 3.6])


@pytest.mark.slow
def test_the_report_of_days_fits_a_phone(walked, tmp_path):
    walked.write(tmp_path)
    require("chromium")
    with chromium(tmp_path / "profile") as tab:
        tab.open(tmp_path / "backtest.html", 360)
        assert tab.value("document.documentElement.scrollWidth") <= 360
        assert "held in 3 of 4 periods" in tab.value("document.body.innerText")


def test_one_bad_day_is_one_failure_of_the_promise_however_many_blocks_it_has():
    case = with_blocks(roofs(np.full(14, 0.5), [0.5] * 13 + [0.1], hours=3), block_hours=1)
    found = vppgen.backtest(case, day(12), day(13), workers=1)
    assert (found.periods, found.failures, found.consistent) == (6, 3, True)
    (level,) = (own for own in found.levels if own["promised"] == 0.9)
    exact = binomtest(1, 2).proportion_ci()
    assert (level["lower_bound"], level["upper_bound"]) == pytest.approx(tuple(exact))


def german_roofs(number, **clock):
    by_hour = np.tile(np.linspace(0.3, 0.53, 24), (number + 3, 1))
    by_hour[: number - 16] = np.nan
    case = roofs(by_hour, by_hour, number, **clock)
    case["product"] = {"preset": "de-afrr", "direction": "down", "reliability": 0.9}
    case["product"]["start"] = case["time"]["start"]
    return case


@pytest.mark.parametrize(
    ("own_day", "changing_day", "hours"),
    [
        (90, 90, 3),
        *(pytest.param(*own, marks=pytest.mark.slow) for own in [(88, 90, 3), (302, 300, 5)]),
    ],
)
def test_a_backtest_has_days_of_23_and_25_hours(own_day, changing_day, hours):
    case = german_roofs(own_day, hour=0, zone=ZONE)
    table = vppgen.backtest(case, day(changing_day - 1), day(changing_day), workers=1).table
    start, end = (pd.to_datetime(table[key], utc=True) for key in ("start", "end"))
    assert ((end - start) / pd.Timedelta(hours=1)).tolist() == [4] * 6 + [hours] + [4] * 5
    # The sun rises with the hour in UTC, until midnight.
    least_kw = [
        30 + min(pd.date_range(*span, freq="h", inclusive="left").hour)
        for span in zip(start, end, strict=True)
    ]
    assert table.available_kw.tolist() == pytest.approx(least_kw)
    assert table.offer_kw.tolist() == pytest.approx(least_kw, abs=1e-3)


@pytest.mark.parametrize("hour", [15, 19], ids=["two blocks", "one"])
def test_days_whose_blocks_would_miss_the_markets_are_skipped(hour):
    case = german_roofs(89, hour=hour, zone="UTC")
    found = vppgen.backtest(case, day(89), day(90), workers=1)
    assert "the blocks miss the market's" in found.skipped_because[day(90)]
