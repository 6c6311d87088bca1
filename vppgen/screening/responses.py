"""How a plant's parameters respond to each error alone, tabulated.

With it a cut is a few sums over a sample's errors, where its parameters may be half a million
numbers. It is exact where errors act side by side, and good enough to rank samples elsewhere.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from vppgen.arrays import Flags, Floats, Ints, Matrix
from vppgen.case.fields import ids_of
from vppgen.case.uncertainty import ERROR_KINDS, AbsenceKind
from vppgen.model.plant import Plant
from vppgen.uncertainty.samples import Samples

_SCORES = np.array([-7, -5, -4, -3.5, -3, -2.5, -2, -1, 0, 1, 2, 2.5, 3, 3.5, 4, 5, 7])
_NUMBERS_AT_A_TIME = 200_000


class _Table(NamedTuple):
    kind: str
    knots: Floats
    changes: Matrix
    """Of the parameters, indexed [knot, parameter]."""
    by_step: Matrix
    """Sums parameters by the step whose error they follow; the last is for the mean error."""


@dataclass(frozen=True)
class Features:
    """A matrix by sample, in parts that stand side by side. Joining them would cost more than all
    products with it."""

    count: int
    parts: list[Matrix]

    def __matmul__(self, terms: Floats) -> Floats:
        total, first = np.zeros((self.count, *terms.shape[1:])), 0
        for part in self.parts:
            total += np.asarray(part @ terms[first : (first := first + part.shape[1])])
        return total


class Responses:
    """`features(samples) @ terms(slope)` is about `(parameters(samples) - base) @ slope`."""

    def __init__(self, plant: Plant) -> None:
        self._plant, self._steps = plant, np.array(plant.steps)
        kinds = {kind: ERROR_KINDS[kind] for kind in plant.errors_that_act}
        self.absences = [own for own in kinds.values() if isinstance(own, AbsenceKind)]
        self.centre = self.with_all_there(plant.space.at(np.zeros((1, plant.space.dimension))))
        self.base: Floats = plant.parameters(self.centre)[0]
        self._tables = [
            self._table(kind) for kind, own in kinds.items() if not isinstance(own, AbsenceKind)
        ]
        self._flips: dict[str, Matrix] = {}

    def add_absences(self) -> None:
        """Until then, all is as if every car and meter were there."""
        for own in self.absences:
            each = np.eye(len(ids_of(self._plant.case, own.table)), dtype=bool)
            self._flips[own.array] = self._changes(own.array, each)

    def with_all_there(self, samples: Samples) -> Samples:
        flags = {own.array: np.zeros_like(samples.arrays[own.array]) for own in self.absences}
        return Samples({**samples.arrays, **flags})

    def terms(self, slope: Floats, has_absences: bool) -> Floats:
        weighted = sparse.diags_array(slope)
        parts = [
            (own.changes @ (weighted @ own.by_step)).toarray().T.ravel() for own in self._tables
        ]
        return np.concatenate(
            [np.zeros(0), *parts, *(has_absences * (own @ slope) for own in self._flips.values())]
        )

    def features(self, samples: Samples) -> Features:
        parts = [_interpolating(self._errors(own, samples), own.knots) for own in self._tables]
        parts += [ones_at(samples.arrays[name]) for name in self._flips]
        return Features(len(samples), parts)

    def _errors(self, table: _Table, samples: Samples) -> Floats:
        errors = samples.error(table.kind)
        if table.by_step.shape[1] == 1:
            return errors
        return np.column_stack([own := errors[:, self._steps], own.mean(axis=1)])

    def _table(self, kind: str) -> _Table:
        drawn = (self._plant.space.corner({kind: score}).error(kind)[0, 0] for score in _SCORES)
        knots, shape = np.unique(list(drawn)), self.centre.arrays[kind].shape[1:]
        groups: Ints = np.zeros(len(self.base), dtype=np.int64)
        if shape:
            steps = self._plant.parameter_steps - self._steps[0]
            groups = np.where((steps >= 0) & (steps < len(self._steps)), steps, len(self._steps))
        by_step = sparse.csr_array(
            (np.ones(len(groups)), (np.arange(len(groups)), groups)),
            shape=(len(groups), 1 + len(self._steps) * bool(shape)),
        )
        values = np.multiply.outer(knots, np.ones(shape))
        return _Table(kind, knots, self._changes(kind, values), by_step)

    def _changes(self, array: str, values: np.ndarray) -> Matrix:
        parts, count = [], max(1, _NUMBERS_AT_A_TIME // len(self.base))
        for first in range(0, len(values), count):
            own = values[first : first + count]
            samples = Samples({**self.centre[np.zeros(len(own), dtype=int)].arrays, array: own})
            parts.append(sparse.csr_array(self._plant.parameters(samples) - self.base))
        return sparse.csr_array(sparse.vstack(parts))


def ones_at(flags: Flags) -> Matrix:
    """Several times as fast as SciPy's conversion."""
    (count, width), places = flags.shape, np.flatnonzero(flags)
    starts = np.searchsorted(places, width * np.arange(count + 1)).astype(np.int32)
    columns = (places % max(width, 1)).astype(np.int32)
    return sparse.csr_array((np.ones(len(places)), columns, starts), shape=flags.shape)


def _interpolating(errors: Floats, knots: Floats) -> Matrix:
    """Each error's weights on its two knots, indexed [sample, step and knot]."""
    count, steps = errors.shape
    left = (np.searchsorted(knots, errors) - 1).clip(0, len(knots) - 2)
    share = (errors - knots[left]) / np.diff(knots)[left]
    columns = (left + len(knots) * np.arange(steps)).astype(np.int32)
    entries = np.dstack([1 - share, share]).ravel(), np.dstack([columns, columns + 1]).ravel()
    starts = 2 * steps * np.arange(count + 1, dtype=np.int32)
    return sparse.csr_array((*entries, starts), shape=(count, steps * len(knots)))
