"""Valid inequalities: every sample's integer solutions keep them, but the relaxation does not.

A relaxed store charges and discharges at once, and so burns energy that a real one cannot.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from vppgen.arrays import Floats, Ints, Matrix
from vppgen.program.program import Affine, Program, Role
from vppgen.program.transforms import with_rows
from vppgen.settings.tolerances import TOLERANCES
from vppgen.solvers.presolve.reduction import Binaries, emptied, last_levels, level_equations

_NOISE = TOLERANCES.presolve.noise


@dataclass(frozen=True)
class Inequalities:
    """`matrix @ x <= limit`, over the columns of the whole program."""

    matrix: Matrix
    limit: Affine

    def __len__(self) -> int:
        return len(self.limit.constant)

    def __getitem__(self, chosen: Ints) -> "Inequalities":
        return Inequalities(self.matrix[chosen], self.limit[chosen])

    def __neg__(self) -> "Inequalities":
        return Inequalities(-self.matrix, Affine(-self.limit.constant, -self.limit.slope))

    def times(self, weights: Matrix) -> "Inequalities":
        return Inequalities(sparse.csr_array(weights @ self.matrix), self.limit.times(weights))

    @classmethod
    def join(cls, parts: list["Inequalities"]) -> "Inequalities":
        matrix = sparse.csr_array(sparse.vstack([part.matrix for part in parts]))
        return cls(matrix, Affine.join([part.limit for part in parts]))


class Choices:
    """The binaries that let only one of two columns be positive, and the rows around them. Both
    columns start at 0, as charge and discharge do."""

    def __init__(self, program: Program) -> None:
        self.program, binaries = program, Binaries.of(program)
        # What holds in every sample.
        self._lower = np.where(program.lower.varies, -np.inf, program.lower.constant)
        self._upper = np.where(program.upper.varies, np.inf, program.upper.constant)
        is_plain = (binaries.limit == 0) & (binaries.slope > 0) & (binaries.weight > 0)
        is_plain &= (self._lower[binaries.column] == 0) & (self._upper[binaries.column] > 0)
        self.binaries: Ints = np.flatnonzero(binaries.exclusive & is_plain.all(axis=0))
        self.columns: Ints = binaries.column[:, self.binaries]
        self.stated: Floats = binaries.weight[:, self.binaries] / binaries.slope[:, self.binaries]
        """The most that the binary's own rows allow each column."""
        self._upper[self.columns] = np.minimum(self._upper[self.columns], self.stated)

    def __len__(self) -> int:
        return len(self.binaries)

    def rows(self, chosen: Ints, factors: Floats) -> Matrix:
        """A row for each chosen choice, with these factors of its two columns."""
        at = np.tile(np.arange(len(chosen)), 2), self.columns[:, chosen].ravel()
        return sparse.csr_array((factors.ravel(), at), shape=(len(chosen), len(self._lower)))

    def factors(self, matrix: Matrix, chosen: Ints) -> Floats:
        """The coefficients of a choice's two columns in each row."""
        picks = (self.rows(chosen, np.outer(side, np.ones(len(chosen)))) for side in np.eye(2))
        return np.array([matrix.multiply(pick).sum(axis=1) for pick in picks])

    def constant(self, matrix: Matrix, limit: Floats) -> Inequalities:
        no_slope: Matrix = sparse.csr_array((len(limit), self.program.rhs.slope.shape[1]))
        return Inequalities(matrix, Affine(limit, no_slope))

    def room(self, inequalities: Inequalities, terms: Matrix) -> Floats:
        """The most that each inequality leaves for some of its terms, in any sample."""
        rest = without_noise(inequalities.matrix - terms).tocoo()
        edge = np.where(rest.data > 0, self._lower[rest.col], self._upper[rest.col])
        least = np.bincount(rest.row, rest.data * edge, len(inequalities))
        return np.where(inequalities.limit.varies, np.inf, inequalities.limit.constant - least)

    @cached_property
    def balances(self) -> tuple[Ints, Inequalities]:
        """The choices that move a level, and its equation for each."""
        program = self.program
        rows = level_equations(program)
        pairs = self.rows(np.arange(len(self)), np.ones((2, len(self))))
        held = sparse.coo_array(pairs @ abs(program.matrix[rows]).sign().T)
        chosen, first = np.unique(held.row[held.data == 2], return_index=True)
        rows = rows[held.col[held.data == 2][first]]
        return chosen.astype(np.int64), Inequalities(program.matrix[rows], program.rhs[rows])

    @cached_property
    def limits(self) -> tuple[Ints, Inequalities]:
        """The devices' inequalities and the levels' bounds, each with its row or −1."""
        program, parts, rows = self.program, [], []
        identity = sparse.eye_array(len(self._lower), format="csr")
        for sense, bound in (("L", program.upper), ("G", program.lower)):
            of_devices = np.flatnonzero(
                (program.row_roles == Role.LIMIT) & (program.sense == sense)
            )
            is_bounded = (program.column_roles == Role.LEVEL) & np.isfinite(bound.constant)
            levels = np.flatnonzero(is_bounded)
            both = Inequalities.join(
                [
                    Inequalities(program.matrix[of_devices], program.rhs[of_devices]),
                    Inequalities(identity[levels], bound[levels]),
                ]
            )
            parts.append(both if sense == "L" else -both)
            rows += [of_devices, np.full(len(levels), -1)]
        return np.concatenate(rows), Inequalities.join(parts)

    @cached_property
    def most(self) -> Floats:
        """What the levels' bounds allow each column while the other is 0."""
        (chosen, equations), most = self.balances, self._upper[self.columns]
        for one_way in (equations, -equations):
            factors = self.factors(one_way.matrix, chosen)
            room = self.room(one_way, self.rows(chosen, factors))
            for side, factor in zip(most, factors, strict=True):
                binds = factor > _NOISE
                np.minimum.at(side, chosen[binds], room[binds] / factor[binds])
        return np.maximum(most, 0)


def without_noise(matrix: Matrix) -> Matrix:
    clean = sparse.csr_array(matrix, copy=True)
    clean.data[abs(clean.data) <= _NOISE] = 0.0
    clean.eliminate_zeros()
    clean.sort_indices()
    return clean


def tightened(program: Program) -> Program:
    """The program with the same integer solutions and a smaller relaxation.

    The new rows come last. Those that they imply are left empty, so that all keep their numbers.
    """
    if not len(choices := Choices(program)):
        return program
    disjunctive, implied = _disjunctive(choices)
    more = Inequalities.join([_implied_bounds(choices), disjunctive, _rounded(choices)])
    kept = emptied(program, np.isin(np.arange(len(program.sense)), implied))
    return with_rows(kept, "tightening", without_noise(more.matrix), "L", more.limit)


def _implied_bounds(choices: Choices) -> Inequalities:
    """x/X + y/Y ≤ 1, where the levels leave less for X or Y than the binary's own rows."""
    most = choices.most
    chosen = np.flatnonzero((most < choices.stated - _NOISE).any(axis=0))
    most = most[:, chosen]
    larger = most.max(axis=0)
    factors = np.divide(most[::-1], larger, out=np.ones_like(most), where=larger > _NOISE)
    return choices.constant(choices.rows(chosen, factors), most.min(axis=0))


def _disjunctive(choices: Choices) -> tuple[Inequalities, Ints]:
    """From r + a·x + b·y ≤ h and r + a'·x + b'·y ≤ h follows r + a·x + b'·y ≤ h, since x or y is 0.

    A limit at a step's start and the same at its end are such a pair, once the level's equation
    is substituted. Also returns the rows that the new ones imply.
    """
    chosen, rows, around = _around_levels(choices)
    factors = choices.factors(around.matrix, chosen)
    rest = without_noise(around.matrix - choices.rows(chosen, factors))
    one, other = _alike(chosen, sparse.csr_array(sparse.hstack([rest, around.limit.slope])))
    gain = factors[:, one] - factors[:, other]
    is_stronger = (gain[0] > _NOISE) & (gain[1] < -_NOISE)
    # With no rest, a pair only bounds x and y.
    is_stronger &= np.diff(rest.indptr)[one] > 0
    is_stronger &= (choices.most[:, chosen[one]] > _NOISE).all(axis=0)
    one, other = one[is_stronger], other[is_stronger]

    # Where the two limits differ the larger holds, and the other's column takes up the slack.
    limits = around.limit.constant[[one, other]]
    limit = limits.max(axis=0)
    slack = limit - limits
    mixed = [factors[0, one], factors[1, other]] + slack / choices.most[:, chosen[one]]
    matrix = sparse.csr_array(rest[one] + choices.rows(chosen[one], mixed))
    implied = rows[[one, other]][slack <= _NOISE]
    return Inequalities(matrix, Affine(limit, around.limit.slope[one])), implied[implied >= 0]


def _around_levels(choices: Choices) -> tuple[Ints, Ints, Inequalities]:
    """Each limit that shares a column with a choice's equation: the choice, the limit's row, and
    the limit with the equation's last level substituted out."""
    (chosen, equations), (rows, limits) = choices.balances, choices.limits
    levels = _levels(choices.program, equations.matrix).tocoo()
    is_last = levels.col == last_levels(choices.program, equations.matrix)[levels.row]
    at = levels.row[is_last], levels.col[is_last]
    inverse: Matrix = sparse.csr_array((1 / levels.data[is_last], at), shape=levels.shape)

    shared = sparse.coo_array(abs(equations.matrix) @ abs(limits.matrix).T)
    equation, limit = shared.row.astype(np.int64), shared.col.astype(np.int64)
    touched = limits[limit]
    times: Floats = touched.matrix.multiply(inverse[equation]).sum(axis=1)
    entries = times, (np.arange(len(touched)), equation)
    taken = equations.times(sparse.csr_array(entries, shape=(len(touched), len(equations))))
    bound = touched.limit - taken.limit
    bound = Affine(bound.constant, without_noise(bound.slope))
    return chosen[equation], rows[limit], Inequalities(touched.matrix - taken.matrix, bound)


def _alike(group: Ints, matrix: Matrix) -> tuple[Ints, Ints]:
    """Pairs of equal rows within a group, in both orders."""
    key = np.asarray(matrix @ np.random.default_rng(0).uniform(1, 2, matrix.shape[1]))
    order = np.lexsort((key, group))
    is_new = (np.diff(key[order], prepend=np.nan) != 0) | (np.diff(group[order], prepend=-1) != 0)
    at = order, np.cumsum(is_new) - 1
    member: Matrix = sparse.csr_array((np.ones(len(order)), at), shape=(len(order), len(order)))
    pairs = sparse.coo_array(member @ member.T)
    one, other = (side[pairs.row != pairs.col].astype(np.int64) for side in (pairs.row, pairs.col))
    # Equal keys all but prove equal rows.
    is_equal = abs(matrix[one] - matrix[other]).sum(axis=1) == 0
    return one[is_equal], other[is_equal]


def _rounded(choices: Choices) -> Inequalities:
    """Mixed-integer rounding of the sum of a level's equations: a store charges in a whole number
    of its steps, which limits what can pass through it."""
    program, (chosen, equations) = choices.program, choices.balances
    rows = level_equations(program)
    every = Inequalities(program.matrix[rows], program.rhs[rows])
    levels = abs(
        _levels(program, sparse.csr_array(sparse.vstack([equations.matrix, every.matrix])))
    )
    _, linked = connected_components(levels @ levels.T, directed=False)
    chains, chain = np.unique(linked[: len(chosen)], return_inverse=True)
    totals = every.times(_summing(linked[len(chosen) :].astype(np.int64), len(linked))[chains])
    summing, parts = _summing(chain, len(chains)), []
    for total in (totals, -totals):
        factors = choices.factors(total.matrix[chain], chosen)
        counts = np.sign(factors).prod(axis=0) < 0
        rises, falls = (np.where(counts, np.maximum(sign * factors, 0), 0) for sign in (1, -1))
        rise, fall = (summing @ choices.rows(chosen, terms) for terms in (rises, falls))
        step_up, step_down = np.zeros((2, len(chains)))
        for step, terms in ((step_up, rises), (step_down, falls)):
            np.maximum.at(step, chain, (terms * choices.most[:, chosen]).sum(axis=0))
        room, steps = choices.room(total, rise - fall), summing @ (counts * 1.0)
        # Otherwise the total never limits the rises.
        at = np.flatnonzero((room < steps * step_up) & (step_up > _NOISE) & (step_down > _NOISE))
        slope, limit = _rounding(room[at], steps[at], step_up[at], step_down[at])
        parts.append(choices.constant(rise[at] + sparse.diags_array(slope) @ fall[at], limit))
    return Inequalities.join(parts)


def _rounding(room: Floats, steps: Floats, up: Floats, down: Floats) -> tuple[Floats, Floats]:
    """s and h in U + s·D ≤ h, from U − D ≤ room, U ≤ up·n and D ≤ down·(steps − n) with n whole."""
    rising = np.floor((room + down * steps) / (up + down))
    slope = np.maximum(room + down * (steps - rising - 1) - up * rising, 0) / down
    return slope, up * rising + slope * down * (steps - rising)


def _levels(program: Program, matrix: Matrix) -> Matrix:
    return without_noise(matrix @ sparse.diags_array((program.column_roles == Role.LEVEL) * 1.0))


def _summing(group: Ints, groups: int) -> Matrix:
    entries = np.ones(len(group)), (group, np.arange(len(group)))
    return sparse.csr_array(entries, shape=(groups, len(group)))
