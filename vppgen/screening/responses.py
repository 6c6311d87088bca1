"""How a plant responds to each error alone, and what each of its units gives.

With the errors' effects in tables, a cut is a few sums over a sample's errors, where its
parameters may be half a million numbers. That is exact where errors act side by side, and good
enough to rank samples elsewhere.

Only the product's rows and the grid's join the meters. At their duals the capacity is a sum over
meters, from which one that is offline drops out whole. A cut cannot tell that.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from vppgen.arrays import Flags, Floats, Ints, Matrix
from vppgen.case.fields import ids_of
from vppgen.case.uncertainty import ERROR_KINDS, AbsenceKind
from vppgen.estimators.quantiles import TIE
from vppgen.model.device_groups import positions
from vppgen.model.plant import Plant
from vppgen.screening.settings import ScreeningSettings
from vppgen.uncertainty.samples import Samples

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

    def __init__(self, plant: Plant, settings: ScreeningSettings) -> None:
        self._plant, self._steps = plant, np.array(plant.steps)
        kinds = {kind: ERROR_KINDS[kind] for kind in plant.errors_that_act}
        self.outages = [about for about in kinds.values() if isinstance(about, AbsenceKind)]
        self.centre = self.without_outages(plant.space.at(np.zeros((1, plant.space.dimension))))
        self.base: Floats = plant.parameters(self.centre)[0]
        is_small = len(self.base) <= settings.few_parameters
        scores = settings.fine_knots if is_small else settings.knots
        self._tables = [
            self._table(kind, scores) for kind in kinds if kinds[kind] not in self.outages
        ]
        self._flips: dict[str, Matrix] = {}

    def add_outages(self) -> None:
        """Tabulate each unit's outage. Until then, all is as if every car and meter were there."""
        for kind in self.outages:
            each = np.eye(len(ids_of(self._plant.case, kind.table)), dtype=bool)
            self._flips[kind.array] = self._changes(kind.array, each)

    def without_outages(self, samples: Samples) -> Samples:
        flags = {kind.array: np.zeros_like(samples.arrays[kind.array]) for kind in self.outages}
        return Samples({**samples.arrays, **flags})

    def terms(self, slope: Floats, with_outages: bool) -> Floats:
        """The coefficient of each feature, for this slope in the parameters."""
        weighted = sparse.diags_array(slope)
        parts = [
            (table.changes @ (weighted @ table.by_step)).toarray().T.ravel()
            for table in self._tables
        ]
        for flips in self._flips.values():
            parts.append(np.asarray(flips @ slope) if with_outages else np.zeros(flips.shape[0]))
        return np.concatenate([np.zeros(0), *parts])

    def features(self, samples: Samples) -> Features:
        """Each sample's weights on the knots, and its outages."""
        parts = [_weights(self._errors(table, samples), table.knots) for table in self._tables]
        parts += [_ones_at(samples.arrays[name]) for name in self._flips]
        return Features(len(samples), parts)

    def _errors(self, table: _Table, samples: Samples) -> Floats:
        errors = samples.error(table.kind)
        if table.by_step.shape[1] == 1:
            return errors
        errors = errors[:, self._steps]
        return np.column_stack([errors, errors.mean(axis=1)])

    def _table(self, kind: str, scores: Sequence[float]) -> _Table:
        drawn = (self._plant.space.corner({kind: score}).error(kind)[0, 0] for score in scores)
        knots, shape = np.unique(list(drawn)), self.centre.arrays[kind].shape[1:]
        groups: Ints = np.zeros(len(self.base), dtype=np.int64)
        if shape:
            steps = self._plant.parameter_steps - self._steps[0]
            groups = np.where((steps >= 0) & (steps < len(self._steps)), steps, len(self._steps))
        by_step = sparse.csr_array(
            (np.ones(len(groups)), (np.arange(len(groups)), groups)),
            shape=(len(groups), 1 + len(self._steps) if shape else 1),
        )
        values = np.multiply.outer(knots, np.ones(shape))
        return _Table(kind, knots, self._changes(kind, values), by_step)

    def _changes(self, array: str, values: np.ndarray) -> Matrix:
        parts, count = [], max(1, _NUMBERS_AT_A_TIME // len(self.base))
        for first in range(0, len(values), count):
            some = values[first : first + count]
            samples = Samples({**self.centre[np.zeros(len(some), dtype=int)].arrays, array: some})
            parts.append(sparse.csr_array(self._plant.parameters(samples) - self.base))
        return sparse.csr_array(sparse.vstack(parts))


def _ones_at(flags: Flags, first: int = 0) -> Matrix:
    """The flags as a sparse matrix's columns from the first on, several times as fast as by SciPy's
    conversion."""
    (count, width), places = flags.shape, np.flatnonzero(flags)
    starts = np.searchsorted(places, width * np.arange(count + 1)).astype(np.int32)
    columns = (places % max(width, 1) + first).astype(np.int32)
    return sparse.csr_array((np.ones(len(places)), columns, starts), shape=(count, first + width))


def _weights(errors: Floats, knots: Floats) -> Matrix:
    """Each error's weights on its two knots, indexed [sample, step and knot]."""
    count, steps = errors.shape
    left = (np.searchsorted(knots, errors) - 1).clip(0, len(knots) - 2)
    share = (errors - knots[left]) / np.diff(knots)[left]
    columns = (left + len(knots) * np.arange(steps)).astype(np.int32)
    entries = np.dstack([1 - share, share]).ravel(), np.dstack([columns, columns + 1]).ravel()
    starts = 2 * steps * np.arange(count + 1, dtype=np.int32)
    return sparse.csr_array((*entries, starts), shape=(count, steps * len(knots)))


class Units:
    """The pool's meters, then the devices of each table that can be absent."""

    def __init__(self, plant: Plant, outages: list[AbsenceKind]) -> None:
        self._plant, self._arrays = plant, {kind.table: kind.array for kind in outages}
        self._meters = {name: at for at, name in enumerate(ids_of(plant.case, "meters"))}
        self._groups = [
            (group.injecting_in(plant.steps), positions(group.table.meters(), self._meters))
            for group in plant.groups
            if group.table.rows
        ]
        self.meter_count = len(self._meters)
        cars = [meters for group, meters in self._groups if group.table.name in self._arrays]
        self.meter_of: Ints = np.concatenate([np.arange(self.meter_count), *cars])
        """Of each unit."""
        activations = plant.period.activations
        parts = {activation.after for activation in activations if activation.minutes is not None}
        is_whole = [activation.state not in parts for activation in activations]
        self.is_whole_call = np.repeat(is_whole, len(plant.steps))
        """By state and step: whether all products of its direction are called. Which unit serves
        which of them is mostly a tie, so any one schedule leans on a few for each."""

    def parts_kw(self, x: Floats, priced_cost: Floats) -> Floats:
        """What a relaxation's capacity loses with each unit: a meter its devices' swings, and
        an absent device all its power."""
        # A missing column has the index -1, which then reads as 0.
        x, worth = np.append(x, 0.0), np.append(-priced_cost, 0.0)
        by_meter, devices = np.zeros(self.meter_count), []
        for group, meters in self._groups:
            each_kw, swings_kw = np.zeros((2, len(meters)))
            for _, columns in (*group.injection_kw, *group.injection_kvar):
                each_kw += (worth[columns] * x[columns]).sum(axis=(1, 2, 3))
            for _, columns in group.injection_kw:
                swings_kw += (worth[columns] * (x[columns] - x[columns[:, :1]])).sum(axis=(1, 2, 3))
            by_meter += np.bincount(meters, swings_kw, self.meter_count)
            if group.table.name in self._arrays:
                devices.append(each_kw)
        return np.concatenate([by_meter, *devices])

    def swing_shares(self, x: Floats) -> tuple[Floats, Floats]:
        """Each unit's share of this schedule's swings, and the share that others may lose for
        want of its power under a limit. Both are indexed [unit, state and step]."""
        x = np.append(x, 0.0)
        injected_kw = [
            np.sum([factor * x[columns] for factor, columns in group.injection_kw], 0)[..., 0]
            for group, _ in self._groups
        ]
        each_kw = np.concatenate(injected_kw)
        meters = np.concatenate([meters for _, meters in self._groups])
        may_lack = np.repeat(
            [group.table.name in self._arrays for group, _ in self._groups],
            [len(group_kw) for group_kw in injected_kw],
        )
        by_meter_kw = self._by_meter(each_kw, meters)
        power_kw = np.concatenate([by_meter_kw, each_kw[may_lack]])
        needed_kw = np.zeros_like(power_kw)
        needed_kw[self.meter_count :] = self._needed_kw(
            each_kw[may_lack], meters[may_lack], by_meter_kw
        )
        swings_kw = (power_kw[:, 1:] - power_kw[:, :1]).reshape(len(power_kw), -1)
        at_risk_kw = np.maximum(needed_kw[:, 1:], needed_kw[:, :1]).reshape(swings_kw.shape)
        whole_kw = swings_kw[: self.meter_count].sum(axis=0)
        # What swings where nothing is sold is the solver's whim.
        is_sold = self._plant.swings_kw(1.0)[:, self._plant.steps].ravel() > 0
        whole_kw[~is_sold | (abs(whole_kw) <= TIE)] = np.inf
        return swings_kw / whole_kw, at_risk_kw / abs(whole_kw)

    def _needed_kw(self, cars_kw: Floats, meters: Ints, by_meter_kw: Floats) -> Floats:
        """How much of each car's power keeps its meter's export within the limit. On a grid with
        limits, or under constraints, all of it may be needed."""
        if self._plant.reaches_shared_limits or self._plant.case.constraints:
            return abs(cars_kw)
        limits_kw = np.full((self.meter_count, 1, 1), np.inf)
        for meter in self._plant.case.meters:
            if meter.export_limit_kw is not None:
                limits_kw[self._meters[meter.id]] = meter.export_limit_kw
        drawn_kw = (-cars_kw).clip(min=0)
        all_kw = self._by_meter(drawn_kw, meters)
        shares = ((by_meter_kw + all_kw - limits_kw) / all_kw.clip(min=TIE)).clip(0, 1)
        needed_kw: Floats = drawn_kw * shares[meters]
        return needed_kw

    def _by_meter(self, each_kw: Floats, meters: Ints) -> Floats:
        total_kw = np.zeros((self.meter_count, *each_kw.shape[1:]))
        np.add.at(total_kw, meters, each_kw)
        return total_kw

    def completed(self, parts_kw: Floats, sample: Samples, usual_kw: Floats) -> Floats:
        """The parts or swings with no outage: units that this sample lacks get their usual ones."""
        is_lost, meter_of = self.lost(sample).toarray()[0] > 0, self.meter_of
        found_kw = np.where(is_lost | is_lost[meter_of], usual_kw.T, parts_kw.T).T
        absent = self.meter_count + np.flatnonzero(is_lost[self.meter_count :])
        np.add.at(found_kw, meter_of[absent], usual_kw[absent])
        return found_kw

    def lost(self, samples: Samples) -> Matrix:
        """Ones for the outages, as [sample, unit]. A device behind an offline meter is lost only
        with that."""
        offline = samples.arrays[self._arrays["meters"]] if "meters" in self._arrays else None
        parts = [np.zeros((len(samples), 0), bool) if offline is None else offline]
        for group, meters in self._groups:
            if array := self._arrays.get(group.table.name):
                absent = samples.arrays[array].take(group.table.places_in_case, axis=1)
                parts.append(absent if offline is None else absent & ~offline.take(meters, axis=1))
        return _ones_at(np.hstack(parts), self.meter_count if offline is None else 0)
