import numpy as np
import pytest

from tests.studies.test_day_laws import pool
from vppgen.compiled import plant_of
from vppgen.settings import SolverSettings
from vppgen.studies import choosing, sub_pools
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
