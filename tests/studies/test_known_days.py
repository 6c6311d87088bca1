"""Days whose answers are known: from closed forms, an independent model and a battery's MILP."""

import json

import numpy as np
import pytest

import vppgen
from tests.days import AFRR, DISTURBANCE, FCR, NORMAL, battery, bids_kw, offers_kw, selling
from tests.one_battery import best_profit
from tests.support import CASES

slow = pytest.mark.slow
BOUNDS = json.loads((CASES / "answers" / "expected.json").read_text())["days"][:2]


def day_of(name, overrides=None, **options):
    case = vppgen.load_case(CASES / "days" / f"{name}.json", overrides)
    return vppgen.day(case, **{"steps": 2, "workers": 1} | options)


def revenue(bids):
    """With each rung paid its price."""
    ladders = bids.table.groupby(["start", "direction"])
    return ladders.quantity_kw.diff().fillna(bids.table.quantity_kw) @ bids.table.price_per_kw


@pytest.mark.parametrize("entry", BOUNDS, ids=lambda entry: entry["case"])
def test_two_products_come_near_their_bound_and_never_pass_it(entry):
    summary = vppgen.day(CASES / "answers" / entry["case"], steps=1, workers=1).summary()
    assert 0.95 <= summary["expected_profit"] / entry["expected_profit_at_most"] <= 1
    for product, bound in entry["each_alone_at_most"].items():
        assert 0.93 <= summary["expected_profit_alone"][product] / bound <= 1.01


@slow
@pytest.mark.parametrize("at", range(2))
@pytest.mark.parametrize("entry", BOUNDS, ids=lambda entry: entry["case"])
def test_each_product_alone_comes_near_its_bound(entry, at):
    case = json.loads((CASES / "answers" / entry["case"]).read_text())
    product = case["products"][at]
    profit = vppgen.day(case | {"products": [product]}, steps=1, workers=1).expected_profit
    assert 0.95 <= profit / entry["each_alone_at_most"][product["id"]] <= 1


def priced_battery(seed):
    rng = np.random.default_rng(seed)

    def series(mean):
        return (mean * np.exp(0.6 * rng.normal(size=6))).repeat(4).round(2).tolist()

    is_nordic, power_kw = seed % 2, rng.uniform(1500, 5000)
    (symmetric, both), step_kw = ((NORMAL, DISTURBANCE), 100) if is_nordic else ((FCR, AFRR), 1000)
    products = [
        symmetric | {"step_kw": step_kw, "price_per_mw_h": series(25)},
        both | {"step_kw": step_kw, "price_per_mw_h": {"up": series(10), "down": series(10)}},
    ]
    store = battery(power_kw * rng.uniform(0.7, 2.5), power_kw) | {"soc_initial": 0.5}
    store |= dict.fromkeys(("charge_efficiency", "discharge_efficiency"), 0.95)
    spot = 60 + 70 * np.sin(np.arange(24) / 2 + seed) + 15 * rng.normal(size=24)
    return selling(products, 24, batteries=[store], market={"price_per_mwh": spot.tolist()})


@pytest.mark.parametrize(
    "seed", [2, *(pytest.param(seed, marks=slow) for seed in (0, 1, *range(3, 12)))]
)
def test_a_batterys_whole_bids_are_worth_what_its_milp_finds(seed):
    day = vppgen.day(case := priced_battery(seed), steps=1, workers=1)
    assert not np.mod(bids_kw(day), case["products"][0]["step_kw"]).any()
    assert (day.table.offer_kw >= day.table.bid_kw).all()
    assert 0.99 <= day.expected_profit / best_profit(case) <= 1.005
    assert day.table.win_chance.min() == 1


def test_a_battery_is_planned_and_priced_for_what_it_bids():
    day = day_of("battery-fcr")
    assert bids_kw(day) == [1000] * 6
    assert revenue(vppgen.bid(day, workers=1)) == pytest.approx(308.46, abs=0.01)
    followed = -day.baseline.export_kw @ day.baseline.price_per_mwh / 1000
    assert followed - vppgen.solve(day.case, quantity_kw=0, gap=0).cost == pytest.approx(
        308.46, abs=0.01
    )


def test_trucks_that_may_not_come_cost_the_battery_no_bid():
    assert bids_kw(day_of("battery-and-trucks", price_samples=2)) == [0, 1000, 0, 1000]


def test_an_east_roof_and_a_west_roof_hold_together_what_neither_holds_alone():
    day = day_of("east-and-west", price_samples=2)
    assert bids_kw(day) == offers_kw(day) == pytest.approx([760] * 2, rel=0.005)


def test_a_limit_that_cannot_bind_changes_no_bid():
    for overrides in ({}, {"network.export_limit_kw": 1e6}):
        day = day_of("battery-and-100-roofs", overrides, price_samples=2)
        assert bids_kw(day) == [1000, 2000, 3000, 1000]


def test_other_sizes_than_the_days_are_priced_under_a_plan_of_their_own(tmp_path):
    bids = vppgen.bid(
        day_of("battery-and-30-roofs-symmetric", price_samples=2), step_kw=1000, workers=1
    )
    assert bids.table.price_per_kw.tolist() == [0, 0]
    assert tmp_path / "bids.levels.csv" in bids.write(tmp_path)


def test_prices_cover_the_share_of_outcomes_that_they_promise():
    """900 kW·h are held back at a price of 60 ± 40."""
    bids = vppgen.bid(day_of("battery-and-30-roofs-up"), step_kw=1000, workers=1)
    assert [offer["bid_kw"] for offer in bids.offers] == [2000, 1000]
    assert revenue(bids) == pytest.approx(0.9 * (60 + 1.645 * 40), rel=0.02)


def test_a_curve_ends_at_what_its_quantities_cost_in_quarter_hours():
    day = day_of("quarter-hour-prices")
    held, idle = (
        vppgen.solve(day.case, quantity_kw=kw, gap=1e-4).cost for kw in (offers_kw(day), 0)
    )
    ends = day.curves.groupby(["start", "direction"]).total_cost_mean.last()
    assert ends.sum() == pytest.approx(held - idle, rel=0.01)
    assert day.summary()["pricing"]["stand_in_error"] == 0


@slow
def test_dark_blocks_are_not_left_to_highs():
    day = day_of("dark-blocks", price_samples=1)
    assert min(bids_kw(day)) >= 3000
    assert "HiGHS simplex" not in day.summary()["statistics"]["solves"]
