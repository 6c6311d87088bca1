"""The binaries that let only one of two columns be positive, and the rows around them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from vppgen.arrays import Floats, Ints, Matrix
from vppgen.program.program import Affine, Program, Role
from vppgen.settings.tolerances import TOLERANCES
from vppgen.solvers.presolve.binaries import Binaries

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
    """Each is between two columns that start at 0, such as charge and discharge."""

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
        """One for each chosen choice, with these factors of its two columns."""
        at = np.tile(np.arange(len(chosen)), 2), self.columns[:, chosen].ravel()
        return sparse.csr_array((factors.ravel(), at), shape=(len(chosen), len(self._lower)))

    def factors(self, matrix: Matrix, chosen: Ints) -> Floats:
        """Of a choice's two columns in each row."""
        picks = (self.rows(chosen, np.outer(side, np.ones(len(chosen)))) for side in np.eye(2))
        return np.array([matrix.multiply(pick).sum(axis=1) for pick in picks])

    def constant(self, matrix: Matrix, limit: Floats) -> Inequalities:
        no_slope: Matrix = sparse.csr_array((len(limit), self.program.rhs.slope.shape[1]))
        return Inequalities(matrix, Affine(limit, no_slope))

    def room(self, own: Inequalities, terms: Matrix) -> Floats:
        """The most that each inequality leaves for some of its terms, in any sample."""
        rest = without_noise(own.matrix - terms).tocoo()
        edge = np.where(rest.data > 0, self._lower[rest.col], self._upper[rest.col])
        least = np.bincount(rest.row, rest.data * edge, len(own))
        return np.where(own.limit.varies, np.inf, own.limit.constant - least)

    @cached_property
    def balances(self) -> tuple[Ints, Inequalities]:
        """The choices that move a level, and its equation for each."""
        program = self.program
        rows = np.flatnonzero((program.row_roles == Role.LEVEL) & (program.sense == "E"))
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
            own = np.flatnonzero((program.row_roles == Role.LIMIT) & (program.sense == sense))
            is_bounded = (program.column_roles == Role.LEVEL) & np.isfinite(bound.constant)
            levels = np.flatnonzero(is_bounded)
            both = Inequalities.join(
                [
                    Inequalities(program.matrix[own], program.rhs[own]),
                    Inequalities(identity[levels], bound[levels]),
                ]
            )
            parts.append(both if sense == "L" else -both)
            rows += [own, np.full(len(levels), -1)]
        return np.concatenate(rows), Inequalities.join(parts)

    @cached_property
    def most(self) -> Floats:
        """What the levels' bounds allow each column while the other is 0."""
        (chosen, equations), most = self.balances, self._upper[self.columns]
        for own in (equations, -equations):
            factors = self.factors(own.matrix, chosen)
            room = self.room(own, self.rows(chosen, factors))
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
