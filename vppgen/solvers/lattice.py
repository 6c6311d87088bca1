"""Quantities that come in whole steps: by branch and bound on a small program, else by diving."""

import heapq
import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias, cast

import numpy as np
from scipy import sparse

from vppgen.arrays import Floats, Ints, Matrix
from vppgen.program.program import Problem
from vppgen.program.transforms import picking
from vppgen.solvers.highs import Highs
from vppgen.solvers.statistics import Statistics

Relaxation: TypeAlias = Callable[[Floats, Floats], tuple[Floats, float] | None]
"""Given the quantities' bounds: the best quantities and the objective, or None."""
_ROUNDING = 1e-7


@dataclass(frozen=True)
class Lattice:
    """Each quantity is 0, or at least its minimum and a whole number of its steps, if any."""

    minimum: Floats
    step: Floats

    @property
    def least(self) -> Floats:
        """The first that is allowed above 0."""
        unit = np.where(self.step > 0, self.step, 1.0)
        whole = np.maximum(np.ceil(self.minimum / unit - _ROUNDING), 1) * unit
        return np.where(self.step > 0, whole, self.minimum)

    def floor(self, quantities: Floats) -> Floats:
        unit = np.where(self.step > 0, self.step, 1.0)
        whole = np.where(self.step > 0, np.floor(quantities / unit + _ROUNDING) * unit, quantities)
        return np.where(whole >= self.least * (1 - _ROUNDING), np.maximum(whole, self.least), 0.0)

    def ceiling(self, quantities: Floats) -> Floats:
        """Of those that are not allowed."""
        return np.maximum(self.floor(quantities) + self.step, self.least)


def dived(
    relaxation: Relaxation,
    lattice: Lattice,
    most: Floats,
    gains: Floats,
    tolerance: float,
    solves: int,
) -> Floats:
    """Bounds one quantity after another on the better side, until rounding the rest down loses no
    more than `tolerance` at these `gains` for each unit. Less of any must be feasible.

    Further dives start from the best side that was passed over, until so many solves are spent.
    """
    count, open_nodes = itertools.count(), list[tuple[float, int, Floats, Floats, Floats]]()

    def nodes(*sides: tuple[Floats, Floats]) -> list[tuple[float, int, Floats, Floats, Floats]]:
        solved = (
            (relaxation(*side), next(count), side) for side in sides if (side[0] <= side[1]).all()
        )
        return sorted((found[1], at, found[0], *side) for found, at, side in solved if found)

    best_value, best, path = np.inf, np.zeros(len(most)), nodes((np.zeros(len(most)), most))
    while path or (open_nodes and solves > 0):
        value, _, quantities, least, most = path[0] if path else heapq.heappop(open_nodes)
        for node in path[1:]:
            heapq.heappush(open_nodes, node)
        floor, ceiling, path = lattice.floor(quantities), lattice.ceiling(quantities), []
        losses = (quantities - floor) * np.maximum(gains, 0)
        if value + losses.sum() < best_value:
            best_value, best = value + losses.sum(), floor
        if value + tolerance >= best_value:
            continue
        # The nearest to its ceiling first, while the others can still give way.
        nearness = (quantities - floor) / np.maximum(ceiling - floor, _ROUNDING)
        is_next = np.arange(len(most)) == np.where(losses > 0, nearness, -1).argmax()
        path = nodes(
            (least, np.where(is_next, floor, most)), (np.where(is_next, ceiling, least), most)
        )
        solves -= 2
    return best


def branched(
    problem: Problem,
    columns: Ints,
    lattice: Lattice,
    tolerance: float,
    nodes: int,
    statistics: Statistics,
) -> Floats | None:
    """How far these columns lie over their lower bounds in the best solution, to within `tolerance`
    of its objective or as far as so many nodes get. None if there is no solution."""
    count, width = len(columns), len(problem.lower)
    base, unit = problem.lower[columns], np.where(lattice.step > 0, lattice.step, 1.0)
    most = (problem.upper[columns] - base) / unit
    # Beside the columns: their numbers of steps, and whether they are above 0.
    has_gap = lattice.least > lattice.step
    eye, diagonal = sparse.eye_array(count), sparse.diags_array
    rows = sparse.block_array(
        [
            [problem.matrix, None, None],
            [picking(columns, width), diagonal(-unit), None],
            [None, eye, diagonal(-most)],
            [None, -eye, diagonal(lattice.least / unit * has_gap)],
        ],
        format="csr",
    )
    highs, (lower, upper) = Highs(warm=False, statistics=statistics), problem.row_bounds
    highs.add_columns(
        np.concatenate([problem.lower, np.zeros(count), ~has_gap]),
        np.concatenate([problem.upper, most, np.ones(count)]),
        np.append(problem.objective, np.zeros(2 * count)),
    )
    highs.add_rows(
        np.concatenate([lower, base, np.full(2 * count, -np.inf)]),
        np.concatenate([upper, base, np.zeros(2 * count)]),
        cast(Matrix, rows),
    )
    highs.set_integer(np.concatenate([problem.integer, lattice.step > 0, has_gap]))
    highs.set_options(mip_rel_gap=0.0, mip_abs_gap=tolerance)
    # These two take most of the time where the steps are fine, and find nothing better.
    highs.set_options(mip_allow_restart=False, mip_heuristic_run_feasibility_jump=False)
    highs.limit_nodes(nodes, 10 * nodes)
    if not highs.run():
        return None
    steps = highs.values()[width:][:count]
    return lattice.floor(unit * np.where(lattice.step > 0, steps.round(), steps))
