"""Two rows that bound the same sum from either side, as one row with a range."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from vppgen.arrays import Flags, Floats, Ints
from vppgen.program.program import Affine
from vppgen.solvers.presolve.reduction import Limits


@dataclass(frozen=True)
class Ranges:
    """Each kept limit, and the one that gives it its other side."""

    kept: Ints
    partner: Ints
    """The kept limit itself, if none does."""
    sign: Floats
    """Of the partner's coefficients, against its own."""

    def __getitem__(self, chosen: Ints) -> "Ranges":
        return Ranges(self.kept[chosen], self.partner[chosen], self.sign[chosen])

    @classmethod
    def among(cls, limits: Limits, chosen: Ints) -> "Ranges":
        matrix = limits.matrix[chosen]
        has_lower, has_upper = (
            np.isfinite(bound.constant[chosen]) for bound in (limits.lower, limits.upper)
        )
        key = np.asarray(matrix @ np.random.default_rng(0).uniform(1, 2, matrix.shape[1]))
        one_sided = np.flatnonzero((has_lower != has_upper) & (key != 0))
        pairs = one_sided[_paired(abs(key[one_sided]), (has_upper == (key > 0))[one_sided])]
        partner = np.arange(len(chosen))
        partner[pairs.min(axis=0)] = pairs.max(axis=0)
        sign = np.where(key * key[partner] < 0, -1.0, 1.0)
        # Equal keys all but prove equal rows.
        differs = (
            np.asarray(abs(matrix - sparse.diags_array(sign) @ matrix[partner]).sum(axis=1)) > 0
        )
        partner[differs], sign[differs] = np.flatnonzero(differs), 1.0
        is_kept = np.ones(len(chosen), dtype=bool)
        is_kept[partner[partner != np.arange(len(chosen))]] = False
        return cls(chosen[is_kept], chosen[partner[is_kept]], sign[is_kept])

    def merged(self, limits: Limits) -> Limits:
        kept, other = limits[self.kept], limits[self.partner]
        flip, count = sparse.diags_array(self.sign), len(self.kept)
        lower, upper = other.lower.times(flip), other.upper.times(flip)

        def side(first: Affine, same: Affine, opposite: Affine) -> Affine:
            source = np.where(np.isfinite(first.constant), 0, np.where(self.sign > 0, 1, 2))
            return Affine.join([first, same, opposite])[source * count + np.arange(count)]

        return replace(
            kept, lower=side(kept.lower, lower, upper), upper=side(kept.upper, upper, lower)
        )

    def separated(self, limits: Limits, duals: Floats) -> tuple[Ints, Floats]:
        """The limit that each dual belongs to, and its value there."""
        is_own = (duals > 0) == np.isfinite(limits.lower.constant[self.kept])
        return np.where(is_own, self.kept, self.partner), np.where(is_own, duals, self.sign * duals)


def _paired(key: Floats, is_ceiling: Flags) -> Ints:
    """Indexed [(floor, ceiling), pair]: of each key, the first floor with the first ceiling, and
    so on."""
    order = np.lexsort((is_ceiling, key))
    _, first, counts = np.unique(key[order], return_index=True, return_counts=True)
    group, places = np.repeat(np.arange(len(first)), counts), np.arange(len(key))
    floors = np.bincount(group, ~is_ceiling[order]).astype(np.int64)[group]
    has_partner = (places < first[group] + floors) & (places + floors < (first + counts)[group])
    return order[np.array([places, places + floors])[:, has_partner]]
