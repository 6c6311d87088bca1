"""A Lagrangian bound: at the linking rows' duals λ, each block is a small MILP of its own.

    optimum ≥ c·x + Σ_k ( min (c_k − L_kᵀλ)·(z_k − x_k) over block k's integer solutions z_k )

Here x is the relaxation's optimum. All blocks are searched side by side, best node first, so that
one solve serves a node of each.
"""

import math
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from heapq import heappop, heappush, nlargest
from typing import NamedTuple

import numpy as np

from vppgen.arrays import Floats, Ints
from vppgen.program.program import Program, Role
from vppgen.program.transforms import with_bounds, with_objective, with_parameters
from vppgen.settings.tolerances import TOLERANCES
from vppgen.solvers.highs import UndecidedError
from vppgen.solvers.integers import DivingRule, dive
from vppgen.solvers.presolve.reduction import components, emptied
from vppgen.solvers.relaxation import Duals, Engine, Relaxation
from vppgen.solvers.statistics import Statistics

_TOLERANCE_KW = TOLERANCES.integers.diving_kw
_LEAST_NODES, _NODES_WITHOUT_LIMIT = 128, 2048
_FIRST_FORECAST, _OPTIMISM = 32, 2.0
_LOCAL_ROLES = [Role.LEVEL, Role.LIMIT]


class _Node(NamedTuple):
    bound: float
    is_open: bool
    fixed: tuple[tuple[int, int], ...] = ()
    """Binaries with their values."""


@dataclass(frozen=True)
class Blocks:
    """The program `separated`, an engine for it, and the block of each column."""

    program: Program
    engine: Engine
    block: Ints


class LagrangianBound:
    """Kept warm from sample to sample."""

    def __init__(self, blocks: Blocks, node_limit: int | None, statistics: Statistics) -> None:
        self.blocks, self._statistics = blocks, statistics
        self._nodes = _NODES_WITHOUT_LIMIT if node_limit is None else max(node_limit, _LEAST_NODES)
        self._apart: Relaxation | None = None

    def best_apart(self, parameters: Floats, cost: Floats) -> Floats | None:
        """Each block's relaxed optimum at these `priced` costs."""
        # Only the reserve itself has no upper bound, and its priced cost is 0.
        is_bounded = np.isfinite(self.blocks.program.upper.constant)
        return self._priced_apart(parameters, np.where(is_bounded, cost, 0.0)).solve()

    def dived(self, parameters: Floats, cost: Floats, rule: DivingRule) -> Floats | None:
        """A good integer solution of each block at these `priced` costs."""
        apart = self._priced_apart(parameters, cost)
        with suppress(UndecidedError):
            if (x := apart.solve()) is not None:
                return dive(apart, x, rule, self.blocks.block)
        return None

    def gain(self, parameters: Floats, x: Floats, cost: Floats, wanted: float) -> float:
        """By how much every integer solution is worse than the relaxation's optimum `x`, at least.

        The search ends at what is `wanted`, or once that seems out of reach.
        """
        gained = []
        for nodes, gain in enumerate(self.gains(parameters, x, cost)):
            gained.append(gain)
            if gain >= wanted:
                break
            if nodes >= _FIRST_FORECAST:
                # Each doubling of the nodes gains about as much as the last.
                to_come = _OPTIMISM * (gain - gained[nodes // 2]) * math.log2(self._nodes / nodes)
                if gain + to_come < wanted:
                    break
        return max(gained, default=0.0)

    def gains(self, parameters: Floats, x: Floats, cost: Floats) -> Iterator[float]:
        """After each solve, the sum over the blocks of how far their bounds lie above `x`.

        `cost` must be `priced` at the duals that prove `x` optimal.
        """
        apart, block = self._priced_apart(parameters, cost), self.blocks.block
        if (found := apart.solve()) is None:
            return
        owner, count = block[apart.reduction.binaries.binary], int(block.max()) + 1
        roots = np.bincount(block, cost * found, count).tolist()
        at_roots, errors = float((cost * (found - x)).sum()), [_error(apart)]
        trees = {
            number: [_Node(roots[number], True, ((binary, value),)) for value in (0, 1)]
            for number, binary in _to_branch_on(apart, owner, found).items()
        }
        yield at_roots - errors[0]
        while nodes := {number: tree[0] for number, tree in trees.items() if tree[0].is_open}:
            if (found := _solved(apart, nodes.values())) is None:
                _drop_empty(apart, block, nodes, trees)
                continue
            costs = np.bincount(block, cost * found, count).tolist()
            errors.append(_error(apart))
            branches = _to_branch_on(apart, owner, found)
            for number, node in nodes.items():
                _replace_best(trees[number], max(costs[number], node.bound), branches.get(number))
            # A solve's error is of all blocks together, and a block's bound comes from one solve.
            error = sum(nlargest(len(trees) + 1, errors))
            yield (
                at_roots
                + sum(tree[0].bound - roots[number] for number, tree in trees.items())
                - error
            )

    def _priced_apart(self, parameters: Floats, cost: Floats) -> Relaxation:
        if self._apart is None:
            self._apart = self.blocks.engine.problem(np.append(parameters, cost), self._statistics)
        else:
            self._apart.patch(np.append(parameters, cost))
        return self._apart


def priced(duals: Duals, parameters: Floats) -> Floats:
    """The columns' costs, with the linking rows priced at their duals."""
    limits, program = duals.reduction.limits, duals.reduction.program
    cost = program.objectives[duals.reduction.goal].at(parameters)
    by_limit = np.bincount(duals.limits, duals.values, len(limits.role))
    by_limit[np.isin(limits.role, _LOCAL_ROLES)] = 0.0
    return duals.reduction.substitute(cost - limits.matrix.T @ by_limit)[0]


def _error(apart: Relaxation) -> float:
    """What the check of an optimum lets pass."""
    return TOLERANCES.certificates.duality_gap * max(1, abs(apart.objective()))


def _replace_best(tree: list[_Node], bound: float, binary: int | None) -> None:
    """Replace the best node by its two branches, or by a leaf if its solution is integer."""
    fixed = heappop(tree).fixed
    if binary is None:
        heappush(tree, _Node(bound, False))
    else:
        for value in (0, 1):
            heappush(tree, _Node(bound, True, (*fixed, (binary, value))))


def _drop_empty(
    apart: Relaxation, block: Ints, nodes: dict[int, _Node], trees: dict[int, list[_Node]]
) -> None:
    """Remove the infeasible nodes. The solver's proof is of all blocks together, so each that it
    blames needs its own."""
    blamed = set(block[apart.conflict().blame != 0].tolist()) & set(nodes) or set(nodes)
    empty = [number for number in blamed if _solved(apart, [nodes[number]]) is None]
    for number in empty or blamed:
        node = heappop(trees[number])
        if not (empty and trees[number]):
            heappush(trees[number], node._replace(is_open=False))


def _solved(apart: Relaxation, nodes: Iterable[_Node]) -> Floats | None:
    chosen, values = np.array([pair for node in nodes for pair in node.fixed]).T
    apart.restrict(*apart.reduction.binaries.bounds(chosen, values))
    return apart.solve()


def _to_branch_on(apart: Relaxation, owner: Ints, x: Floats) -> dict[int, int]:
    """For each block, the last of its binaries that are at least half as unclear as its worst.

    Neighbouring steps are then settled together, which raises the bound sooner.
    """
    binaries = apart.reduction.binaries
    excess = np.minimum(*binaries.excess(x))
    worst = np.zeros(int(owner.max()) + 1)
    np.maximum.at(worst, owner, excess)
    chosen = np.flatnonzero((excess > _TOLERANCE_KW) & (excess >= worst[owner] / 2))
    return dict(zip(owner[chosen].tolist(), chosen.tolist(), strict=True))


def separated(program: Program) -> Program:
    """The program without its linking rows, which falls apart into blocks.

    It is a capacity problem whose costs are parameters: one for each column, after the sample's.
    Flows and levels have none.
    """
    is_kept = np.isin(program.row_roles, _LOCAL_ROLES)
    is_kept |= (program.row_roles == Role.GRID) & (program.sense == "E")
    for rows in (program.switches.off_row, program.switches.on_row, program.quantity_rows):
        is_kept[rows] = True
    apart, is_device = emptied(program, ~is_kept), program.column_roles != Role.GRID
    has_cost = is_device & (program.column_roles != Role.LEVEL)
    apart, costs = with_parameters(apart, "cost", len(has_cost))
    flows = np.flatnonzero(~is_device)
    apart = with_bounds(apart, flows, np.full(len(flows), -np.inf), np.full(len(flows), np.inf))
    return with_objective(apart, "capacity", costs.where(has_cost, 0.0))


def block_of_columns(program: Program) -> Ints:
    """Each column's block. Those that no chain of local rows joins are in different ones."""
    is_local = np.isin(program.row_roles, _LOCAL_ROLES)
    is_local[program.switches.off_row] = is_local[program.switches.on_row] = True
    matrix = program.matrix[np.flatnonzero(is_local)]
    return components(matrix)[: matrix.shape[1]]
