"""Errors with a memory, and how the errors of several kinds are tied to each other."""

from functools import lru_cache
from itertools import combinations

import numpy as np

from vppgen.arrays import Floats
from vppgen.case.uncertainty import Correlation

# Lets errors be perfectly correlated.
_JITTER = 2e-9
_NOTICEABLE = 0.02
_BISECTIONS = 30


@lru_cache(maxsize=8)
def path_loadings(steps: int, step_hours: float, correlation_hours: float) -> Floats:
    """Indexed [step, normal]: it turns independent normals into a stationary path of scores.

    The symmetric root of the correlations keeps two paths as close as their memories allow.
    In the cosine basis the first normal moves all steps one way, as an error with no memory does.
    """
    apart = abs(np.arange(steps) - np.arange(steps)[:, None])
    neighbours = np.exp(-step_hours / correlation_hours) if correlation_hours else 0.0
    values, vectors = np.linalg.eigh(neighbours**apart)
    root = (vectors * np.sqrt(values.clip(min=0))) @ vectors.T
    cosines = np.cos(np.pi / steps * np.outer(np.arange(steps) + 0.5, np.arange(steps)))
    # The last digits depend on the number of threads.
    loadings: Floats = (root @ (cosines / np.linalg.norm(cosines, axis=0))).round(10)
    loadings.flags.writeable = False  # A day's sub-pools share it.
    return loadings


class Copula:
    """Mixes independent normals so that two kinds' scores in one step have the declared
    correlation, on average over the steps."""

    def __init__(self, correlation: Correlation, loadings: dict[str, Floats]) -> None:
        """`loadings` has each correlated kind, in the order of the kinds."""
        self._kinds = list(loadings)
        order = [correlation.errors.index(kind) for kind in self._kinds]
        declared = np.array(correlation.matrix)[np.ix_(order, order)]
        overlap = np.ones_like(declared)
        for (row, one), (column, other) in combinations(enumerate(loadings.values()), 2):
            shared = min(one.shape[1], other.shape[1])
            mean = (one[:, :shared] * other[:, :shared]).sum(axis=1).mean()
            overlap[row, column] = overlap[column, row] = round(mean, 8)
        self._matrix = _towards(declared, declared / overlap)
        reached = self._matrix * overlap
        self.warnings = [
            f"the errors of {self._kinds[row]} and {self._kinds[column]} correlate by "
            f"{reached[row, column]:.2f}, not {declared[row, column]:g}, as their memories differ; "
            "give them closer correlation_hours"
            for row, column in np.argwhere(np.triu(abs(reached - declared) > _NOTICEABLE))
        ]

    def mix(self, points: Floats, places: dict[str, list[int]]) -> None:
        """In place. Each kind's normals stand in these columns, its score first."""
        paths = [kind for kind in self._kinds if places[kind][1:]]
        for kinds, part in ((self._kinds, slice(1)), (paths, slice(1, None))):
            if chosen := [self._kinds.index(kind) for kind in kinds]:
                matrix = self._matrix[np.ix_(chosen, chosen)] + _JITTER * np.eye(len(chosen))
                columns = [places[kind][part] for kind in kinds]
                points[:, columns] = np.einsum(
                    "ij,sjt->sit", np.linalg.cholesky(matrix), points[:, columns]
                )


def _towards(valid: Floats, wanted: Floats) -> Floats:
    """The correlation matrix nearest to `wanted` on the line between the two."""
    share, stride = 0.0, 1.0
    for _ in range(_BISECTIONS):
        trial = min(share + stride, 1.0)
        if np.linalg.eigvalsh(valid + trial * (wanted - valid)).min() >= 0:
            share = trial
        stride /= 2
    return valid + share * (wanted - valid)
