"""Prices that are learnt from past auctions."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import lognorm

import vppgen
from tests.auctions import ZONE, auctions, hourly, selling
from tests.pasts import day, roofs
from tests.support import command
from vppgen.case.fields import case_json
from vppgen.readers.loading import case_and_notes
from vppgen.uncertainty.price_forecast import likely_results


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


@pytest.mark.parametrize("date", ["2025-03-30", "2025-03-31", "2025-10-26", "2025-10-27"])
def test_prices_that_repeat_by_the_clock_are_expected_again(date):
    prices = hourly(
        lambda times: 10 * (times.hour // 4) - 10, pd.Timestamp(date) - pd.Timedelta(days=9), date
    )
    found = auctions(selling("de-fcr", prices, f"{date}T00:00"))
    assert [auction.expected_pay for auction in found] == pytest.approx([-10, 0, 10, 20, 30, 40])
    assert [found[3].chance(price) for price in (20, 20.01)] == pytest.approx([1, 0])


@pytest.mark.parametrize("cost", [0, 15])
def test_the_ask_earns_nearly_the_most_that_a_known_distribution_allows(cost):
    case = selling("se-fcr-n", hourly(noisy, "2025-01-01", "2025-05-01"), "2025-05-01T00:00")
    case["product"]["pricing"] = "pay-as-bid"
    chance, prices = lognorm(0.3, scale=np.exp(3)).sf, np.linspace(0, 60, 601)
    asks, said = np.array([(ask := of.ask(cost), of.chance(ask)) for of in auctions(case)]).T
    assert np.mean((asks - cost) * chance(asks)) > 0.97 * max((prices - cost) * chance(prices))
    assert said.mean() == pytest.approx(chance(asks).mean(), abs=0.03)


def test_a_cleared_market_is_asked_the_cost_and_expected_to_pay_its_mean():
    prices = hourly(noisy, "2025-01-01", "2025-05-01")
    found = auctions(selling("se-fcr-n", prices, "2025-05-01T00:00"))
    assert {auction.ask(7.0) for auction in found} == {7}
    mean = np.exp(3 + 0.3**2 / 2)
    assert np.mean([auction.expected_pay for auction in found]) == pytest.approx(mean, rel=0.03)


def test_weekends_are_learnt_from_weekends():
    """The period runs from Friday's noon to Saturday's."""
    prices = hourly(lambda times: np.where(times.weekday < 5, 10, 30), last="2025-05-09")
    found = auctions(selling("de-fcr", prices, "2025-05-09T12:00", duration_hours=24))
    assert [auction.expected_pay for auction in found] == pytest.approx(
        [10] * 3 + [30] * 3, rel=0.1
    )


@pytest.mark.parametrize("is_paid_as_bid", [False, True])
def test_chances_are_calibrated_while_the_level_wanders(is_paid_as_bid):
    rng = np.random.default_rng(1)
    prices = np.exp(3 + rng.normal(0, 0.1, (320, 1)).cumsum(axis=0) + rng.normal(0, 0.2, (320, 6)))
    prices[rng.random(prices.shape) < 0.05] = np.nan
    places = np.array(
        [
            (
                prices[at]
                > likely_results(prices[at - 120 : at], at, np.full(6, at), is_paid_as_bid).T
            ).mean(axis=0)
            for at in range(120, 320)
        ]
    )[~np.isnan(prices[120:])]
    shares = [0.1, 0.5, 0.9]
    assert [np.mean(places < share) for share in shares] == pytest.approx(shares, abs=0.05)


@pytest.mark.parametrize("price", [0, 12.34])
def test_a_price_that_never_moves_is_asked_and_won(price):
    case = selling("de-fcr", hourly(price, "2025-02-20", "2025-03-03"), pricing="pay-as-bid")
    assert {(auction.ask(0), round(auction.chance(price), 9)) for auction in auctions(case)} == {
        (price, 1)
    }


def test_a_backtest_learns_each_day_and_counts_the_winners_mean():
    """50 kW for two hours, at 8 EUR/MW/h. The first day has no earlier result."""
    case = roofs(np.full(14, 0.5), np.full(14, 0.5))
    case["product"]["block_hours"] = 1
    results = {"start": f"{day(11)}T00:00Z", "step_minutes": 1440, "values": [10] * 3}
    case["product"]["results"] = results | {"mean_values": [8] * 3}
    with pytest.warns(vppgen.CaseWarning, match="only 2 of"):
        found = vppgen.backtest(case, day(11), day(13), workers=1)
    assert found.skipped_because == {day(11): "the results have no recent price to learn from"}
    assert found.revenue["earned"] == pytest.approx(2 * 0.05 * 2 * 8)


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
