"""Past days as a source of samples. Its score chooses one, each as likely as any other."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtr

from vppgen.arrays import Floats
from vppgen.case.dated import date_of, day_number
from vppgen.case.timeline import Timeline
from vppgen.case.uncertainty import Sample
from vppgen.uncertainty.fleet_logs import STAYS
from vppgen.uncertainty.past import DAYS_BACK, Past, Replays
from vppgen.uncertainty.samples import Samples, profile_array

HISTORY = "history"


class PastDays:
    def __init__(self, past: Past, day: int) -> None:
        self._past, self._day, self._timeline = past, day, Timeline.of(past.case)
        self.coordinates: list[str] = []
        self.loadings: Floats = np.ones((1, 1))

    @cached_property
    def replays(self) -> Replays:
        return self._past.replays(self._day)

    @property
    def facts(self) -> dict[str, Any]:
        """What an answer tells of the days that it rests on."""
        replays = self.replays
        ages = replays.samples.arrays[DAYS_BACK]
        return {
            "days": len(ages),
            "first_day": date_of(self._day - ages[0]).isoformat(),
            "last_day": date_of(self._day - ages[-1]).isoformat(),
            "skipped_days": [date_of(day).isoformat() for day in replays.left_out],
            "excluded_days": [date_of(day).isoformat() for day in replays.excluded],
            "outage_days": self.dates(ages[replays.is_outage]),
            "bridged_gaps": replays.bridged_gaps,
            "holidays": self._past.country,
            "shown_reliability": len(ages) / (len(ages) + 1),
        }

    def dates(self, ages: Floats) -> list[str]:
        return [date_of(self._day - age).isoformat() for age in ages]

    @cached_property
    def _expected(self) -> Samples:
        return self._past.expected(self._day)

    def draw(self, score: Floats, coordinates: Floats) -> dict[str, np.ndarray]:
        days = self.replays.samples
        chosen = np.minimum(ndtr(score) * len(days), len(days) - 1).astype(np.int64)
        return dict(days[chosen].arrays)

    def extreme(self, score: Floats) -> dict[str, np.ndarray]:
        """Made up, so that it needs no past: profiles far off, and slots all empty or all taken."""
        arrays = dict(self._expected[np.zeros(len(score), dtype=np.int64)].arrays)
        side = np.sign(score)[:, None]
        for name in map(profile_array, self._past.case.history):
            arrays[name] = arrays[name] + side * np.maximum(abs(arrays[name]), 1) / 2
        hours = self._timeline.steps * self._timeline.step_hours
        for name, full in zip(STAYS, (0, 2 * hours, hours), strict=True):
            if name in arrays:
                arrays[name] = np.where(side == 0, arrays[name], full * (side > 0))
        return arrays

    def read(self, sample: Sample) -> dict[str, np.ndarray]:
        if sample.fleet_day is None:
            return dict(self._expected.arrays)
        return dict(self._past.expected(self._day, day_number(sample.fleet_day)).arrays)

    def fields(self, samples: Samples, at: int) -> dict[str, Any]:
        before, back = [None] * self._timeline.first, samples.arrays[DAYS_BACK][at]
        profiles = {
            name: [*before, *samples.arrays[profile_array(name)][at]]
            for name in self._past.case.history
        }
        has_day = back and self._past.logs
        return {"profiles": profiles, "fleet_day": date_of(self._day - back) if has_day else None}

    def sizes(self, samples: Samples) -> dict[str, Floats]:
        """Each profile's mean error, and each fleet's number of cars."""
        sizes, first = {}, 0
        for name, forecast in self._past.forecasts(self._day).items():
            sizes[f"history.{name}"] = (samples.arrays[profile_array(name)] - forecast).mean(axis=1)
        for name, log in self._past.logs.items():
            departures_h = samples.arrays[STAYS[1]][:, first : (first := first + log.slots)]
            sizes[f"fleets.{name}"] = (departures_h > 0).sum(axis=1)
        return sizes

    def columns(self, samples: Samples) -> dict[str, np.ndarray]:
        return {"past_day": np.array(self.dates(samples.arrays[DAYS_BACK])), **self.sizes(samples)}
