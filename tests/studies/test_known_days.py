"""Days whose answers are known: from closed forms, an independent model and a battery's MILP."""

import json

import numpy as np
import pandas as pd
import pytest

import vppgen
from tests.days import AFRR, DISTURBANCE, FCR, NORMAL, battery, bids_kw, offers_kw, selling
from tests.one_battery import best_profit
from tests.operation.plants import pump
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
    assert sum(bids_kw(day)) >= 47_000
    work = day.summary()["statistics"]
    assert work["solves"].get("HiGHS simplex", 0) == work["fallbacks"] <= 1


UP = AFRR | {"direction": "up", "block_hours": 2, "step_kw": 100, "price_per_mw_h": 70}
PARK = {"id": "park", "bus": "park", "p_nom_kw": 3000, "profile": 0.5}


def profit_of(products, hours, spot, step_minutes=60, **tables):
    case = selling(products, hours, step_minutes, 0.99, market={"price_per_mwh": spot}, **tables)
    return vppgen.day(case, price_samples=19, workers=1).expected_profit


@pytest.mark.parametrize("hours", [2, 4])
def test_dear_rungs_that_cannot_win_leave_the_free_ones_their_pay(hours):
    """The battery holds 400 kW for nothing. The park's reserve costs 60 ± 20."""
    errors = {"price": {"distribution": "normal", "std": 20}}
    tables = {"batteries": [battery(1000, 400)], "generators": [PARK], "uncertainty": errors}
    assert profit_of([UP], hours, 60, **tables) >= 0.3 * 70 * hours


def test_power_that_gives_no_reserve_does_not_hide_an_unreliable_battery():
    fcr = FCR | {"step_kw": 1000, "price_per_mw_h": 40}
    park = PARK | {"p_nom_kw": 20_000, "ramp_up_kw_per_min": 0, "ramp_down_kw_per_min": 0}
    tables = {
        "generators": [park],
        "uncertainty": {"generation": {"distribution": "normal", "std": 0.15}},
    }
    stores, spot = [battery(3000, 1400)], [20] * 4 + [150] * 4
    alone = profit_of([fcr], 8, spot, batteries=stores, **tables)
    stores.append(stores[0] | {"id": "flaky", "bus": "flaky", "cost_per_mwh": 100})
    meters = [{"id": "flaky", "offline": 0.03}]
    assert profit_of([fcr], 8, spot, batteries=stores, meters=meters, **tables) >= 0.97 * alone > 0


def test_many_small_roofs_do_not_change_how_a_battery_is_planned():
    spot = np.repeat([92, 83, 97, 152, 96, 41, 6, 44], 4) + np.tile([105, 75, 45, 15], 8)
    afrr, stores = AFRR | {"step_kw": 1000, "price_per_mw_h": 20}, [battery(8000, 4000)]
    roofs = [{"id": f"{at}", "bus": f"{at}", "p_nom_kw": 0.01} for at in range(90)]
    alone, more = (
        profit_of([afrr], 8, spot.tolist(), 15, batteries=stores, generators=of)
        for of in ([], roofs)
    )
    assert more >= 0.99 * alone > 0


def test_an_award_is_held_whatever_discomfort_it_costs():
    home = pump(discomfort_cost_per_kh=2, capacitance_kwh_per_k=3, t_min_c=18, t_max_c=24)
    case = selling([AFRR | {"direction": "up"}], 8, heat_pumps=[home], market={"price_per_mwh": 60})
    awards = pd.DataFrame(
        {"start": [case["product"]["start"]], "direction": "up", "awarded_kw": 1.5}
    )
    assert vppgen.schedule(case, awards, workers=1).holds


def test_a_product_with_no_step_is_bid_in_any_size_from_its_minimum():
    product = AFRR | {"direction": "up", "block_hours": 1, "minimum_kw": 3.1}
    day = vppgen.day(selling([product], 2, batteries=[battery(20, 3.3)]), steps=1, workers=1)
    assert vppgen.bid(day, workers=1).table.quantity_kw.tolist() == [
        kw for kw in bids_kw(day) if kw
    ]
    assert sum(bids_kw(day)) == pytest.approx(6.6)
