"""A Lagrangian bound: at the linking rows' duals, each block is a small MILP of its own.

All blocks are searched side by side, best node first, so that one solve serves a node of each.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from heapq import heappop, heappush
from typing import NamedTuple

import numpy as np

from vppgen.arrays import Floats, Ints
from vppgen.program.program import Program
from vppgen.settings.tolerances import TOLERANCES
from vppgen.solvers.lp.relaxation import Duals, Engine, Relaxation
from vppgen.solvers.presolve.separation import LOCAL_ROLES
from vppgen.solvers.statistics import Statistics

_TOLERANCE_KW = TOLERANCES.integers.diving_kw
_LEAST_NODES, _NODES_WITHOUT_LIMIT = 128, 2048
_FIRST_FORECAST, _OPTIMISM = 32, 2.0


class _Node(NamedTuple):
    bound: float
    is_open: bool
    fixed: tuple[tuple[int, int], ...] = ()
    """Binaries with their values."""


@dataclass(frozen=True)
class Blocks:
    """The `separated` program, an engine for it, and the block of each column."""

    program: Program
    engine: Engine
    block: Ints


class LagrangianBound:
    """Kept warm from sample to sample."""

    def __init__(self, blocks: Blocks, node_limit: int | None, statistics: Statistics) -> None:
        self._blocks, self._statistics = blocks, statistics
        self._nodes = _NODES_WITHOUT_LIMIT if node_limit is None else max(node_limit, _LEAST_NODES)
        self._apart: Relaxation | None = None

    def best_apart(self, parameters: Floats, cost: Floats) -> Floats | None:
        """Each block's relaxed optimum at these `priced` costs."""
        # Only the reserve itself has no upper bound, and its priced cost is 0.
        is_bounded = np.isfinite(self._blocks.program.upper.constant)
        return self._priced_apart(parameters, cost * is_bounded).solve()

    def gain(self, parameters: Floats, x: Floats, cost: Floats, wanted: float) -> float:
        """By how much every real schedule is worse than the relaxation's optimum `x`, at least.

        The search ends at what is `wanted`, or once that seems out of reach.
        """
        block = self._blocks.block
        cost = cost * np.isin(block, block[self._blocks.program.switches.column])
        apart, gained = self._priced_apart(parameters, cost), [0.0]
        for nodes, gain in enumerate(_gains(apart, block, cost, x), 1):
            gained.append(gain)
            # Each doubling of the nodes gains about as much as the last.
            to_come = _OPTIMISM * (gain - gained[nodes // 2]) * math.log2(self._nodes / nodes)
            is_hopeless = nodes >= _FIRST_FORECAST and gain + to_come < wanted
            if gain >= wanted or is_hopeless:
                break
        return gained[-1]

    def _priced_apart(self, parameters: Floats, cost: Floats) -> Relaxation:
        if self._apart is None:
            self._apart = self._blocks.engine.problem(np.append(parameters, cost), self._statistics)
        else:
            self._apart.patch(np.append(parameters, cost))
        return self._apart


def priced(duals: Duals, parameters: Floats) -> Floats:
    """The columns' costs, with the linking rows priced into them."""
    limits, program = duals.reduction.limits, duals.reduction.program
    cost = program.objectives[duals.reduction.goal].at(parameters)
    by_limit = np.bincount(duals.limits, duals.values, len(limits.role))
    by_limit[np.isin(limits.role, LOCAL_ROLES)] = 0.0
    return duals.reduction.substitute(cost - limits.matrix.T @ by_limit)[0]


def _gains(apart: Relaxation, block: Ints, cost: Floats, x: Floats) -> Iterator[float]:
    """After each solve, the sum over the blocks of what their bounds have risen since `x`."""
    binaries, count = apart.reduction.binaries, int(block.max()) + 1
    owner = block[binaries.binary]
    roots = np.bincount(block, cost * x, count).tolist()
    trees: dict[int, list[_Node]] = {}
    for own, binary in _to_branch_on(apart, owner, x).items():
        trees[own] = [_Node(roots[own], True, ((binary, value),)) for value in (0, 1)]

    while nodes := {own: tree[0] for own, tree in trees.items() if tree[0].is_open}:
        if (found := _solved(apart, nodes.values())) is None:
            # The proof is of all blocks together, so each that it blames needs its own.
            blamed = set(block[apart.conflict().blame != 0].tolist()) & set(nodes) or set(nodes)
            empty = [own for own in blamed if _solved(apart, [nodes[own]]) is None]
            for own in empty or blamed:
                node = heappop(trees[own])
                if not (empty and trees[own]):
                    heappush(trees[own], node._replace(is_open=False))
            continue
        # At least what the check of an optimum lets pass.
        error = TOLERANCES.certificates.duality_gap * max(1, abs(apart.objective()))
        costs = (np.bincount(block, cost * found, count) - error).tolist()
        branches = _to_branch_on(apart, owner, found)
        for own, node in nodes.items():
            heappop(trees[own])
            bound = max(costs[own], node.bound)
            if own not in branches:
                heappush(trees[own], _Node(bound, False))
                continue
            for value in (0, 1):
                heappush(trees[own], _Node(bound, True, (*node.fixed, (branches[own], value))))
        yield sum(tree[0].bound - roots[own] for own, tree in trees.items())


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
