"""Prices at kinks, and bids where the relaxation is cheaper than any real schedule."""

import numpy as np
import pytest

import vppgen
from tests.support import optimum, read_model, solar_plant
from tests.tools import SOLVERS, require, solve_batch
from vppgen.solvers import fast_path


def kinked(**changes):
    """The first 20 kW cost 0.02 each, and the next 20 cost 0.20."""
    units = [
        {"id": f"at{cost}", "bus": "a", "p_nom_kw": 20, "cost_per_mwh": cost} for cost in (90, 0)
    ]
    errors = {"price": {"distribution": "normal", "std": 1e-6}}
    return solar_plant(
        generators=units, market={"price_per_mwh": 100}, uncertainty=errors, **changes
    )


def assert_left_slopes(supply):
    np.testing.assert_allclose(supply.prices_per_kw - [0.02, 0.02, 0.2], 0, atol=1e-6)
    np.testing.assert_allclose(supply.table.total_cost_mean, [0, 0.4, 4.4], atol=1e-6)


@pytest.mark.parametrize("pricing", ["relaxed", "fixed"])
@pytest.mark.parametrize("solver", [*SOLVERS, "highs-only"])
def test_the_price_at_a_kink_is_that_of_the_last_kw_sold(solver, pricing, monkeypatch):
    require(solver.removesuffix("-only"))
    monkeypatch.setattr(fast_path, "_LEAST_WORK_FOR_BLOCKS", 0)
    chosen = {"solver": solver, "pricing": pricing}
    assert_left_slopes(
        vppgen.supply_curve(kinked(), max_quantity_kw=40, steps=2, samples=4, **chosen)
    )
    assert vppgen.solve(kinked(), quantity_kw=20, **chosen).price_per_kw == pytest.approx(0.02)


@pytest.mark.parametrize("solver", SOLVERS)
def test_collected_prices_at_a_kink(solver, tmp_path):
    switched = {"id": "s", "bus": "a", "capacity_kwh": 1, "p_charge_kw": 0, "p_discharge_kw": 1}
    model = vppgen.compile_case(kinked(batteries=[switched]))
    for relax in (True, False):
        folder = tmp_path / str(relax)
        model.write_batch(folder, 1, max_quantity_kw=40, steps=2, relax=relax, expand=True)
        solve_batch(solver, folder)
        if not relax:
            vppgen.collect(folder).write_fixed_batch(folder := tmp_path / "fixed")
            solve_batch(solver, folder)
        assert_left_slopes(vppgen.collect(folder).supply)


@pytest.fixture(scope="module")
def burning():
    """At negative prices, the relaxation earns by charging and discharging at once."""
    store = {"id": "s", "bus": "a", "capacity_kwh": 40, "p_charge_kw": 20, "p_discharge_kw": 20}
    store |= {"charge_efficiency": 0.85, "discharge_efficiency": 0.85, "soc_initial": 0.8}
    case = solar_plant(generators=[], batteries=[store], market={"price_per_mwh": [-200, -60]})
    case["product"] |= {"direction": "down", "sustain_minutes": 15}
    return vppgen.run(case | {"uncertainty": {}}, samples=10)


@pytest.mark.parametrize("divisible", [True, False])
@pytest.mark.parametrize("market", ["pay-as-bid", "cleared"])
def test_a_ladder_covers_real_schedules(burning, market, divisible, tmp_path):
    def exact_cost(quantity_kw):
        vppgen.compile_case(burning.case).write(tmp_path, quantity_kw=quantity_kw)
        return optimum(read_model(tmp_path / "cost.mps"))

    table = vppgen.bid(burning, step_kw=5, market=market, divisible=divisible).table
    costs = np.array([exact_cost(kw) for kw in table.quantity_kw]) - exact_cost(0)
    by_rung = market == "pay-as-bid" and divisible
    earned = (
        (5 * table.price_per_kw).cumsum() if by_rung else table.price_per_kw * table.quantity_kw
    )
    assert len(table) > 1
    assert (earned >= costs - 1e-6).all()
    assert earned[0] == pytest.approx(0.27, abs=0.005)


def test_the_curves_csv_is_that_of_its_table(tmp_path):
    """Also where no sample holds the quantity."""
    study = vppgen.run(solar_plant(), samples=20, steps=3, max_quantity_kw=900, workers=1)
    assert np.isnan(study.curve["price_mean"]).any()
    study.write(tmp_path)
    expected = study.curve.to_csv(index=False, lineterminator="\n")
    assert (tmp_path / "supply_curve.csv").read_text() == expected
