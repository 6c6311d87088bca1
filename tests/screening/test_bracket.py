"""The quantile from surrogate values, whatever their errors are."""

import numpy as np
import pytest
from scipy.special import ndtri

import vppgen
from benchmarks.make_pool import make
from vppgen.model.block import Block
from vppgen.screening.screener import bracketed_quantile
from vppgen.screening.settings import SCREENING

ALPHA, DRAWS = 0.01, 5000
TRUTH = 50 + 5 * ndtri(ALPHA)
ERRORS = {
    "none": lambda rng: np.zeros(DRAWS),
    "too high": lambda rng: rng.exponential(0.3, DRAWS),
    "too low": lambda rng: -2 - rng.exponential(0.1, DRAWS),
    "either way": lambda rng: rng.normal(0, 0.5, DRAWS),
}


def bracket(values, predicted, most_solves):
    solved = []

    def solve(numbers, _):
        solved.extend(numbers)
        return values[numbers]

    found = bracketed_quantile(lambda: predicted, solve, ALPHA, ALPHA, most_solves, 0.0, SCREENING)
    assert len(set(solved)) == len(solved) <= most_solves
    return found, len(solved)


@pytest.mark.parametrize("most_solves", [10, 100])
@pytest.mark.parametrize("errors", ERRORS)
def test_error_and_coverage(errors, most_solves):
    found = []
    for rng in map(np.random.default_rng, range(150)):
        values = rng.normal(50, 5, DRAWS)
        found.append(bracket(values, values + ERRORS[errors](rng), most_solves)[0])
    values = np.array([run.value for run in found])
    assert abs(values.mean() - TRUTH) < 0.35 * values.std()
    stated = np.sqrt(np.mean([run.standard_error**2 for run in found]))
    assert stated == pytest.approx(values.std(), rel=0.25)
    assert np.mean([run.lower_bound <= TRUTH for run in found]) >= 0.95
    # Only solves can lift the bound over the surrogate. Until then the width says what it loses.
    is_open = (errors, most_solves) == ("too low", 10)
    assert np.mean([run.lower_bound + is_open * run.width for run in found]) > TRUTH - 1.5


def test_exact_predictions_give_the_order_statistic_from_few_solves():
    values = np.random.default_rng(0).normal(50, 5, DRAWS)
    found, solves = bracket(values, values, 400)
    assert (found.value, solves) == (pytest.approx(np.sort(values)[50]), 20)


@pytest.mark.parametrize(("step", "ends_early"), [(0.001, False), (5.0, True)])
def test_a_bracket_ends_early_only_where_its_bid_cannot_change(step, ends_early):
    rng, solved = np.random.default_rng(0), []
    values = rng.normal(50, 1, DRAWS)
    predicted = values + rng.normal(0, 0.2, DRAWS)
    whole, all_solves = bracket(values, predicted, 400)

    def solve(numbers, _):
        solved.extend(numbers)
        return values[numbers]

    def alike(low, high):
        return low // step == high // step

    found = bracketed_quantile(lambda: predicted, solve, ALPHA, ALPHA, 400, 0, SCREENING, 0, alike)
    assert (len(solved) < all_solves) == ends_early
    assert found.lower_bound // step == whole.lower_bound // step
    assert found.lower_bound <= whole.lower_bound <= found.lower_bound + found.width


def test_ties():
    values = np.random.default_rng(0).binomial(40, 0.9, DRAWS).astype(float)
    found, _ = bracket(values, values, 400)
    assert (found.value, found.lower_bound, found.standard_error) == (31, 31, None)


def test_useless_predictions_leave_the_bracket_wide():
    rng = np.random.default_rng(0)
    found, _ = bracket(rng.normal(50, 5, DRAWS), rng.normal(50, 0.1, DRAWS), 100)
    assert found.width > 0.1 * found.value


def test_predictions_that_are_too_low_hide_no_failure():
    """Of the many draws that are predicted to fail, the first do not."""
    values, predicted = np.full(DRAWS, 75.0), np.full(DRAWS, 75.0)
    predicted[:400], values[300:400] = 0, 0
    found, _ = bracket(values, predicted, 100)
    assert (found.lower_bound, found.width) == (0, 75)


def test_a_day_ends_its_brackets_early_with_the_same_bids_and_says_what_is_open(monkeypatch):
    case = make(6, step=60, direction="both", first_hour=10, hours=4, sites=True, reliability=0.95)
    case["meters"] = []
    case["product"] |= {"block_hours": 2, "step_kw": 8}
    early = vppgen.day(case, workers=1).offers
    monkeypatch.setattr(Block, "bids_alike", lambda *_: False)
    whole = vppgen.day(case, workers=1).offers
    assert [row["bid_kw"] for row in early] == [row["bid_kw"] for row in whole]
    assert any(row["bid_kw"] for row in early)
    assert sum(row["evaluations"] for row in early) < sum(row["evaluations"] for row in whole)
    for row, closed in zip(early, whole, strict=True):
        assert closed["offer_kw"] <= row["offer_kw"] + row["open_kw"] + 0.01 * closed["offer_kw"]
