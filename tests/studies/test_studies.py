"""Whole studies, against closed forms."""

import json
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr, ndtri

import vppgen
from tests.support import CASES, LV97, STREET, behind_a_cable, solar_plant
from vppgen.solvers import highs

SOLAR_QUANTILE_KW = 50 * (1 + 0.1 * ndtri(0.001))


@pytest.mark.parametrize(
    "options", [{}, {"sampler": "metropolis"}, {"method": "monte-carlo"}], ids=str
)
def test_solar_capacity(options):
    result = vppgen.estimate_capacity(solar_plant(), workers=1, **options)
    assert result.capacity_kw == pytest.approx(SOLAR_QUANTILE_KW, rel=3 * result.cov)
    assert result.offer_kw < min(result.capacity_kw, SOLAR_QUANTILE_KW)
    assert result.levels_kw[-1] == result.capacity_kw
    samples = result.samples
    assert len(samples) == result.evaluations
    np.testing.assert_allclose(samples.capacity_kw, 50 * (1 + samples.generation))


@pytest.mark.parametrize("pricing", ["relaxed", "fixed"])
def test_solar_curve(pricing):
    supply = vppgen.supply_curve(
        solar_plant(),
        max_quantity_kw=75,
        steps=3,
        samples=400,
        risk=0.9,
        pricing=pricing,
        workers=1,
    )
    none, some, half, too_much = (row for _, row in supply.table.iterrows())
    for row in (none, some):
        assert row.price_mean == pytest.approx(0.14, abs=1e-4)
        assert row.price_p05 == pytest.approx(0.14 + 0.01 * ndtri(0.05), abs=3e-4)
        assert row.price_risk == pytest.approx(0.14 + 0.01 * ndtri(0.9), abs=3e-4)
        assert row.total_cost_mean == pytest.approx(row.price_mean * row.quantity_kw)
        assert row.shortfall_share == 0
    assert some.price_p05 == np.sort(supply.prices_per_kw[:, 1])[19]
    assert half.shortfall_share == 0.5
    assert np.isfinite([half.price_mean, half.price_p50, half.total_cost_mean]).all()
    assert np.isinf([half.price_p75, half.price_risk]).all()
    assert too_much.shortfall_share == 1
    assert np.isnan([too_much.price_mean, too_much.total_cost_mean]).all()


def test_price_is_per_period_whatever_the_step():
    changes = {"time.step_minutes": 15, "market.price_per_mwh": [60] * 4 + [80] * 4}
    solution = vppgen.solve(vppgen.load_case(solar_plant(), changes), quantity_kw=0)
    assert solution.price_per_kw == pytest.approx(0.14)
    assert solution.cost == pytest.approx(-7)


@pytest.mark.parametrize("pricing", ["relaxed", "fixed"])
def test_lv97_price_matches_a_finite_difference_of_integer_costs(pricing):
    model = vppgen.compile_case(LV97)
    low, here, high = (
        vppgen.solve(model, quantity_kw=kw, gap=1e-5, pricing=pricing) for kw in (28, 30, 32)
    )
    assert here.price_per_kw == pytest.approx((high.cost - low.cost) / 4, rel=0.01)


def test_ramp_plateau():
    case = vppgen.load_case(solar_plant(), {"generators.pv.ramp_up_kw_per_min": 2})
    result = vppgen.estimate_capacity(case, workers=1)
    assert (result.capacity_kw, result.offer_kw) == pytest.approx((10, 10))
    assert result.cov is None


def test_zero_capacity(tmp_path):
    case = vppgen.load_case(solar_plant(), {"generators.pv.profile": [0.5, 0]})
    study = vppgen.run(case, samples=50, steps=2, workers=1)
    assert (study.capacity.capacity_kw, study.capacity.offer_kw, study.capacity.cov) == (0, 0, None)
    assert study.curve.quantity_kw.tolist() == [0, 0, 0]
    study.write(tmp_path)
    assert "can promise no upward reserve" in (tmp_path / "report.html").read_text()


def test_plant_without_devices():
    assert vppgen.run(solar_plant(generators=[]), samples=10, workers=1).capacity.offer_kw == 0


def test_case_without_uncertainty_takes_one_solve():
    result = vppgen.estimate_capacity(solar_plant(uncertainty={}))
    assert (result.capacity_kw, result.offer_kw, result.evaluations) == (50, 50, 1)


def test_infeasible_samples_count_as_zero():
    # The cable and the roof carry 30 + 50 kW, which a load of 72 kW ± 10% often exceeds.
    case = behind_a_cable(
        30,
        model={"flow_polygon": "outer"},
        loads=[{"id": "hall", "bus": "roof", "p_kw": 72}],
        uncertainty={"load": {"distribution": "normal", "std": 0.1}},
    )
    result = vppgen.estimate_capacity(case, method="monte-carlo", samples=1000, workers=1)
    assert result.infeasible_samples == pytest.approx(1000 * ndtr(-8 / 7.2), abs=10)
    assert (result.capacity_kw, result.offer_kw) == (0, 0)


def test_infeasible_forecast():
    case = behind_a_cable(30, loads=[{"id": "hall", "bus": "roof", "p_kw": 90}])
    assert vppgen.solve(case).status == "infeasible"
    for study in (vppgen.estimate_capacity, vppgen.supply_curve, vppgen.run):
        with pytest.raises(vppgen.InfeasibleError):
            study(case)
    with pytest.raises(vppgen.InfeasibleError):
        vppgen.supply_curve(case, max_quantity_kw=1)


def test_too_few_monte_carlo_samples_give_no_offer():
    result = vppgen.estimate_capacity(solar_plant(), method="monte-carlo", samples=100, workers=1)
    assert result.offer_kw is None
    assert "2,995" in result.warnings[0]


@pytest.mark.parametrize(
    "case",
    [LV97, pytest.param(CASES / "small" / "case01.json", marks=pytest.mark.slow)],
    ids=lambda c: c.stem,
)
def test_workers_do_not_change_the_answer(case):
    one, three = (vppgen.run(case, samples=110, steps=2, seed=5, workers=n) for n in (1, 3))
    assert json.dumps(one.summary()) == json.dumps(three.summary())
    pd.testing.assert_frame_equal(one.capacity.samples, three.capacity.samples, check_exact=True)
    assert np.array_equal(one.supply.prices_per_kw, three.supply.prices_per_kw)


def test_seed_changes_the_answer_and_run_equals_its_steps():
    study = vppgen.run(STREET, samples=100, steps=2, seed=1, workers=1)
    steps = [vppgen.estimate_capacity(STREET, samples=100, seed=s, workers=1) for s in (1, 2)]
    assert study.capacity.capacity_kw == steps[0].capacity_kw != steps[1].capacity_kw
    supply = vppgen.supply_curve(
        STREET, max_quantity_kw=steps[0].capacity_kw, samples=100, steps=2, seed=1, workers=1
    )
    pd.testing.assert_frame_equal(study.curve, supply.table)


def test_script_needs_no_main_guard(tmp_path):
    script = tmp_path / "script.py"
    call = f"vppgen.run({str(STREET)!r}, samples=100, steps=1, workers=2)"
    script.write_text(f"import vppgen\nprint(len({call}.curve))\n")
    result = subprocess.run([sys.executable, script], capture_output=True, text=True, check=True)
    assert result.stdout == "2\n"


def test_a_stalled_warm_solve_is_repeated_from_cold(monkeypatch):
    expected = vppgen.solve(STREET, quantity_kw=9, relax=True)
    monkeypatch.setitem(highs._WARM_OPTIONS, "simplex_iteration_limit", 0)
    found = vppgen.solve(STREET, quantity_kw=9, relax=True)
    assert (found.cost, found.price_per_kw) == pytest.approx((expected.cost, expected.price_per_kw))


def test_a_solver_failure_is_an_error_not_a_zero(monkeypatch):
    monkeypatch.setitem(highs._OPTIONS, "time_limit", 0.0)
    with pytest.raises(vppgen.SolverError, match="time limit"):
        vppgen.estimate_capacity(STREET, samples=10, workers=1)


def test_schedule_obeys_the_physics():
    solution = vppgen.solve(STREET, {"load": 0.1}, quantity_kw=12)
    power = solution.schedule.pivot(index=["state", "step"], columns="id", values="p_kw")
    load_kw = 1.1 * (6 + 3 * np.tile([0.6, 0.8, 1.0, 0.7], 3))
    supply = power[["house_roof", "barn_roof", "cellar", "van"]].sum(axis=1)
    np.testing.assert_allclose(power.grid, supply - power.house_heating - load_kw, atol=1e-9)
    assert (power.grid["up"] - power.grid["disp"] >= 12 - 1e-7).all()
    battery = solution.schedule.query("id == 'cellar' and state == 'down'")
    gain = 0.95 * battery.charge_kw - battery.discharge_kw / 0.95
    np.testing.assert_allclose(battery.energy_kwh, 5 + gain.cumsum(), atol=1e-9)
    assert battery.time.iloc[1] == "2025-04-15T11:00:00+02:00"


def test_report_is_self_contained_and_keeps_text_as_text(tmp_path):
    case = solar_plant(name="<script>x</script> Zürich", currency="$<b>$円")
    vppgen.run(case, samples=100, steps=4, max_quantity_kw=70, workers=1).write(tmp_path)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "&lt;script&gt;x&lt;/script&gt; Zürich" in page
    assert "Price of the last kW ($&lt;b&gt;$円/kW)" in page
    assert page.count("<svg") == 2
    assert not re.search(r"<script|<b>|src=|href=\"(?!#|data:)", page)


def test_load_errors_cannot_change_a_pool_without_a_grid():
    errors = {"load": {"distribution": "normal", "std": 0.1}}
    case = solar_plant(loads=[{"id": "a", "bus": "a", "p_kw": 5}], uncertainty=errors)
    capacity = vppgen.estimate_capacity(case, samples=50)
    assert (capacity.offer_kw, capacity.evaluations) == (50, 1)


@pytest.mark.parametrize("seed", range(4))
def test_levels_fall_to_the_capacity(seed):
    capacity = vppgen.estimate_capacity(solar_plant(), samples=100, seed=seed, workers=1)
    assert capacity.levels_kw == sorted(capacity.levels_kw, reverse=True)
    assert capacity.levels_kw[-1] == capacity.capacity_kw
