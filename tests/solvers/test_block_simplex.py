"""The block simplex against SciPy's HiGHS, on random block-angular problems with no plant, and its
parametric analysis."""

import os

import numpy as np
import pytest
from scipy import optimize, sparse

from tests.support import LV97, STREET
from vppgen.compiled import plant_of
from vppgen.program.builder import Builder, Patched
from vppgen.program.names import Axes
from vppgen.program.program import Role
from vppgen.solvers.answers import Answer
from vppgen.solvers.blocks import layout, simplex
from vppgen.solvers.blocks.checks import measure
from vppgen.solvers.blocks.layout import MANY_BLOCKS
from vppgen.solvers.blocks.tableau import (
    ALL,
    CURRENT,
    OUT_OF_ROOM,
    TIES,
    USED,
    Sparse,
)
from vppgen.solvers.certificates import proves_infeasibility, proves_optimum, residuals, variables
from vppgen.solvers.fast_path import FastPath
from vppgen.studies.pricing import priced_answer, sample_curve

SEEDS = range(int(os.environ.get("VPPGEN_TEST_SEEDS", 60)))
PARAMETERS = 3


def owners(count):
    return Axes("", tuple(map(str, range(count))))


def random_program(rng, is_degenerate, is_large):
    """Feasible where the parameters are 0. Degenerate ones have small whole numbers, rows that
    repeat, and many rows that bind at one point. There are two quantity rows.

    In a large one the parameters leave all blocks but the first feasible, or one would always fail.
    """

    def numbers(*shape):
        return rng.integers(-2, 3, shape).astype(float) if is_degenerate else rng.normal(size=shape)

    def column(values):
        return np.reshape(values, (-1, 1, 1, 1))

    def patched(constant, scale=1.0):
        chosen = column(rng.choice(parameters.ravel(), len(constant)))
        return Patched(chosen, column(scale * numbers(len(constant))), column(constant))

    def add_rows(columns, point, count, role, scale=1.0):
        matrix = numbers(count, len(point)) * (rng.random((count, len(point))) < 0.6)
        if is_degenerate:
            matrix[-1] = matrix[0]
        for row, sense in zip(
            matrix, rng.choice(["<=", ">=", "=="], count, p=[0.4, 0.4, 0.2]), strict=True
        ):
            room = {"<=": 1, ">=": -1, "==": 0}[sense] * abs(numbers(1)) * (rng.random() < 0.6)
            terms = [(column(row), column(columns))]
            builder.rows("row", Axes(), terms, sense, patched(row @ point + room, scale), role=role)

    builder, blocks = Builder(), []
    parameters = builder.parameters("sample", owners(PARAMETERS), None)
    for _ in range(MANY_BLOCKS + 20 if is_large else rng.integers(1, 8)):
        point = numbers(rng.integers(12 if is_large else 1, 20))
        lower, upper = point - abs(numbers(len(point))), point + abs(numbers(len(point)))
        columns = builder.columns("x", owners(len(point)), column(lower), column(upper))
        builder.add_objective("cost", columns, patched(numbers(len(point))))
        add_rows(columns.ravel(), point, rng.integers(1, 9), Role.LIMIT, not (is_large and blocks))
        blocks.append((columns.ravel(), point))
    columns, point = map(np.concatenate, zip(*blocks, strict=True))
    add_rows(columns, point, rng.integers(1, 6), Role.PLAIN, 5000 if is_large else 1)

    reserve = builder.columns("reserve", owners(2))
    for own in reserve:
        # As in a grid, an equation gives the swing, which presolve substitutes out.
        swing, row = builder.columns("swing", Axes(), -np.inf, role=Role.GRID), numbers(len(point))
        terms = [(column(row), column(columns)), (-1.0, swing)]
        builder.rows("balance", Axes(), terms, "==", patched([row @ point]), role=Role.GRID)
        builder.rows("held", Axes(), [(1.0, swing), (-1.0, own)], ">=", 0.0)
    quantities = builder.parameters("quantity", owners(2), None)
    rows = builder.rows("min_quantity", owners(2), [(1.0, reserve)], ">=", Patched(quantities))
    return builder.program(["cost"], rows, quantities)


def optimum(problem):
    found = optimize.milp(
        problem.objective,
        constraints=optimize.LinearConstraint(
            sparse.csc_array(problem.matrix.toarray()), *problem.row_bounds
        ),
        bounds=optimize.Bounds(problem.lower, problem.upper),
    )
    assert found.status in (0, 2)
    return found.fun if found.success else None


@pytest.mark.parametrize("is_degenerate", [False, True], ids=["general", "degenerate"])
@pytest.mark.parametrize(
    ("solver", "is_large", "every"),
    [("block simplex", False, 1), ("block simplex", True, 20), ("HiGHS simplex", False, 4)],
)
def test_random_problems(solver, is_large, every, is_degenerate, monkeypatch):
    # Random rows leave some blocks narrow.
    monkeypatch.setattr(layout, "MANY_BLOCKS", MANY_BLOCKS // 4)
    verdicts = []
    for seed in SEEDS[::every]:
        rng = np.random.default_rng(seed)
        program = random_program(rng, is_degenerate, is_large)
        path, parameters = FastPath(program, "cost"), np.zeros(PARAMETERS + 2)
        if solver == "block simplex":
            path.use_blocks(parameters[None])
            assert path.engine.layout.is_large == is_large
        session = path.session(parameters)
        # Each solve starts from the last one's basis, also after an infeasible problem.
        for reach in (0, 0, 0.5, 0, 2, 0):
            parameters[:PARAMETERS] = reach * rng.integers(-1, 2, PARAMETERS)
            session.load(parameters)
            parameters[PARAMETERS:] = rng.integers(0, 3, 2)
            session.set_quantity(parameters[PARAMETERS:])
            found, expected = session.solve_relaxed(), optimum(program.problem("cost", parameters))
            verdicts.append(expected is None)
            assert (found is None) == (expected is None), seed
            if found is not None:
                assert found.value == pytest.approx(expected, abs=1e-6), seed
                # Each product's price is a slope of the cost in that product's quantity.
                step = np.append(np.zeros(PARAMETERS), rng.choice([-0.1, 0.1], 2))
                other = optimum(program.problem("cost", parameters + step))
                assert other is None or other >= expected + found.prices @ step[PARAMETERS:] - 1e-6
        assert session.statistics.method == solver, seed
    assert 0.1 < np.mean(verdicts) < 0.7


def sessions(case):
    """In blocks and in HiGHS, and two samples' parameters."""
    plant = plant_of(case)
    samples = plant.parameters(plant.space.latin_hypercube(2, seed=1))
    own, other = (FastPath(plant.program, "cost") for _ in range(2))
    own.use_blocks(samples)
    return own.session(samples[0]), other.session(samples[0]), samples


def one_by_one(session, quantities_kw):
    answers = [priced_answer(session, own, "relaxed", 0.0) for own in quantities_kw]
    return np.array([(own.value, own.price, 0) if own else (np.inf, np.inf, 0) for own in answers])


def test_parametric_analysis_agrees_with_highs_up_and_down_and_past_the_capacity():
    own, other, samples = sessions(LV97)
    quantities_kw = np.linspace(1, 90, 16)
    for place, parameters in enumerate(samples):
        for session in (own, other):
            session.load(parameters)
        expected = one_by_one(other, quantities_kw)
        assert 8 < np.isfinite(expected[:, 0]).sum() < 16
        found = sample_curve(own, place, quantities_kw, "relaxed", 0.0)
        assert found == pytest.approx(expected, abs=1e-6)
    assert own._problem._state.tableau.counters[TIES] == CURRENT
    assert own.statistics.fallbacks == 0


def test_parametric_analysis_stops_at_an_answer_that_fails_its_check():
    own, _, _ = sessions(STREET)
    quantities_kw = np.array([1.0, 2.0, 3.0])
    assert len(own.solve_parametric(quantities_kw)) == 3
    own._problem._state.tableau.value[:] += 0.01
    assert len(own.solve_parametric(quantities_kw)) == 0


def test_a_linear_piece_is_checked_at_its_far_end():
    own, other, _ = sessions(STREET)
    quantities_kw = np.array([9.0, 9.01, 9.02, 9.03])
    expected = one_by_one(other, quantities_kw + 1e-4)
    assert np.ptp(expected[:, 1]) < 1e-9
    assert own.solve_parametric(quantities_kw)[:, 0] == pytest.approx(
        expected[:, 0] - 1e-4 * expected[:, 1]
    )
    # With its duals out of date, the solver sees no kink where the true costs have one.
    own._problem._state.tableau.reduced_cost[:] *= 1e-9
    assert len(own.solve_parametric(np.array([9.03, 5.0, 0.01]))) == 1


def test_tableaus_that_run_out_of_room_get_more():
    own, other, _ = sessions(STREET)
    tableau = own._problem._state.tableau
    tableau.counters[USED] = len(tableau.entry_value) - tableau.largest_block
    assert simplex.solve(tableau, ALL, 1e4, 1e-9, 1000) == OUT_OF_ROOM
    assert one_by_one(own, [12.0]) == pytest.approx(one_by_one(other, [12.0]))
    assert own.statistics.fallbacks == 0


@pytest.mark.parametrize("times", [1e6, 1e7])
def test_a_perturbation_that_spoils_the_proof_fades_in_the_same_basis(times, monkeypatch):
    own, other, _ = sessions(LV97)
    expected = one_by_one(other, [30.0])
    own._problem._state.perturbation[:] *= times
    own._problem.patch(own._parameters)
    monkeypatch.setattr(own.path.engine, "start", None)
    assert one_by_one(own, [30.0]) == pytest.approx(expected, abs=1e-6)
    assert own._problem._perturbation_share < 1
    assert own.statistics.fallbacks == 0


def test_tableaus_with_rounding_errors_are_made_afresh_in_the_same_basis(monkeypatch):
    own, other, _ = sessions(LV97)
    expected = one_by_one(other, [20.0, 30.0, 45.0])
    found = one_by_one(own, [20.0])
    entries = own._problem._state.tableau.entry_value
    entries *= np.random.default_rng(0).normal(1, 1e-5, len(entries))
    monkeypatch.setattr(own.path.engine, "start", None)
    found = np.vstack([found, one_by_one(own, [30.0, 45.0])])
    assert found == pytest.approx(expected, abs=1e-6)
    assert own.statistics.fallbacks == 0


class Pieces:
    """A session whose cost has a kink at each of these quantities, and none past the last."""

    def __init__(self, kinks_kw):
        self.kinks_kw, self.solves = np.array(kinks_kw), 0

    def set_quantity(self, quantity_kw):
        self.past_kw = quantity_kw - self.kinks_kw

    def solve_relaxed(self):
        self.solves += 1
        cost, price = 5 + self.past_kw.clip(0).sum(), np.sum(self.past_kw > 0, keepdims=True)
        return None if self.past_kw[-1] > 0 else Answer(cost, cost, price, np.zeros(0))


@pytest.mark.parametrize("place", [0, 1], ids=["up", "down"])
@pytest.mark.parametrize(
    ("kinks_kw", "solves_going_up"),
    [([0, 99], 30), ([0, 17, 99], 30), ([0, 12.5], 13), ([0, 9.2, 9.7, 21, 26.5], 27), ([-1], 1)],
)
def test_a_curve_going_up_ends_at_the_first_infeasible_quantity(kinks_kw, solves_going_up, place):
    session, quantities_kw = Pieces(kinks_kw), np.arange(1.0, 31)
    found = sample_curve(session, place, quantities_kw, "relaxed", 0.0)
    assert session.solves == (30 if place else solves_going_up)
    assert found == pytest.approx(one_by_one(session, quantities_kw), abs=1e-9)


@pytest.mark.parametrize(
    ("x", "duals", "is_proven"),
    [
        ([1, 2], [3], True),
        ([0, 3], [3], False),  # Feasible, but dearer.
        ([1, 1.999], [3], False),  # Cheaper, but infeasible.
        ([1, 2], [2], False),
        ([1, 2], [3.001], False),  # It presses on an infinite bound.
        ([1, 2], [-3], False),
        ([1, np.nan], [3], False),
        ([1, 2], [np.nan], False),
    ],
)
def test_certificate_by_hand(x, duals, is_proven):
    for violation, gap in measured(x, [1, 3], duals, np.inf):
        assert proves_optimum(violation, gap, 7.0) == is_proven


@pytest.mark.parametrize("objective", [np.inf, -np.inf, np.nan])
def test_no_optimum_is_infinite(objective):
    assert not proves_optimum(0.0, 0.0, objective)


@pytest.mark.parametrize(("most", "is_proven"), [(1.9, True), (2, False), (np.inf, False)])
def test_farkas_by_hand(most, is_proven):
    for _, gap in measured([0, 0], [0, 0], [1], most):
        assert proves_infeasibility(gap, np.ones(1)) == is_proven


def measured(x, cost, duals, most):
    """With a + b ≥ 3, 0 ≤ a ≤ 1 and 0 ≤ b ≤ most: in NumPy, and compiled."""
    matrix, bounds = sparse.csr_array([[1.0, 1.0]]), np.array([[0, 0, 3], [1, most, np.inf]])
    x, cost, duals = (np.array(own, dtype=float) for own in (x, cost, duals))
    excess, parts = residuals(*variables(matrix, x, cost, duals), *bounds, 1e-7)
    yield excess.max(), parts.sum()
    yield measure(Sparse.of(matrix), x, cost, duals, bounds, 1e-7, np.empty((3, 3)))[:2]
