"""The valid inequalities and the Lagrangian bound cut off burnt energy, but no real schedule."""

import os
from dataclasses import replace
from itertools import islice
from typing import get_args

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

import vppgen
from benchmarks.make_pool import make
from tests.random_cases import random_case
from tests.support import LV97, assert_satisfies, solar_plant
from vppgen.case.uncertainty import Sample
from vppgen.compiled import plant_of
from vppgen.formats.model_file import read_program, write_model
from vppgen.settings import SolverSettings
from vppgen.solvers.fast_path import FastPath
from vppgen.solvers.integers import DivingRule
from vppgen.solvers.lagrangian import LagrangianBound, priced
from vppgen.solvers.presolve.tightening import tightened
from vppgen.solvers.statistics import Statistics

SEEDS = range(int(os.environ.get("VPPGEN_TEST_SEEDS", 6)))


def least(problem):
    """The exact optimum, or infinity."""
    found = milp(
        problem.objective,
        constraints=LinearConstraint(problem.matrix, *problem.row_bounds),
        bounds=Bounds(problem.lower, problem.upper),
        integrality=problem.integer,
        options={"mip_rel_gap": 0, "presolve": False},
    )
    assert found.status in (0, 2)
    return np.inf if found.status else found.fun


def plant_with_stores(seed):
    """And the parameters of three samples."""
    for attempt in range(seed, 10**9, 100_001):
        case, _ = random_case(attempt)
        case["product"]["sustain_minutes"] = [None, 10, 90][seed % 3]
        plant = plant_of(case)
        drawn = plant.parameters(plant.space.latin_hypercube(3, seed))
        has_more = len(tightened(plant.program).sense) > len(plant.program.sense)
        if has_more and least(plant.program.problem("capacity", drawn[0])) < np.inf:
            return plant, drawn
    raise AssertionError


def lone_battery(hours, sustain_minutes, direction, capacity_kwh=10):
    case = solar_plant(generators=[], uncertainty={}, market={"price_per_mwh": 50})
    case["product"] |= {"duration_hours": hours, "sustain_minutes": sustain_minutes}
    case["product"]["direction"] = direction
    power = {"p_charge_kw": 4, "p_discharge_kw": 4, "charge_efficiency": 0.8}
    case["batteries"] = [{"id": "store", "bus": "shed", "capacity_kwh": capacity_kwh} | power]
    return case


@pytest.mark.parametrize("seed", SEEDS)
def test_no_real_schedule_breaks_a_new_row_and_the_emptied_rows_still_hold(seed):
    plant, drawn = plant_with_stores(seed)
    program, tight, rng = plant.program, tightened(plant.program), np.random.default_rng(seed)
    stated = len(program.sense)
    for row in rng.permutation(np.arange(stated, len(tight.sense)))[:6]:
        parameters = drawn[row % 3]
        real = program.problem("capacity", parameters)
        most = -least(replace(real, objective=-tight.matrix[[row]].toarray()[0]))
        assert most <= tight.rhs.at(parameters)[row] + 1e-5

    relaxed = tight.problem("capacity", drawn[0], relax=True)
    emptied = np.flatnonzero(np.diff(tight.matrix.indptr)[:stated] < np.diff(program.matrix.indptr))
    for row in rng.permutation(emptied)[:4]:
        sign = 1 if program.sense[row] == "L" else -1
        most = -least(replace(relaxed, objective=-sign * program.matrix[[row]].toarray()[0]))
        assert most <= sign * program.rhs.at(drawn[0])[row] + 1e-6


@pytest.mark.parametrize("seed", SEEDS)
def test_a_tight_cut_holds_for_real_schedules_in_other_samples(seed):
    plant, drawn = plant_with_stores(seed)
    path = FastPath(plant.program, "capacity", tight=True)
    if seed % 2:
        path.use_blocks(drawn)
    session = path.session(drawn[0])
    relaxed = session.solve_relaxed()
    cut = session.cut(relaxed)
    assert cut.constant + cut.slope @ drawn[0] == pytest.approx(relaxed.value, abs=1e-6)
    for parameters in drawn:
        exact = least(plant.program.problem("capacity", parameters))
        assert cut.constant + cut.slope @ parameters <= exact + 1e-5


@pytest.mark.parametrize(
    "case",
    [lone_battery(1, 15, "up"), lone_battery(2, 60, "up", 6), lone_battery(3, None, "down", 99)],
    ids=["implied bounds", "disjunction", "rounding"],
)
def test_each_kind_of_row_tightens_the_bound(case):
    plant = plant_of(case)
    forecast = plant.parameters_of(Sample())
    exact, plain, tight = (
        least(program.problem("capacity", forecast, relax))
        for program, relax in [
            (plant.program, False),
            (plant.program, True),
            (tightened(plant.program), True),
        ]
    )
    assert 0 <= exact - tight + 1e-7 < 0.8 * (exact - plain)
    assert vppgen.solve(case, relax=True).capacity_kw == pytest.approx(-plain)


def gains(blocks, parameters, relaxed, duals, nodes=500):
    """From the root on."""
    cost = priced(duals, parameters)
    # The reserve's priced cost is 0 but for rounding, and it has no bound.
    cost[blocks.program.columns("reserve")] = 0.0
    search = LagrangianBound(blocks, None, Statistics())
    return list(islice(search.gains(parameters, relaxed.x, cost), nodes + 1))


@pytest.mark.parametrize("seed", [11 + seed for seed in SEEDS])
def test_the_lagrangian_bound_never_passes_the_exact_optimum(seed):
    plant, drawn = plant_with_stores(seed)
    path = FastPath(plant.program, "capacity", SolverSettings(node_limit=0), tight=seed % 2 == 0)
    path.use_blocks(drawn)
    session = path.session(drawn[0])
    for parameters in drawn:
        session.load(parameters)
        exact = least(plant.program.problem("capacity", parameters))
        if (relaxed := session.solve_relaxed()) and (room := exact - relaxed.value) < np.inf:
            duals = session._problem.duals()
            assert max(gains(path.blocks, parameters, relaxed, duals)) <= room + 1e-5
        if found := session.solve_integer(0.0):
            assert found.bound - 1e-5 <= exact <= found.value + 1e-5


def test_the_lagrangian_bound_proves_a_gap_that_the_relaxation_cannot():
    case = lone_battery(4, 60, "up")
    case["time"]["step_minutes"], case["product"]["duration_hours"] = 15, 2
    store = case["batteries"][0] | {"charge_efficiency": 0.95}
    case["batteries"] = [store | {"id": f"s{at}", "capacity_kwh": 8 + at / 3} for at in range(12)]
    plant = plant_of(case)
    forecast = plant.parameters_of(Sample())
    path = FastPath(plant.program, "capacity", SolverSettings(node_limit=0), tight=True)
    path.use_blocks(forecast[None])
    session = path.session(forecast)
    assert session.dive(session.solve_relaxed(), 0.015).gap > 0.025
    found = session.solve_integer(0.015)
    assert found.gap <= 0.015
    assert set(session.statistics.solves) == {"block simplex"}


def upward_night(homes, hours=4):
    """Its batteries alternate between charging and discharging, in quarter hours."""
    plant = plant_of(make(homes, first_hour=0, hours=hours, sites=True))
    forecast = plant.parameters_of(Sample())
    path = FastPath(plant.program, "capacity", SolverSettings(node_limit=0), tight=True)
    path.use_blocks(forecast[None])
    session = path.session(forecast)
    return session, (forecast, session.solve_relaxed(), session._problem.duals())


def test_the_bound_starts_at_the_relaxation_and_ends_at_the_meters_own_milps():
    session, (forecast, relaxed, duals) = upward_night(6, hours=2)
    meters = session.path.blocks
    cost, best = priced(duals, forecast), 0.0
    for meter in np.unique(meters.block[meters.program.switches.column]):
        own = cost * (meters.block == meter)
        problem = meters.program.problem("capacity", np.append(forecast, own))
        integer = problem.integer & (meters.block == meter)
        best += least(replace(problem, integer=integer)) - (own * relaxed.x).sum()
    assert best > 0.001
    for engine in (meters.engine, meters.engine.fallback):
        found = gains(replace(meters, engine=engine), forecast, relaxed, duals)
        # But for the tolerance of the root's check.
        assert -1e-6 < found[0] / -relaxed.value < 0
        assert best * 0.99 < found[-1] <= best + 1e-6


def test_the_checks_tolerance_is_not_taken_from_every_block():
    """Else it would grow with the square of the pool, and eat the gain of a large one."""
    blocks_kw = []
    for copies in (1, 400):
        case = lone_battery(2, 60, "up")
        case["time"]["step_minutes"] = 15
        case["batteries"] = [case["batteries"][0] | {"id": f"s{at}"} for at in range(copies)]
        plant = plant_of(case)
        forecast = plant.parameters_of(Sample())
        path = FastPath(plant.program, "capacity", tight=True)
        path.use_blocks(forecast[None])
        session = path.session(forecast)
        relaxed = session.solve_relaxed()
        found = gains(path.blocks, forecast, relaxed, session._problem.duals())
        blocks_kw.append((relaxed.value + found[-1]) / copies)
    assert blocks_kw[1] == pytest.approx(blocks_kw[0], rel=3e-5)


def test_a_dive_by_meter_beats_rounding_all_at_once():
    session, (forecast, relaxed, _) = upward_night(30)
    patient = session.dive_by("most fractional", relaxed)
    # No battery waits for another, so the rounds are about as many as the steps.
    assert session.statistics.solves["block simplex"] < 20
    rounded = session.dive_by("all at once", relaxed)
    assert patient.gap < 0.9 * rounded.gap
    x = session.whole_solution(patient, integer=True)
    assert_satisfies(session.path.program.problem("capacity", forecast), x)


def test_a_stored_program_is_dived_like_the_compiled_one(tmp_path):
    """It has no families, and `collect` checks other solvers with it."""
    plant = plant_of(make(3, first_hour=0, sites=True))
    forecast = plant.parameters_of(Sample())
    write_model(tmp_path / "model.h5", plant, forecast, relax=False)
    compiled, stored = (
        FastPath(own, "capacity", SolverSettings(node_limit=0)).session(forecast).solve_integer(0.0)
        for own in (plant.program, read_program(tmp_path / "model.h5")[1])
    )
    assert compiled.gap > 0.001
    assert stored.value == pytest.approx(compiled.value)


def switched_pumps(count):
    pump = {"cop": 3, "resistance_k_per_kw": 3, "t_min_c": 20, "t_max_c": 22, "t_target_c": 21}
    pumps = [
        pump
        | {"id": f"{at}", "bus": f"{at}", "p_min_kw": 2 + at / 5, "p_max_kw": 5}
        | {"capacitance_kwh_per_k": 12 + 3 * at, "ambient_c": 12 + at}
        for at in range(count)
    ]
    plant = plant_of(solar_plant(generators=[], heat_pumps=pumps, uncertainty={}))
    forecast = plant.parameters_of(Sample())
    path = FastPath(plant.program, "capacity", SolverSettings(node_limit=0))
    path.use_blocks(forecast[None])
    return path, forecast, least(plant.program.problem("capacity", forecast))


def test_the_search_goes_past_nodes_without_a_schedule():
    """A pump that is switched on too often overheats its house."""
    path, forecast, exact = switched_pumps(3)
    session = path.session(forecast)
    relaxed, cost = session.solve_relaxed(), session.priced_costs()
    # Each block's own MILP, which share nothing.
    apart = path.blocks.program.problem("capacity", np.append(forecast, cost))
    apart = replace(apart, upper=np.minimum(apart.upper, 1e4))
    best = least(apart) - (cost * relaxed.x).sum()
    found = gains(path.blocks, forecast, relaxed, session._problem.duals())
    assert 0.01 < best <= exact - relaxed.value + 1e-6
    assert found[-1] == pytest.approx(best, abs=1e-4)


def test_crossed_dives_give_a_real_schedule_that_beats_each(monkeypatch):
    plant = plant_of(vppgen.load_case(LV97, {"product.duration_hours": 12}))
    samples = plant.parameters(plant.space.latin_hypercube(6, 0))
    path = FastPath(plant.program, "capacity", tight=True)
    path.use_blocks(samples)
    session, alone, gains_kw = path.session(samples[0]), [], []
    dive_by = session.dive_by
    monkeypatch.setattr(session, "dive_by", lambda *how: alone.append(dive_by(*how)) or alone[-1])
    for parameters in samples:
        alone.clear()
        session.load(parameters)
        relaxed = session.solve_relaxed()
        best = session.dive(relaxed, 0.0)
        assert relaxed.value < best.value
        assert len(alone) == len(get_args(DivingRule))
        gains_kw.append(min(own.value for own in alone) - best.value)
        x = session.whole_solution(best, integer=True)
        assert_satisfies(plant.program.problem("capacity", parameters), x)
    # In some samples one dive is the best for every meter.
    assert min(gains_kw) >= 0
    assert max(gains_kw) > 0.005


def test_duals_are_numbered_as_in_the_stated_program():
    plant = plant_of(LV97)
    program, forecast = plant.program, plant.parameters_of(Sample())
    session = FastPath(program, "capacity", tight=True).session(forecast)
    x = session.whole_solution(session.solve_relaxed(), integer=False)
    sources, duals = session.relaxed_duals()
    columns = sources[abs(duals) > 1e-7] - len(program.sense)
    levels = columns[(columns >= 0) & ~program.integer[columns.clip(min=0)]]
    bounds = np.array([program.lower.at(forecast), program.upper.at(forecast)])
    assert len(levels)
    assert abs(bounds - x)[:, levels].min(axis=0).max() < 1e-6
