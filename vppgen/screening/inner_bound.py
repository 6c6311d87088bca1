"""The inner bound: what known schedules still deliver in draws of outages, without the units that
are out."""

import numpy as np
from scipy import sparse

from vppgen.arrays import Floats, Matrix
from vppgen.screening.responses import Units
from vppgen.screening.surrogate import capacity_kw
from vppgen.solvers.answers import Answer
from vppgen.solvers.highs import Highs
from vppgen.uncertainty.samples import Samples

# Beside the first. More would take as long to mix as a draw takes to solve.
_MIXED_SCHEDULES = 4


class InnerBound:
    def __init__(self, units: Units, lost: Matrix, all_there: Answer) -> None:
        self._units, self._lost = units, lost
        self._usual_kw = self._parts_kw(all_there)
        # A direction that is not sold has no swing.
        self._is_sold = self._usual_kw[0].any(axis=0)
        self._by_step_kw, self._by_schedule_kw = self._left_kw(*self._usual_kw)
        self._changes_kw: list[Floats] = []
        """From the usual schedule to each later one, at the meters that had no outage in that."""

    def by_step_kw(self) -> Floats:
        """The bound with the best schedule for each step, and no regard for shared limits."""
        least_kw: Floats = self._by_step_kw.min(axis=0, initial=np.inf)
        return least_kw

    def by_schedule_kw(self) -> Floats:
        """The bound with one schedule for all steps, and the worst that shared limits can do."""
        return self._by_schedule_kw

    def add(self, relaxed: Answer, sample: Samples) -> None:
        units, found_kw = self._units, self._parts_kw(relaxed)
        has_outage = np.isin(units.meter_of, units.meter_of[units.lost(sample).indices])
        self._changes_kw.append((found_kw - self._usual_kw) * ~has_outage[:, None])
        pairs = zip(found_kw, self._usual_kw, strict=True)
        self._raise_by(*(units.completed(kw, sample, usual_kw) for kw, usual_kw in pairs))

    def mixed_kw(self, draw: int) -> float:
        """What the draw holds at least if each meter takes its own mix of the known schedules.
        That mix then counts as one of them. It needs meters that no limit joins."""
        if not self._changes_kw:
            return 0.0
        units, changes_kw = self._units, np.array(self._changes_kw[-_MIXED_SCHEDULES:])
        known_kw, lost = np.concatenate([[self._usual_kw], changes_kw]), self._lost[[draw]].indices
        offline, absent = lost[lost < units.meter_count], lost[lost >= units.meter_count]
        left_kw = known_kw[:, 0, : units.meter_count].copy()
        left_kw[:, offline] = 0.0
        by_car_kw = known_kw[:, :, absent].sum(axis=1)
        np.subtract.at(left_kw.swapaxes(0, 1), units.meter_of[absent], by_car_kw.swapaxes(0, 1))
        left_kw = left_kw[:, :, self._is_sold]
        least_kw, shares = _best_mix(left_kw[0].sum(axis=0), left_kw[1:])
        mixed_kw = np.einsum("ku,kput->put", shares[:, units.meter_of], changes_kw)
        self._raise_by(*(self._usual_kw + mixed_kw))
        return least_kw

    def _raise_by(self, swings_kw: Floats, at_risk_kw: Floats) -> None:
        by_step_kw, by_schedule_kw = self._left_kw(swings_kw, at_risk_kw)
        np.maximum(self._by_step_kw, by_step_kw, out=self._by_step_kw)
        np.maximum(self._by_schedule_kw, by_schedule_kw, out=self._by_schedule_kw)

    def _parts_kw(self, relaxed: Answer) -> Floats:
        """Indexed [swing or power at risk, unit, state and step]."""
        return capacity_kw(relaxed) * np.array(self._units.swing_shares(relaxed.x))

    def _left_kw(self, swings_kw: Floats, at_risk_kw: Floats) -> tuple[Floats, Floats]:
        meters = self._units.meter_count
        swings_kw, at_risk_kw = swings_kw[:, self._is_sold], at_risk_kw[:, self._is_sold]
        at_risk_kw[:meters] = 0.0
        left_kw = swings_kw[:meters].sum(axis=0)[:, None] - self._lost_kw(swings_kw)
        worst_kw = left_kw - self._lost_kw(at_risk_kw) if at_risk_kw.any() else left_kw
        return left_kw, worst_kw[self._units.is_whole_call[self._is_sold]].min(
            axis=0, initial=np.inf
        )

    def _lost_kw(self, parts_kw: Floats) -> Floats:
        """Indexed [state and step, draw], as minima along a short last axis are slow."""
        return np.ascontiguousarray((self._lost @ parts_kw).T)


def _best_mix(usual_kw: Floats, changes_kw: Floats) -> tuple[float, Floats]:
    """The highest that the least swing can be, and each meter's shares of the changes for that.
    Changes are indexed [schedule, meter, swing], and a meter's shares add up to 1 at most."""
    schedules, meters, swings = changes_kw.shape
    count, highs = schedules * meters, Highs(warm=False)
    highs.set_options(presolve="off")
    highs.add_columns(
        np.append(np.zeros(count), -np.inf),
        np.append(np.ones(count), np.inf),
        np.append(np.zeros(count), -1.0),
    )
    by_swing = np.vstack([changes_kw.reshape(count, swings), -np.ones(swings)]).T
    highs.add_rows(-usual_kw, np.full(swings, np.inf), sparse.csr_array(by_swing))
    if schedules > 1:
        by_meter = sparse.csr_array(sparse.hstack([sparse.eye_array(meters)] * schedules))
        highs.add_rows(np.full(meters, -np.inf), np.ones(meters), by_meter)
    # Whatever HiGHS finds is made a mix, and its swings are worked out here.
    shares = (highs.values()[:count] if highs.run() else np.zeros(count)).clip(min=0)
    shares = shares.reshape(schedules, meters)
    shares /= np.maximum(shares.sum(axis=0), 1)
    return float((usual_kw + np.einsum("km,kms->s", shares, changes_kw)).min()), shares
