"""The block simplex against HiGHS on real plants, and what happens when either is wrong."""

import json
from functools import partial

import numpy as np
import pytest

import vppgen
from benchmarks.make_pool import make
from tests.support import CASES, LV97, STREET, assert_satisfies, solar_plant
from vppgen.case.fields import DEVICE_TABLES
from vppgen.case.uncertainty import Sample
from vppgen.compiled import plant_of
from vppgen.settings import SolverSettings
from vppgen.solvers import fast_path, highs
from vppgen.solvers.blocks import layout
from vppgen.solvers.blocks.problem import BlockEngine
from vppgen.solvers.choice import route_for

NIGHT = {"product.start": "2024-05-06T00:00:00+02:00"}


def both_sessions(plant, goal):
    """The grid limits are screened for the forecast alone, so each sample must widen that."""
    forecast = plant.parameters_of(Sample())
    in_blocks, in_highs = (fast_path.FastPath(plant.program, goal) for _ in range(2))
    in_blocks.use_blocks(forecast[None, :])
    assert isinstance(in_blocks.engine, BlockEngine)
    return in_blocks.session(forecast), in_highs.session(forecast)


@pytest.mark.parametrize("goal", ["capacity", "cost"])
@pytest.mark.parametrize(
    "case", [LV97, CASES / "lv97-congested.json", CASES / "lv97-15min.json"], ids=lambda c: c.stem
)
def test_blocks_agree_with_highs_and_keep_every_row(case, goal):
    plant = plant_of(case)
    own, other = both_sessions(plant, goal)
    for parameters in plant.parameters(plant.space.latin_hypercube(3, seed=1)):
        for quantity_kw in (5, 45, 999) if goal == "cost" else (0,):
            parameters[plant.program.quantity_parameters] = quantity_kw
            for session in (own, other):
                session.load(parameters)
            found, expected = own.solve_relaxed(), other.solve_relaxed()
            if quantity_kw == 999:
                assert found is expected is None
                continue
            assert found.value == pytest.approx(expected.value, abs=1e-6)
            assert found.price == pytest.approx(expected.price, abs=1e-6, nan_ok=True)
            schedule = own.whole_solution(own.solve_integer(0.05), integer=True)
            assert_satisfies(plant.program.problem(goal, parameters), schedule)
    assert own.statistics.fallbacks == 0


@pytest.mark.parametrize("damage", [1.01, 0.0, np.nan])
@pytest.mark.parametrize("is_start_damaged", [False, True])
def test_a_damaged_tableau_costs_time_but_no_accuracy(damage, is_start_damaged):
    """Fresh tableaus heal small errors, and the first basis any. If both fail, HiGHS answers."""
    plant = plant_of(STREET)
    own, other = both_sessions(plant, "cost")
    own.solve_relaxed()
    if is_start_damaged:
        own._problem.keep_as_start()
        own._problem._engine.start.tableau.entry_value[:] *= damage
    own._problem._state.tableau.entry_value[:] *= damage
    for quantity_kw in (12, 3):
        for session in (own, other):
            session.set_quantity(quantity_kw)
        found, expected = own.solve_relaxed(), other.solve_relaxed()
        assert (found.value, found.price) == pytest.approx((expected.value, expected.price))
        assert (own.statistics.fallbacks > 0) == (is_start_damaged and damage != 1.01)


def test_a_stale_answer_from_highs_is_caught_and_counted(monkeypatch):
    """HiGHS issue 3294. Here every warm run returns its last answer and calls it optimal."""
    chosen = {"max_quantity_kw": 15, "steps": 3, "samples": 4, "workers": 1}
    expected = vppgen.supply_curve(STREET, **chosen)
    honest = highs.Highs._verdict

    def stale(self):
        if not self._highs.getBasis().valid or self._values is None:
            return honest(self)
        return True if len(self._duals) == self._highs.getNumRow() else honest(self)

    monkeypatch.setattr(highs.Highs, "_verdict", stale)
    monkeypatch.setattr(highs.Highs, "_run_cold", remembering_duals(highs.Highs._run_cold))
    found = vppgen.supply_curve(STREET, **chosen)
    np.testing.assert_allclose(found.costs, expected.costs, atol=1e-7)
    assert expected.summary()["cold_resolves"] == 0
    assert found.summary()["cold_resolves"] >= 12
    assert "solved them from cold" in found.warnings[0]


def remembering_duals(run):
    def run_and_read(self):
        if is_feasible := run(self):
            self.row_duals()
        return is_feasible

    return run_and_read


def test_a_node_limit_keeps_real_schedules_and_reports_the_gap_proven():
    fewer = {
        table: json.loads(LV97.read_text("utf-8")).get(table, [])[:7] for table in DEVICE_TABLES
    }
    model = vppgen.compile_case(vppgen.load_case(LV97, NIGHT | fewer | {"network": None}))
    best = vppgen.solve(model, gap=0.005)
    gaps = []
    for nodes in (0, 1):
        found = vppgen.solve(model, gap=0.0001, node_limit=nodes)
        assert found.status == "feasible"
        assert found.capacity_kw <= best.bound_kw
        assert found.bound_kw >= best.capacity_kw
        assert found.gap == pytest.approx(1 - found.capacity_kw / found.bound_kw, abs=1e-6)
        assert_satisfies(model.problem(), found.values.to_numpy())
        gaps.append(found.gap)
    assert 0 < gaps[1] < gaps[0]

    study = vppgen.estimate_capacity(model, samples=10, gap=1e-4, node_limit=0, workers=1)
    proven = study.samples.query("status == 'proven'")
    gaps = 1 - (proven.capacity_kw + 1e-6) / proven.bound_kw
    assert study.gap == pytest.approx(gaps.max(), abs=1e-8)
    assert any("--node-limit" in warning for warning in study.warnings)


@pytest.mark.parametrize("nodes", [0, 1])
def test_a_node_limit_still_finds_some_schedule(nodes, monkeypatch):
    monkeypatch.setattr(fast_path, "dive", lambda *_: None)
    model = vppgen.compile_case(STREET)
    assert_satisfies(
        model.problem(), vppgen.solve(model, gap=0, node_limit=nodes).values.to_numpy()
    )


def test_highs_can_run_alone(monkeypatch):
    monkeypatch.setattr(fast_path, "_LEAST_WORK_FOR_BLOCKS", 0)
    program = plant_of(STREET).program
    alone, first = (
        route_for(program, "cost", SolverSettings(solver=name)) for name in ("highs-only", "highs")
    )
    assert (alone.suits_blocks(10**9), first.suits_blocks(1)) == (False, True)
    one, other = (
        vppgen.solve(STREET, quantity_kw=9, solver=name, gap=0) for name in ("highs", "highs-only")
    )
    assert one.cost == pytest.approx(other.cost)


@pytest.mark.parametrize(
    ("ask", "shrunk"),
    [
        (partial(vppgen.supply_curve, max_quantity_kw=1, steps=2, samples=2), 1),
        (partial(vppgen.verify, quantity_kw=1, samples=1, rolling=True), 10),
    ],
    ids=["curve", "rolling"],
)
def test_blocks_too_large_for_tableaus_are_named(ask, shrunk, monkeypatch):
    monkeypatch.setattr(layout, "_MOST_ENTRIES_EACH", layout._MOST_ENTRIES_EACH // shrunk**2)
    monkeypatch.setattr(fast_path, "_LEAST_WORK_FOR_BLOCKS", 0)
    stores = [
        {"id": f"s{at}", "bus": "a", "capacity_kwh": 9, "p_charge_kw": 1, "p_discharge_kw": 1}
        for at in range(250 // shrunk)
    ]
    case = solar_plant(
        batteries=[own | {"meter": "site"} for own in stores],
        meters=[{"id": "site", "export_limit_kw": 100}],
        market={"price_per_mwh": 50, "tariff_per_mwh": 9},
    )
    case["product"]["duration_hours"] = 4
    assert "HiGHS solved alone" in ask(case, workers=1).warnings[0]


@pytest.mark.parametrize(
    "ask",
    [vppgen.estimate_capacity, partial(vppgen.verify, quantity_kw=1, samples=200, rolling=True)],
    ids=["capacity", "rolling"],
)
def test_a_solver_error_names_a_sample_that_solve_takes(ask, monkeypatch):
    def failing_in_clouds(self, *arguments, **options):
        if (found := honest(self, *arguments, **options)).value > -45:
            raise vppgen.SolverError("broken")
        return found

    honest = fast_path.FastSession.solve_integer
    monkeypatch.setattr(fast_path.FastSession, "solve_integer", failing_in_clouds)
    with pytest.raises(vppgen.SolverError, match="broken, in the sample") as caught:
        ask(solar_plant(), workers=1)
    monkeypatch.undo()
    sample = json.loads(str(caught.value).partition("sample")[2])
    assert vppgen.solve(solar_plant(), sample).capacity_kw < 45


def test_levels_of_a_car_that_is_away_are_solved_once_and_still_keep_every_row():
    case = solar_plant(market={"price_per_mwh": [60, 20, 80, 10, 90, 30]})
    case["product"] |= {"duration_hours": 6}
    stay = {"arrival": "2025-06-01T12:00:00+02:00", "departure": "2025-06-01T13:00:00+02:00"}
    car = {"id": "car", "bus": "roof", "capacity_kwh": 50, "p_charge_kw": 11, "soc_initial": 0.4}
    plant = plant_of(case | {"ev_sessions": [car | stay | {"min_charge_rate_per_h": 0.1}]})
    own, other = both_sessions(plant, "cost")
    levels = plant.program.columns("ev_energy")[0, 0, :, 0]
    # The last has other bounds, and the first two differ from the rest by what is charged.
    is_solved = np.isin(levels, own.path.engine.layout.columns)
    assert is_solved.tolist() == [True, False, True, False, False, True]
    found = own.solve_relaxed()
    assert found.value == pytest.approx(other.solve_relaxed().value)
    schedule = own.whole_solution(found, integer=True)
    assert schedule[levels] == pytest.approx([20, 20, 25, 25, 25, 25])
    assert_satisfies(plant.program.problem("cost", plant.parameters_of(Sample())), schedule)


def test_a_proof_of_infeasibility_holds_at_any_length():
    own, _ = both_sessions(plant_of(LV97), "cost")
    own.set_quantity(90.0)
    assert own.solve_relaxed() is None
    ray, rng = own._problem._state.tableau.multiplier, np.random.default_rng(0)
    ray *= 1e9 / abs(ray).max()
    ray += 1e-6 * rng.normal(size=len(ray))  # The last digit of its largest entry.
    assert own._problem._is_proven()
    ray += 1e4 * rng.normal(size=len(ray))
    assert not own._problem._is_proven()


@pytest.mark.parametrize("seed", [0, pytest.param(2, marks=pytest.mark.slow)])
def test_an_upward_pool_needs_no_cold_solve(seed):
    """Its duals die away along the steps, until the perturbation decides their signs."""
    case = make(60, 4, direction="up", sites=True, reliability=0.99)
    assert vppgen.estimate_capacity(case, seed=seed, workers=1).statistics.fallbacks == 0
