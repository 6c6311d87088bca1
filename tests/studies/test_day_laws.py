"""The laws of a day, on seeded pools of batteries, roofs and cars.

A small day is planned in its own steps and by branch and bound, a large one in hours and by diving.
By default both ways are tried on a small pool, and under `slow` each on pools of its own size.
"""

import copy
import json
from functools import cache

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

import vppgen
from tests.days import AFRR, DISTURBANCE, FCR, NORMAL, bids_kw, selling
from vppgen.studies import choosing, plan

HOURS, SMALL, LARGE, TOLERANCE = 4, 3, 36, 0.03
AS_IF_LARGE = (SMALL, 1)
slow = pytest.mark.slow
pools = pytest.mark.parametrize(
    ("meters", "seed"),
    [
        (SMALL, 0),
        AS_IF_LARGE,
        *(
            pytest.param(meters, seed, marks=slow)
            for meters in (SMALL, 8, LARGE)
            for seed in (2, 3)
        ),
    ],
)


@pytest.fixture(autouse=True)
def method(meters, seed, monkeypatch):
    if (meters, seed) == AS_IF_LARGE:
        monkeypatch.setattr(plan, "_MOST_LEVELS", {False: 0, True: 0})
        monkeypatch.setattr(choosing, "_MOST_WORK_TO_BRANCH", 0)
        monkeypatch.setattr(choosing, "_MOST_BINARIES_TO_BRANCH", 0)


def pool(meters, seed, has_errors=True):
    rng, clock = np.random.default_rng(seed), (np.arange(4 * HOURS) + 0.5) / 4

    def prices(mean):
        return (mean * rng.uniform(0.5, 1.5, 2)).repeat(2 * HOURS).round(1).tolist()

    symmetric, both = (NORMAL, DISTURBANCE) if seed % 2 else (FCR, AFRR)
    terms = {"block_hours": 2, "step_kw": meters / 2}
    products = [
        symmetric | terms | {"price_per_mw_h": prices(50)},
        both | terms | {"price_per_mw_h": {"up": prices(25), "down": prices(20)}},
    ]
    case = selling(products, HOURS, 15, 0.95, batteries=[], generators=[], ev_sessions=[])
    case["market"]["price_per_mwh"] = (
        60 + 25 * np.sin(clock) + rng.normal(0, 3, len(clock))
    ).tolist()
    for meter in map(str, range(meters)):
        place, power_kw = {"id": meter, "bus": meter}, rng.uniform(3, 12)
        sun = np.clip(np.cos((clock - rng.uniform(0, HOURS)) / 3), 0, 1).round(3).tolist()
        case["generators"].append(place | {"p_nom_kw": rng.uniform(2, 10), "profile": sun})
        sizes = {
            "p_charge_kw": power_kw,
            "p_discharge_kw": power_kw,
            "soc_initial": rng.uniform(0.2, 0.8),
        }
        case["batteries"].append(place | sizes | {"capacity_kwh": power_kw * rng.uniform(1, 2.5)})
        if rng.random() < 0.3:
            stay = {"arrival": "2025-06-01T22:00+02:00", "departure": "2025-06-02T06:00+02:00"}
            case["ev_sessions"].append(
                place | stay | {"p_charge_kw": 11, "energy_kwh": rng.uniform(10, 40)}
            )
    if has_errors:
        case["uncertainty"] = {
            "generation": {"distribution": "normal", "std": 0.1},
            "price": {"distribution": "normal", "std": 5},
        }
    return case


@cache
def _day(text):
    return vppgen.day(json.loads(text), steps=1, price_samples=19, workers=1)


def day_of(case):
    return _day(json.dumps(case))


@pools
def test_a_further_device_however_unreliable_does_not_lower_the_worth(meters, seed):
    more = copy.deepcopy(case := pool(meters, seed))
    sizes = {"capacity_kwh": 20 * meters, "p_charge_kw": 10 * meters, "p_discharge_kw": 10 * meters}
    more["batteries"].append({"id": "flaky", "bus": "flaky"} | sizes)
    more["meters"] = [{"id": "flaky", "offline": 0.3}]
    assert day_of(more).expected_profit >= (1 - TOLERANCE) * day_of(case).expected_profit


@pools
def test_a_limit_that_cannot_bind_and_halves_of_devices_change_nothing(meters, seed):
    other = (case := pool(meters, seed)) | {"network": {"export_limit_kw": 1e6}}
    for table in ("generators", "batteries"):
        first, *rest = case[table]
        half = first | {key: kw / 2 for key, kw in first.items() if key.endswith(("_kw", "_kwh"))}
        other[table] = [half, half | {"id": "other half"}, *rest]
    assert day_of(other).expected_profit == pytest.approx(
        day_of(case).expected_profit, rel=TOLERANCE
    )


def whole_days_optimum(model, pay_per_kw, step_kw):
    """Of the relaxation but for its whole bids, as pay less cost."""
    problem = model.problem(quantity_kw=0)
    is_lot = np.char.startswith(model.column_names, "v_reserve__")
    scale, objective = np.where(is_lot, step_kw, 1.0), problem.objective.copy()
    objective[is_lot] -= pay_per_kw
    rows = LinearConstraint(problem.matrix.multiply(scale), *problem.row_bounds)
    bounds, gap = Bounds(problem.lower, problem.upper), {"mip_rel_gap": 1e-3}
    return -milp(
        scale * objective, integrality=is_lot, bounds=bounds, constraints=rows, options=gap
    ).fun


@pools
def test_with_no_errors_a_day_is_worth_what_its_whole_problem_gives(meters, seed):
    day, model = day_of(case := pool(meters, seed, False)), vppgen.compile_case(case)
    pay_per_kw = 2 * day.table.expected_price_per_mw_h.to_numpy() / 1000
    best, idle = (whole_days_optimum(model, pay, meters / 2) for pay in (pay_per_kw, 0))
    assert day.expected_profit == pytest.approx(best - idle, rel=TOLERANCE)


@pytest.mark.parametrize("price", [pytest.param(None, marks=slow), 40])
@pools
def test_one_product_in_one_block_gets_the_same_bids_from_run_and_day(meters, seed, price):
    case = pool(meters, seed) | {
        "products": [AFRR | {"direction": "up", "step_kw": 4 * meters, "price_per_mw_h": price}]
    }
    case["product"]["reliability"] = 0.9
    options = {"samples": 40, "steps": 4, "method": "monte-carlo", "workers": 1}
    day, run = vppgen.day(case, **options), vppgen.run(case, **options)
    bids = vppgen.bid(day, workers=1).table
    assert bids.equals(vppgen.bid(run, workers=1).table)
    assert [bids.quantity_kw.max()] == bids_kw(day)


def following_cost(model, day, sample):
    """With every store where `levels` has it, over the cost with no reserve; None if it cannot."""
    problem = model.problem(sample, quantity_kw=bids_kw(day))
    lower, upper, names = problem.lower.copy(), problem.upper.copy(), model.name_table
    names = names[names.name.str.startswith("v_") & (names.state == "disp") & (names.step == 8)]
    for row in day.levels.itertuples():
        is_its = (
            (names.table == row.table) & (names.id == row.id) & names.family.str.endswith("energy")
        )
        at = model.column_names.index(names.name[is_its].item())
        lower[at], upper[at] = row.energy_kwh - 1e-4, row.energy_kwh + 1e-4
    rows = LinearConstraint(problem.matrix, *problem.row_bounds)
    cost = milp(problem.objective, bounds=Bounds(lower, upper), constraints=rows).fun
    return cost and cost - vppgen.solve(model, sample, quantity_kw=0, relax=True).cost


@pools
def test_the_bids_cover_the_cost_of_following_their_plan(meters, seed):
    day, model = day_of(case := pool(meters, seed)), vppgen.compile_case(case)
    paid = vppgen.bid(day, workers=1).summary()["pricing"]["day_cost"]
    errors = np.random.default_rng(seed).normal(0, [0.1, 5], (10, 2)).tolist()
    costs = [
        following_cost(model, day, {"generation": sun, "price": price}) for sun, price in errors
    ]
    held = [cost for cost in costs if cost is not None]
    assert len(held) >= 8
    assert sum(cost > (1 + TOLERANCE) * paid for cost in held) <= 2
    assert paid <= 1.5 * max(held)


@pools
def test_a_stated_error_includes_that_of_longer_steps(meters, seed):
    case = pool(meters, seed, has_errors=False)
    case["market"]["price_per_mwh"] = np.add(
        case["market"]["price_per_mwh"], [30, -30] * 2 * HOURS
    ).tolist()
    day = day_of(case)
    held, idle = (
        vppgen.solve(case, quantity_kw=kw, relax=True).cost
        for kw in (day.table.offer_kw.tolist(), 0)
    )
    stated = day.curves.groupby(["start", "direction", "product"]).total_cost_mean.last().sum()
    assert (
        abs(held - idle - stated)
        <= (day.summary()["pricing"]["stand_in_error"] + TOLERANCE) * stated
    )


@pools
def test_with_errors_each_block_holds_at_its_reliability(meters, seed):
    assert vppgen.verify(day_of(pool(meters, seed)), samples=100, workers=1).consistent
