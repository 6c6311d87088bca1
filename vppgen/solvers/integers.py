"""From a relaxed solution to an integer-feasible one: diving, then HiGHS's branch and bound."""

from typing import Literal, TypeAlias

import numpy as np

from vppgen.arrays import Flags, Floats, Ints
from vppgen.program.program import Program
from vppgen.settings import SolverSettings
from vppgen.settings.tolerances import TOLERANCES
from vppgen.solvers.highs import Options
from vppgen.solvers.relaxation import LazyProblem, Relaxation

DivingRule: TypeAlias = Literal["all at once", "to the nearest", "most fractional", "in order"]
_TOLERANCE_KW = TOLERANCES.integers.diving_kw
_OPEN = -1
_MOST_SOLVES, _MOST_SOLVES_IF_BRIEF = 400, 20
_PATIENT_ROUNDS, _ROUNDS_FOR_A_BLOCK = 8, 16
# In a large pool each round unsettles a few other choices, so the last would drag on.
_LAST_SHARE = 0.02
_MOST_BINARIES_TO_BRANCH = 1000
_NODES_FOR_ANY_SCHEDULE = 10_000
# Presolve and the solver's tolerances can each spoil an answer, so there is a second try.
TRIES: tuple[Options, ...] = (
    {"mip_feasibility_tolerance": TOLERANCES.integers.feasibility},
    {"mip_feasibility_tolerance": TOLERANCES.integers.feasibility_on_retry, "presolve": "off"},
)


def dive(
    problem: Relaxation,
    x: Floats,
    rule: DivingRule,
    block: Ints,
    given: Ints | None = None,
    is_brief: bool = False,
) -> Floats | None:
    """A solution that some integer values of the binaries allow, or None if none was found.

    Only the binaries that `x` needs fractional are fixed, round by round. The first two rules
    fix all of them at once, and keep every clear choice between two columns too. The others
    settle a few at a time, so that the rest can make up. After an infeasible round, the
    binaries that its proof blames are flipped. `given` values of the binaries are fixed already.
    `block` is each column's. The problem is left restricted, with the duals of the solution
    returned.
    """
    binaries = problem.reduction.binaries
    exclusive = binaries.exclusive
    values = np.full(len(binaries.binary), _OPEN) if given is None else given.copy()
    reversed_once = np.zeros(len(values), dtype=bool)
    new = np.zeros(len(values), dtype=bool)
    solution: Floats | None = x
    at_first = 0
    for _ in range(_MOST_SOLVES_IF_BRIEF if is_brief else _MOST_SOLVES):
        if solution is not None:
            excess = binaries.excess(solution)
            new = (values == _OPEN) & (np.minimum(*excess) > _TOLERANCE_KW)
            if not new.any():
                return solution
            choices = new & exclusive
            at_first = at_first or int(choices.sum())
            # Devices that switch on come after the stores, and need these to give way.
            is_nearly_done = exclusive.all() and choices.sum() < _LAST_SHARE * at_first
            if (rule in ("all at once", "to the nearest") or is_nearly_done) and choices.any():
                new |= (values == _OPEN) & exclusive & (np.maximum(*excess) > _TOLERANCE_KW)
            elif choices.any():
                excess = excess / np.maximum(binaries.weight, _TOLERANCE_KW)
                if rule == "in order":
                    new = choices & (np.cumsum(choices) <= max(1, at_first // _PATIENT_ROUNDS))
                else:
                    new = _least_clear_of_each(block[binaries.binary], choices, excess)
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


def adds_little(rule: DivingRule, problem: Relaxation) -> bool:
    """Whether to skip the rule, given an incumbent. Some pay only where devices switch on."""
    reduction = problem.reduction
    is_spare = rule == "to the nearest" or (rule == "in order" and reduction.goal == "capacity")
    return is_spare and bool(reduction.binaries.exclusive.all())


def crossed(
    problem: Relaxation, schedules: list[Floats], cost: Floats, block: Ints
) -> Floats | None:
    """The solution in which each block keeps the binaries of the schedule in which it does best at
    these costs, or None."""
    binaries = problem.reduction.binaries
    best = np.argmin([np.bincount(block, cost * x) for x in schedules], axis=0)
    excess = binaries.excess(np.choose(best[block], schedules))
    values = np.where(excess.max(axis=0) > _TOLERANCE_KW, excess.argmin(axis=0), _OPEN)
    x = _solved_with(problem, values)
    return None if x is None else dive(problem, x, "to the nearest", block, values)


def _solved_with(problem: Relaxation, values: Ints) -> Floats | None:
    fixed = np.flatnonzero(values != _OPEN)
    problem.restrict(*problem.reduction.binaries.bounds(fixed, values[fixed]))
    return problem.solve()


def _least_clear_of_each(block: Ints, choices: Flags, excess: Floats) -> Flags:
    """Each block's most fractional choices. Its other steps can then adapt, and no block has to
    wait for its turn."""
    candidates = np.flatnonzero(choices)
    clarity = np.maximum(*excess)[candidates] / np.minimum(*excess)[candidates]
    candidates = candidates[np.lexsort((clarity, block[candidates]))]
    owner = block[candidates]
    place = np.arange(len(owner)) - np.searchsorted(owner, owner)
    chosen = np.zeros_like(choices)
    chosen[candidates[place < np.maximum(np.bincount(block)[owner] // _ROUNDS_FOR_A_BLOCK, 1)]] = (
        True
    )
    return chosen


def _least_used(switches: Flags, excess: Floats) -> Flags:
    """The least used switches. Once a few run at their minimum, the others are often not needed."""
    candidates = np.flatnonzero(switches)
    order = np.argsort(excess[0, candidates] / excess[1, candidates], kind="stable")
    chosen = np.zeros_like(switches)
    chosen[candidates[order[: max(2, len(order) // _PATIENT_ROUNDS)]]] = True
    return chosen


def _most_to_blame(problem: Relaxation, suspects: Ints, values: Ints) -> Ints:
    """One of the suspected binaries for each cause of the infeasibility."""
    columns, _, upper = problem.reduction.binaries.bounds(suspects, values)
    conflict = problem.conflict()
    blame = conflict.blame[columns] * np.where(np.isfinite(upper), 1, -1)
    ranked = np.argsort(-blame, kind="stable")[: np.sum(blame > _TOLERANCE_KW)]
    _, first = np.unique(conflict.cause[columns[ranked]], return_index=True)
    return suspects[ranked[first]]


def default_node_limit(program: Program) -> int:
    """A few seconds' worth of nodes. On a large plant the first alone can take a minute."""
    binaries = len(program.switches.column)
    return 0 if binaries > _MOST_BINARIES_TO_BRANCH else 10**8 // max(binaries, 100) ** 2


def branch_and_bound(
    mixed: LazyProblem, incumbent: Floats | None, settings: SolverSettings, options: Options
) -> Ints | None:
    """The binaries of the best schedule found; None if there is no schedule."""
    mixed.highs.set_gap(settings.gap)
    mixed.highs.set_options(**options)
    if settings.node_limit is not None:
        mixed.highs.limit_nodes(settings.node_limit, _NODES_FOR_ANY_SCHEDULE)
    if (x := mixed.solve(incumbent)) is None:
        return None
    return np.rint(x[mixed.reduction.binaries.binary]).astype(np.int64)
