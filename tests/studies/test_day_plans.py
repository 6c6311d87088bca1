"""A day's offers against the whole day's problem, solved by other means."""

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, milp

import vppgen
from tests.days import RULES, homes_day, offers_kw, quick_day
from tests.pasts import commuters, depot
from tests.support import assert_satisfies, optimum, read_model
from vppgen.compiled import plant_of
from vppgen.model.block import Boundaries, block_of

slow = pytest.mark.slow


def exported_optimum(model, folder, quantity_kw=None, relax=False):
    model.write(folder, quantity_kw=quantity_kw, relax=relax)
    return optimum(read_model(folder / ("capacity.mps" if quantity_kw is None else "cost.mps")))


@pytest.mark.parametrize(
    "size",
    [
        (2, 8, 8, 60),
        pytest.param((6, 0, 24, 60), marks=slow),
        pytest.param((4, 0, 24, 15), marks=slow),
        pytest.param((27, 8, 8, 60), marks=slow),
    ],
    ids=str,
)
@pytest.mark.parametrize("rules", RULES)
def test_without_errors_offers_are_feasible_nearly_best_and_pay_their_cost(rules, size, tmp_path):
    case = homes_day(*size, **{"block_hours": 4} | RULES[rules]) | {"uncertainty": {}}
    day, model = vppgen.day(case, workers=1), vppgen.compile_case(case)
    assert sum(offers_kw(day)) >= 0.95 * -exported_optimum(model, tmp_path, relax=True)
    model.write(tmp_path, quantity_kw=offers_kw(day))
    highs = read_model(tmp_path / "cost.mps")
    highs.setOptionValue("mip_rel_gap", 1e9)
    assert optimum(highs) is not None

    case["product"]["step_kw"] = 1
    bids = vppgen.bid(vppgen.day(case, workers=1), market="pay-as-bid", workers=1)
    ladders = bids.table.groupby(["start", "direction"])
    sizes_kw = ladders.quantity_kw.diff().fillna(bids.table.quantity_kw)
    held_kw = [own["bid_kw"] for own in bids.offers]
    cost = exported_optimum(model, tmp_path, held_kw) - exported_optimum(model, tmp_path, 0)
    assert cost - 1e-6 <= (sizes_kw * bids.table.price_per_kw).sum() <= 1.1 * cost
    assert ladders.price_per_kw.is_monotonic_increasing.all()


def any_schedule(problem):
    rows = LinearConstraint(
        problem.matrix,
        np.where(problem.sense == "L", -np.inf, problem.rhs),
        np.where(problem.sense == "G", np.inf, problem.rhs),
    )
    bounds = problem.lower, problem.upper
    return milp(
        0 * problem.objective, integrality=problem.integer, bounds=bounds, constraints=rows
    ).x


@pytest.mark.parametrize("sustain_minutes", [60, pytest.param(None, marks=slow)])
def test_with_errors_the_blocks_schedules_join_into_one_of_the_day(sustain_minutes):
    case = homes_day(sustain_minutes=sustain_minutes)
    day, plant, joined = quick_day(case | {"market": None}), plant_of(case), 0
    boundaries, held_kw = Boundaries.of(plant), np.reshape(offers_kw(day), (3, 2))
    blocks = [block_of(plant, boundaries, day._plan_for(boundaries), number) for number in range(3)]
    samples = plant.space.latin_hypercube(4, 5)
    for at, parameters in enumerate(plant.parameters(samples)):
        values = {}
        for block, own_kw in zip(blocks, held_kw.sum(axis=1), strict=True):
            own = block.parameters(samples[at : at + 1])[0]
            own[block.program.quantity_parameters] = own_kw
            if (x := any_schedule(block.program.problem("capacity", own, False))) is None:
                break
            values |= dict(zip(block.program.column_names, x, strict=True))
        else:
            problem, joined = plant.program.problem("capacity", parameters, False), joined + 1
            x = np.array([values.get(name, np.nan) for name in plant.program.column_names])
            x[plant.program.reserve_columns] = held_kw.ravel()
            # Offers are rounded down to the watt.
            assert_satisfies(problem, np.where(problem.integer, x.round(), x), tolerance=1e-3)
    assert joined >= 2


def each(table, **fields):
    return lambda case: {table: [row | fields for row in case[table]]}


def warmer(kelvin):
    def change(case):
        return {"profiles": case["profiles"] | {"air": np.add(case["profiles"]["air"], kelvin)}}

    return change


def share(kind, low, high):
    error = {"distribution": "uniform", "low": low, "high": high}
    return lambda case: {"uncertainty": case["uncertainty"] | {kind: error}}


def weak_grid(case):
    homes = [meter["id"] for meter in case["meters"]]
    cable = {"from_bus": "grid", "r_ohm": 0.3, "x_ohm": 0.05, "rating_kva": 8}
    network = {
        "pcc_bus": "grid",
        "buses": [{"id": name, "nominal_kv": 0.4} for name in ("grid", *homes)],
        "branches": [cable | {"id": name, "to_bus": name} for name in homes],
    }
    return {"network": network}


HARD = {
    "no export": each("meters", export_limit_kw=0),
    "tight import": each("meters", import_limit_kw=1),
    "islands": each("meters", import_limit_kw=0, export_limit_kw=0),
    "absent cars": share("ev_no_show", 0.4, 0.9),
    "offline meters": share("offline", 0.1, 0.15),
    "frost": warmer(-30),
    "heat": warmer(20),
    "switched pumps": each("heat_pumps", p_max_kw=3, p_min_kw=3),
    "no energy rule": lambda case: {"product": case["product"] | {"sustain_minutes": None}},
    "grid": weak_grid,
    "coupling point": lambda _: {"network": {"import_limit_kw": 9, "export_limit_kw": 3}},
    "no market": lambda _: {"market": None},
    "only generators": lambda _: {"batteries": [], "heat_pumps": [], "ev_sessions": []},
}


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[slow] * (name != "islands")) for name in HARD]
)
def test_a_plan_keeps_most_of_what_a_poor_day_can_hold_with_foresight(name):
    # Two homes would too often both be offline.
    case = homes_day(4 if name == "offline meters" else 2, first_hour=7, hours=4)
    model = vppgen.compile_case(case | HARD[name](case))
    day, plant = quick_day(model), plant_of(model)
    samples = plant.space.latin_hypercube(10, 0)
    poor_kw = min(
        vppgen.solve(model, plant.space.record(samples, at), relax=True).capacity_kw
        for at in range(10)
    )
    assert sum(offers_kw(day)) >= 0.5 * poor_kw > 0
    assert day.table.groupby("start").offer_kw.sum().min() > 0


@slow
def test_a_pool_that_is_planned_in_longer_steps_holds_its_offers():
    day = quick_day(case := homes_day(27, step=15), samples=200)
    assert day.summary()["pricing"]["step_minutes"] == 60
    assert sum(offers_kw(day)) > 0.7 * vppgen.solve(case, relax=True).capacity_kw
    assert vppgen.verify(day, samples=200, workers=1).consistent


def test_a_fleet_offers_in_the_blocks_in_which_its_cars_are_there():
    """Four cars draw 2 kW each until 18:00."""
    case = depot(commuters([4] * 24), 23, hour=12, hours=9) | {"market": {"price_per_mwh": 60}}
    case["product"]["block_hours"] = 3
    found_kw = offers_kw(vppgen.day(case, steps=2, price_samples=2, workers=1))
    assert (found_kw[0], found_kw[2]) == (pytest.approx(8, abs=2e-3), 0)
