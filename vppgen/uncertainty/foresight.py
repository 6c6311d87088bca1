"""What is known of a sample while its period runs."""

import numpy as np

from vppgen.case.timeline import Timeline
from vppgen.case.uncertainty import ERROR_KINDS
from vppgen.uncertainty.fleet_logs import ABSENT_SLOTS, STAYS
from vppgen.uncertainty.past import Past
from vppgen.uncertainty.samples import Samples, profile_array


def as_known(sample: Samples, forecast: Samples, timeline: Timeline, past: Past | None) -> Samples:
    """For each step, one sample as it is known then: real so far, and the forecast from there.

    An error with one value for the whole period shows at once, and a car when it is due.
    """
    steps, case = np.arange(timeline.steps), timeline.case
    arrays = dict(sample[np.zeros(len(steps), dtype=np.int64)].arrays)
    for name, real in sample.arrays.items():
        if (name in ERROR_KINDS and real.ndim == 2) or name in map(profile_array, case.history):
            arrays[name] = np.where(steps <= steps[:, None], real, forecast.arrays[name])
    due = np.array([timeline.steps_after_start(own.arrival) for own in case.ev_sessions])
    arrays["ev_absent"] = arrays["ev_absent"] & (due < steps[:, None] + 1)
    first = 0
    for log in past.logs.values() if past else ():
        slots = np.arange(first, first := first + log.slots)
        for step in steps[:-1]:
            now_h = (step + 1) * timeline.step_hours
            has_come, was_due = (
                own.arrays[STAYS[0]][0, slots] < now_h for own in (sample, forecast)
            )
            has_come &= sample.arrays[STAYS[1]][0, slots] > 0
            # The forecast's later cars take the slots that are still free.
            free = slots[~has_come]
            later = slots[~was_due][: len(free)]
            for name in STAYS:
                arrays[name][step, free] = 0.0
                arrays[name][step, free[: len(later)]] = forecast.arrays[name][0, later]
            arrays[ABSENT_SLOTS][step, free] = False
    return Samples(arrays)
