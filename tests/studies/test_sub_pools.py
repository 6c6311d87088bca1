import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

import vppgen
from benchmarks.make_pool import market_day
from tests.studies.test_day_laws import pool
from vppgen.compiled import plant_of
from vppgen.model.block import Boundaries
from vppgen.settings import Settings, SolverSettings
from vppgen.studies import choosing, plan, sub_pools
from vppgen.studies.bid_costs import following_costs
from vppgen.studies.choosing import Chooser, lattice_of
from vppgen.uncertainty.auctions import expected_pay_per_kw

METERS = 64
PARK = {"id": "park", "bus": "park", "capacity_kwh": 300, "p_charge_kw": 150, "p_discharge_kw": 150}


def mixed_pool(seed, **changes):
    case = pool(METERS, seed, has_errors=False) | changes
    case["batteries"].append(PARK)
    return plant_of(case).in_longer_steps


def test_a_stand_in_is_small_and_its_known_schedule_solves_it():
    plant = mixed_pool(0)
    parameters = plant.parameters_of(plant.usual_sample, 20.0)
    session = choosing.built_in_session(plant.program, "cost", SolverSettings(), parameters)
    x = session.whole_solution(session.solve_relaxed(), integer=False)
    few = sub_pools.stand_in(plant, plant.program, x, parameters)
    is_drawn = few.columns("battery_charge")[:, 0, 0, 0] >= 0
    assert is_drawn[-1]
    assert 10 < is_drawn.sum() < METERS / 2
    z = np.zeros(few.matrix.shape[1])
    for family in few.column_families:
        z[family.numbers[family.present]] = x[plant.program.columns(family.name)[family.present]]
    problem = few.problem("cost", parameters)
    lower, upper = problem.row_bounds
    assert np.maximum(lower - problem.matrix @ z, problem.matrix @ z - upper).max() < 1e-6


@pytest.mark.parametrize(("seed", "limit_kw"), [(0, None), (1, 1e6)])
def test_its_whole_bids_can_be_held_and_earn_what_the_pools_own_dive_does(
    seed, limit_kw, monkeypatch
):
    plant, profits = mixed_pool(seed, network={"export_limit_kw": limit_kw}), []
    pay_per_kw = expected_pay_per_kw(plant.period.timeline, plant.lots)
    monkeypatch.setattr(choosing, "_MOST_WORK_TO_BRANCH", 0)
    for fewest in (METERS, 10 * METERS):
        monkeypatch.setattr(sub_pools, "_FEWEST_METERS", fewest)
        assert sub_pools.has_stand_in(plant) == (fewest == METERS)
        forecast = plant.parameters_of(plant.usual_sample)
        chooser = Chooser(plant, plant.program, forecast, SolverSettings())
        bids_kw = chooser.best(
            pay_per_kw, 0 * pay_per_kw, chooser.ceiling_kw, lattice_of(plant.lots)
        )
        held, idle = (chooser.holding(kw, is_real=False) for kw in (bids_kw, 0 * bids_kw))
        assert held.reserve_kw == pytest.approx(bids_kw)
        profits.append(pay_per_kw @ bids_kw - held.cost + idle.cost)
    assert profits[0] == pytest.approx(profits[1], rel=0.01)


def test_a_pool_whose_grid_can_bind_has_none(monkeypatch):
    monkeypatch.setattr(sub_pools, "_FEWEST_METERS", METERS)
    assert not sub_pools.has_stand_in(mixed_pool(0, network={"export_limit_kw": 200}))


def least_cost(plant, parameters):
    problem = plant.program.problem("cost", parameters, relax=True)
    found = milp(
        problem.objective,
        constraints=LinearConstraint(problem.matrix, *problem.row_bounds),
        bounds=Bounds(problem.lower, problem.upper),
    )
    return found.fun - problem.objective[plant.program.columns("one")].sum()


def on_cables(rating_kva):
    case = market_day(6, step=60)
    ids = [meter["id"] for meter in case["meters"]]
    cable = {"from_bus": "grid", "r_ohm": 1e-3, "x_ohm": 1e-3, "rating_kva": rating_kva}
    buses = [{"id": bus, "nominal_kv": 0.4} for bus in ("grid", *ids)]
    branches = [cable | {"id": bus, "to_bus": bus} for bus in ids]
    return case | {"network": {"pcc_bus": "grid", "buses": buses, "branches": branches}}


@pytest.mark.parametrize(
    ("case", "is_cut"),
    [(market_day(6, step=60), True), (on_cables(1000), True), (on_cables(12), False)],
    ids=["no grid", "limits out of reach", "limits within reach"],
)
def test_the_costs_of_a_day_without_reserve_add_up_over_its_parts(case, is_cut, monkeypatch):
    monkeypatch.setattr(sub_pools, "_COLUMNS_APART", 300)
    plant = plant_of(case).without_reserve(has_costs=True)
    parts = list(sub_pools.apart(plant))
    assert (len(parts) > 2) == is_cut
    for parameters in plant.parameters(plant.space.latin_hypercube(2, 0)):
        total = sum(least_cost(part, parameters) for part in parts)
        assert total == pytest.approx(least_cost(plant, parameters), abs=1e-6)


@pytest.mark.parametrize("price_per_mw_h", [None, 3.0])
def test_a_large_days_curves_end_at_the_cost_of_following_its_plan(price_per_mw_h, monkeypatch):
    """At a low price it bids less than it offers."""
    monkeypatch.setattr(plan, "_MOST_LEVELS", {False: 0, True: 0})
    monkeypatch.setattr(sub_pools, "_COLUMNS_APART", 500)
    case = market_day(4, step=30) | {"uncertainty": {}}
    case["market"]["reserve_price_per_mw_h"] = price_per_mw_h
    day, plant = vppgen.day(case, workers=1), plant_of(case)
    offers_kw = np.array([row["offer_kw"] for row in day.offers])
    assert np.allclose(offers_kw, day._planned_kw) == (price_per_mw_h is None)
    monkeypatch.undo()
    planner = plan.Planner(plant, Boundaries.of(plant), 0 * offers_kw, SolverSettings())
    cost = following_costs(planner, day._plan, offers_kw, Settings.of(workers=1), 0).forecast
    ends = {(row["start"], row["direction"]): row for row in day.summary()["curves"]}
    assert sum(row["total_cost_mean"] for row in ends.values()) == pytest.approx(cost, rel=0.005)
