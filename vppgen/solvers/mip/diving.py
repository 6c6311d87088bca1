"""Diving: from a relaxed solution to a real schedule, by fixing binaries and re-solving."""

from typing import Literal, TypeAlias

import numpy as np

from vppgen.arrays import Flags, Floats, Ints
from vppgen.settings.tolerances import TOLERANCES
from vppgen.solvers.lp.relaxation import Relaxation

DivingRule: TypeAlias = Literal["all at once", "to the nearest", "in order", "most fractional"]
_TOLERANCE_KW = TOLERANCES.integers.diving_kw
_OPEN = -1
_MOST_SOLVES = 400
_PATIENT_ROUNDS = 8


def dive(
    problem: Relaxation, x: Floats, rule: DivingRule, given: Ints | None = None
) -> Floats | None:
    """A solution that some integer values of the binaries allow, or None if none was found.

    Only the binaries that `x` needs fractional are fixed, round by round. The first two rules
    fix all of them at once, and keep every clear choice between two columns too. The others
    settle a few at a time, so that the rest can make up. After an infeasible round, the
    binaries that its proof blames are flipped. `given` values of the binaries are fixed already.
    The problem is left restricted, with the duals of the solution returned.
    """
    binaries = problem.reduction.binaries
    exclusive = binaries.exclusive
    values = np.full(len(binaries.binary), _OPEN) if given is None else given.copy()
    reversed_once = np.zeros(len(values), dtype=bool)
    new = np.zeros(len(values), dtype=bool)
    solution: Floats | None = x
    per_round = 0
    for _ in range(_MOST_SOLVES):
        if solution is not None:
            excess = binaries.excess(solution)
            new = (values == _OPEN) & (np.minimum(*excess) > _TOLERANCE_KW)
            if not new.any():
                return solution
            choices = new & exclusive
            if rule in ("all at once", "to the nearest") and choices.any():
                new |= (values == _OPEN) & exclusive & (np.maximum(*excess) > _TOLERANCE_KW)
            elif choices.any():
                per_round = per_round or max(1, int(choices.sum()) // _PATIENT_ROUNDS)
                excess = excess / np.maximum(binaries.weight, _TOLERANCE_KW)
                new = _some(choices, excess, per_round, rule)
            elif rule == "most fractional":
                new = _least_used(new, excess)
            # A device that runs below its minimum is needed, so switching it on seldom fails.
            is_needed = ~exclusive & (rule != "to the nearest")
            values[new] = (is_needed | (excess[1] < excess[0]))[new]
        else:
            suspects = np.flatnonzero(new & ~reversed_once)
            culprits = _most_to_blame(problem, suspects, values[suspects])
            if not len(culprits):
                return None
            values[culprits] = 1 - values[culprits]
            reversed_once[culprits] = True
        solution = _solved_with(problem, values)
    return None


def crossed(
    problem: Relaxation, schedules: list[Floats], cost: Floats, block: Ints
) -> Floats | None:
    """Each block keeps the binaries of the schedule in which it does best at these costs."""
    binaries = problem.reduction.binaries
    best = np.argmin([np.bincount(block, cost * x) for x in schedules], axis=0)
    excess = binaries.excess(np.choose(best[block], schedules))
    values = np.where(excess.max(axis=0) > _TOLERANCE_KW, excess.argmin(axis=0), _OPEN)
    x = _solved_with(problem, values)
    return None if x is None else dive(problem, x, "to the nearest", values)


def _solved_with(problem: Relaxation, values: Ints) -> Floats | None:
    fixed = np.flatnonzero(values != _OPEN)
    problem.restrict(*problem.reduction.binaries.bounds(fixed, values[fixed]))
    return problem.solve()


def _some(choices: Flags, excess: Floats, count: int, rule: DivingRule) -> Flags:
    candidates = np.flatnonzero(choices)
    if rule == "most fractional":
        clarity = np.maximum(*excess)[candidates] / np.minimum(*excess)[candidates]
        candidates = candidates[np.argsort(clarity, kind="stable")]
    chosen = np.zeros_like(choices)
    chosen[candidates[:count]] = True
    return chosen


def _least_used(switches: Flags, excess: Floats) -> Flags:
    """Once a few of these run at their minimum, the others are often not needed."""
    candidates = np.flatnonzero(switches)
    order = np.argsort(excess[0, candidates] / excess[1, candidates], kind="stable")
    chosen = np.zeros_like(switches)
    chosen[candidates[order[: max(2, len(order) // _PATIENT_ROUNDS)]]] = True
    return chosen


def _most_to_blame(problem: Relaxation, suspects: Ints, values: Ints) -> Ints:
    """One for each cause of the infeasibility."""
    columns, _, upper = problem.reduction.binaries.bounds(suspects, values)
    conflict = problem.conflict()
    blame = conflict.blame[columns] * np.where(np.isfinite(upper), 1, -1)
    ranked = np.argsort(-blame, kind="stable")[: np.sum(blame > _TOLERANCE_KW)]
    _, first = np.unique(conflict.cause[columns[ranked]], return_index=True)
    return suspects[ranked[first]]
