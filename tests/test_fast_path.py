"""The block simplex against HiGHS on real plants, and what happens when either is wrong."""

import json

import numpy as np
import pytest

import vppgen
from tests.support import CASES, LV97, STREET, assert_satisfies
from vppgen.case.fields import DEVICE_TABLES, Sample
from vppgen.compiled import plant_of
from vppgen.sampling.errors import curve_samples
from vppgen.solvers import fast, highs
from vppgen.solvers.blocks.problem import BlockEngine

NIGHT = {"product.start": "2024-05-06T00:00:00+02:00"}


def both_sessions(plant, goal):
    """The grid limits are screened for the forecast alone, so each sample must widen that."""
    forecast = plant.parameters_of(Sample())
    in_blocks, in_highs = (fast.FastPath(plant.program, goal) for _ in range(2))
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
    for parameters in plant.parameters(curve_samples(plant.case, 3, seed=1)):
        for quantity_kw in (5, 45, 999) if goal == "cost" else (0,):
            parameters[plant.program.quantity_parameter] = quantity_kw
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
    assert own.doubts == 0


@pytest.mark.parametrize("damage", [1.01, 0.0, np.nan])
def test_a_damaged_tableau_costs_time_but_no_accuracy(damage):
    plant = plant_of(STREET)
    own, other = both_sessions(plant, "cost")
    own.solve_relaxed()
    own._problem._state.tableau.entries[:] *= damage
    for quantity_kw in (12, 3):
        for session in (own, other):
            session.set_quantity(quantity_kw)
        found, expected = own.solve_relaxed(), other.solve_relaxed()
        assert (found.value, found.price) == pytest.approx((expected.value, expected.price))
        assert own.doubts == 1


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


def remembering_duals(run):
    def run_and_read(self):
        if is_feasible := run(self):
            self.row_duals()
        return is_feasible

    return run_and_read


def test_a_node_limit_keeps_real_schedules_and_reports_the_gap_proven():
    fewer = {table: json.loads(LV97.read_text("utf-8"))[table][:5] for table in DEVICE_TABLES}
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
    assert study.gap == pytest.approx((1 - proven.capacity_kw / proven.bound_kw).max(), abs=1e-6)
    assert any("--node-limit" in warning for warning in study.warnings)


@pytest.mark.parametrize("nodes", [0, 1])
def test_a_node_limit_still_finds_some_schedule(nodes, monkeypatch):
    monkeypatch.setattr(fast, "repair", lambda *_: None)
    model = vppgen.compile_case(STREET)
    assert_satisfies(
        model.problem(), vppgen.solve(model, gap=0, node_limit=nodes).values.to_numpy()
    )
