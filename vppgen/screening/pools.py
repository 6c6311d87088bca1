"""What each meter and car of a pool adds to its capacity.

Only the product's rows and the grid's join the meters. At their duals the capacity is a sum over
meters, from which one that is offline drops out whole. A cut cannot tell that.
"""

import numpy as np

from vppgen.arrays import Floats, Ints, Matrix
from vppgen.case.fields import ids_of
from vppgen.case.uncertainty import AbsenceKind
from vppgen.estimators.quantiles import TIE
from vppgen.model.fleet import positions
from vppgen.model.plant import Plant
from vppgen.screening.responses import ones_at
from vppgen.uncertainty.samples import Samples


class Members:
    """The pool's meters, then the devices of each table that can be absent."""

    def __init__(self, plant: Plant, absences: list[AbsenceKind]) -> None:
        self._plant, self._arrays = plant, {own.table: own.array for own in absences}
        self._meters = {name: at for at, name in enumerate(ids_of(plant.case, "meters"))}
        self._fleets = [
            (fleet.injecting_in(plant.steps), positions(fleet.table.meters(), self._meters))
            for fleet in plant.fleets
            if fleet.table.rows
        ]
        self.meter_count = len(self._meters)

    def parts_kw(self, x: Floats, priced_cost: Floats) -> Floats:
        """What a relaxation's capacity loses with each member: a meter its devices' swings, and
        an absent device all its power."""
        # A missing column has the index -1, which then reads as 0.
        x, worth = np.append(x, 0.0), np.append(-priced_cost, 0.0)
        by_meter, devices = np.zeros(self.meter_count), []
        for fleet, meters in self._fleets:
            each_kw, swings_kw = np.zeros((2, len(meters)))
            for _, columns in (*fleet.injection_kw, *fleet.injection_kvar):
                each_kw += (worth[columns] * x[columns]).sum(axis=(1, 2, 3))
            for _, columns in fleet.injection_kw:
                swings_kw += (worth[columns] * (x[columns] - x[columns[:, :1]])).sum(axis=(1, 2, 3))
            by_meter += np.bincount(meters, swings_kw, self.meter_count)
            devices += [each_kw] * (fleet.table.name in self._arrays)
        return np.concatenate([by_meter, *devices])

    def swing_shares(self, x: Floats) -> tuple[Floats, Floats]:
        """Each member's share of this schedule's swings, and the share that others may lose for
        want of its power under a limit. Both are indexed [member, state and step]."""
        x = np.append(x, 0.0)
        injected_kw = [
            np.sum([factor * x[columns] for factor, columns in fleet.injection_kw], 0)[..., 0]
            for fleet, _ in self._fleets
        ]
        each_kw = np.concatenate(injected_kw)
        meters = np.concatenate([own for _, own in self._fleets])
        may_lack = np.repeat(
            [fleet.table.name in self._arrays for fleet, _ in self._fleets],
            [len(own) for own in injected_kw],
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
        whole_kw[abs(whole_kw) <= TIE] = np.inf
        return swings_kw / whole_kw, at_risk_kw / abs(whole_kw)

    def _needed_kw(self, cars_kw: Floats, meters: Ints, by_meter_kw: Floats) -> Floats:
        """How much of each car's power keeps its meter's export within the limit. On a grid with
        limits, all of it may be needed."""
        if self._plant.program.has_grid_limits:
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
        """As if all were there: those that this sample lacks get their usual parts or swings."""
        is_lost = self.lost(sample).toarray()[0] > 0
        meters = [own for fleet, own in self._fleets if fleet.table.name in self._arrays]
        meter_of = np.concatenate([np.arange(self.meter_count), *meters])
        found_kw = np.where(is_lost | is_lost[meter_of], usual_kw.T, parts_kw.T).T
        absent = self.meter_count + np.flatnonzero(is_lost[self.meter_count :])
        np.add.at(found_kw, meter_of[absent], usual_kw[absent])
        return found_kw

    def lost(self, samples: Samples) -> Matrix:
        """Indexed [sample, member]. A device behind an offline meter is lost only with that."""
        offline = samples.arrays[self._arrays["meters"]] if "meters" in self._arrays else None
        parts = [np.zeros((len(samples), self.meter_count), bool) if offline is None else offline]
        for fleet, meters in self._fleets:
            if array := self._arrays.get(fleet.table.name):
                absent = samples.arrays[array].take(fleet.table.places_in_case, axis=1)
                absent &= offline is None or ~offline.take(meters, axis=1)
                parts.append(absent)
        return ones_at(np.hstack(parts))
