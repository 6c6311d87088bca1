"""Prices that are learnt from past auctions."""

import numpy as np
import pandas as pd
import pytest

import vppgen
from tests.auctions import ZONE, auctions, hourly, selling
from tests.support import command
from vppgen.case.fields import case_json
from vppgen.readers.loading import case_and_notes


def noisy(times):
    return np.random.default_rng(0).lognormal(3, 0.3, len(times))


@pytest.mark.parametrize(
    ("preset", "start", "hours"),
    [
        ("de-fcr", "2025-03-03T00:00", 24),
        ("de-fcr", "2025-03-03T12:00", 24),
        ("de-fcr", "2025-03-30T00:00", 23),
        ("de-fcr", "2025-03-31T00:00", 24),
        ("se-fcr-n", "2025-10-26T00:00", 25),
        ("se-fcr-n", "2025-10-27T00:00", 24),
    ],
)
def test_only_earlier_days_count_and_all_of_the_last(preset, start, hours):
    prices = hourly(noisy, pd.Timestamp(start[:10]) - pd.Timedelta(days=20))
    midnight = pd.Timestamp(start[:10], tz=ZONE)

    def learnt(changed_from):
        changed = prices.where(prices.index < changed_from, 500.0)
        case = selling(
            preset, changed[: midnight + pd.Timedelta(days=3)], start, duration_hours=hours
        )
        return [auction.results.tolist() for auction in auctions(case)]

    known = learnt(prices.index[-1])
    assert learnt(midnight) == known != learnt(midnight - pd.Timedelta(hours=1))


@pytest.mark.parametrize("day", ["2025-03-30", "2025-03-31", "2025-10-26", "2025-10-27"])
def test_prices_that_repeat_by_the_clock_are_expected_again(day):
    prices = hourly(
        lambda times: 10 * (times.hour // 4) - 10, pd.Timestamp(day) - pd.Timedelta(days=9), day
    )
    found = auctions(selling("de-fcr", prices, f"{day}T00:00"))
    assert [auction.expected_pay for auction in found] == pytest.approx([-10, 0, 10, 20, 30, 40])
    assert [found[3].chance(price) for price in (20, 20.01)] == pytest.approx([1, 0])


def test_an_expected_price_comes_before_the_results():
    case = selling("de-fcr", hourly(5, last="2025-01-09"), price_per_mw_h=12)
    assert case_and_notes(case)[1] == []
    assert {auction.expected_pay for auction in auctions(case)} == {12}


def test_results_come_before_the_markets_price():
    case = selling("de-fcr", hourly(5, "2025-02-20", "2025-03-03"))
    case["market"]["reserve_price_per_mw_h"] = 12
    assert auctions(case)[0].expected_pay == pytest.approx(5)


def by_day(times):
    return np.where(times.hour < 20, 5, np.nan)


@pytest.mark.parametrize(
    ("prices", "cause", "is_useless"),
    [
        (
            hourly(5, last="2025-02-20"),
            "3 days before 2025-03-03; they run from 2025-01-01 to 2025-02-19",
            False,
        ),
        (hourly(5, "2025-03-01", "2025-03-09"), "only 2 of the 7 earlier days", False),
        (hourly(5, "2025-03-02", "2025-03-03"), "only 1 of the 7 earlier days", False),
        (hourly(5, last="2025-01-20"), "30 days before 2025-03-03.* to 2025-01-19", True),
        (hourly(5, "2025-03-03", "2025-03-09"), "run from 2025-03-03", True),
        (hourly(by_day, last="2025-03-03"), "for the blocks from 20:00", True),
    ],
)
def test_results_that_lack_something(prices, cause, is_useless):
    with pytest.warns(vppgen.CaseWarning, match=cause):
        case = vppgen.load_case(selling("de-fcr", prices))
    if is_useless:
        with pytest.raises(vppgen.InputError, match=cause):
            vppgen.day(case, workers=1)
    else:
        assert auctions(case)[0].expected_pay == pytest.approx(5)


def test_every_command_warns_of_stale_results(tmp_path):
    case = selling("de-fcr", hourly(20, last="2025-02-20"), duration_hours=4)
    (tmp_path / "case.json").write_text(case_json(case_and_notes(case)[0]))
    for arguments in (
        ("validate", "case.json"),
        ("run", "case.json", "--samples", 20, "--steps", 2, "--workers", 1),
        ("day", "case.json", "--steps", 2, "--workers", 1),
        ("bid", "case.out", "--workers", 1),
    ):
        result = command(*arguments, cwd=tmp_path)
        assert (result.returncode, result.stderr.count("Prices move fast")) == (0, 1)
