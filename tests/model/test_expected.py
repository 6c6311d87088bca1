"""The answers of an independent implementation, in cases/expected.json."""

import numpy as np
import pytest

import vppgen
from tests.support import CASES, DIGITS, EXPECTED, HOME_ENTRIES, LV97, LV97_ENTRY, SMALL_ENTRIES


def check_relaxed(model, entry):
    sample, quantity_kw = entry["sample"], entry["quantity_kw"]
    capacity = vppgen.solve(model, sample, relax=True)
    assert capacity.capacity_kw == pytest.approx(entry["relaxed_capacity_kw"], abs=DIGITS)
    cost = vppgen.solve(model, sample, quantity_kw=quantity_kw, relax=True)
    assert cost.cost == pytest.approx(entry["relaxed_cost"], abs=DIGITS)
    low, high = entry["price_per_kw_between"]
    assert low - DIGITS <= cost.price_per_kw <= high + DIGITS


@pytest.mark.parametrize("entry", SMALL_ENTRIES + HOME_ENTRIES, ids=lambda entry: entry["case"])
def test_small_case(entry):
    model = vppgen.compile_case(CASES / entry["case"])
    check_relaxed(model, entry)
    capacity = vppgen.solve(model, entry["sample"], gap=0)
    assert capacity.capacity_kw == pytest.approx(entry["capacity_kw"], abs=DIGITS)
    cost = vppgen.solve(model, entry["sample"], quantity_kw=entry["quantity_kw"], gap=0)
    assert cost.cost == pytest.approx(entry["cost"], abs=DIGITS)
    assert (capacity.gap, cost.gap) == (0, 0)


def test_lv97_sample():
    model, entry = vppgen.compile_case(LV97), LV97_ENTRY
    check_relaxed(model, entry)
    # The reference solved lv97 to 0.1%.
    capacity = vppgen.solve(model, entry["sample"], gap=0.001)
    assert capacity.capacity_kw == pytest.approx(entry["capacity_kw"], rel=0.001)
    assert capacity.bound_kw >= entry["capacity_kw"] - DIGITS
    cost = vppgen.solve(model, entry["sample"], quantity_kw=entry["quantity_kw"], gap=0)
    assert entry["cost"] * 0.999 <= cost.cost <= entry["cost"] + DIGITS


def test_lv97_capacity():
    capacity = vppgen.estimate_capacity(LV97)
    assert 0.99 * 48.46 < capacity.offer_kw < capacity.capacity_kw < 1.005 * 48.46
    assert 0.001 < capacity.cov < 0.003
    assert capacity.evaluations < 150
    assert capacity.gap <= 0.01


def test_lv97_capacity_by_subset_simulation():
    capacity = vppgen.estimate_capacity(LV97, method="subset", workers=1)
    assert capacity.capacity_kw == pytest.approx(48.46, rel=0.03)
    assert 0.95 * capacity.capacity_kw < capacity.offer_kw < 0.99 * capacity.capacity_kw
    assert 0.004 < capacity.cov < 0.02
    assert 2700 < capacity.evaluations <= 2800
    assert capacity.gap <= 0.01


def test_lv97_curve():
    supply = vppgen.supply_curve(LV97, max_quantity_kw=45, steps=5, samples=600)
    for at, expected in enumerate(EXPECTED["lv97_curve"], start=1):
        row, prices = supply.table.iloc[at], supply.prices_per_kw[:, at]
        assert row.quantity_kw == expected["quantity_kw"]
        three_errors = 3 * np.sqrt(2) * expected["standard_error"]
        assert row.price_mean == pytest.approx(expected["price_mean"], abs=three_errors)
        for percent in (5, 50, 95):
            share = percent / 100
            three_errors = 3 * np.sqrt(2 * share * (1 - share) / 600)
            below = np.mean(prices <= expected[f"price_p{percent:02}"])
            assert below == pytest.approx(share, abs=three_errors)
