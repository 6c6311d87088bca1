"""All that a case knows of the past, as a source of samples, and how much of it is known when."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any

import numpy as np
from scipy.special import ndtr

from vppgen.arrays import Flags, Floats, Ints
from vppgen.case.baseline import is_chosen
from vppgen.case.dated import HOUR_S, date_of, day_number
from vppgen.case.fields import Case, factor_profiles
from vppgen.case.timeline import Timeline, country_of, is_day_off
from vppgen.case.uncertainty import ERROR_KINDS, Sample
from vppgen.errors import InputError
from vppgen.uncertainty.fleet_logs import ABSENT_SLOTS, STAYS, FleetLog, KnownDays
from vppgen.uncertainty.past_profiles import (
    ACTUAL,
    FORECAST,
    ProfilePast,
    outages,
    replayed,
    replayed_outages,
)
from vppgen.uncertainty.samples import Samples, profile_array

DAYS_BACK = "days_back"
"""The array that tells which past day a sample replays; 0 for none."""
FEWEST_DAYS = 9
# So many of the days are expected under the offer. Fleets change too fast to look back further.
_EXPECTED_FAILURES, _FEWEST_LIKE_DAYS, _FEWEST_WANTED_DAYS = 3.3, 32, 365
_STALE_LOG_DAYS, _STALE_HISTORY_DAYS = 7, 28
HISTORY = "history"


class UnusableDay(InputError):
    """The past does not suffice for this day."""

    def __init__(self, reason: str) -> None:
        super().__init__(reason)
        self.reason = reason


@dataclass(frozen=True)
class Replays:
    samples: Samples
    """One for each past day, the oldest first."""
    is_outage: Flags
    """For each sample, whether any profile had one."""
    left_out: list[int]
    """The days among them that have a gap, were dark, or are excluded."""
    excluded: list[int]
    bridged_gaps: int
    is_stale: bool
    """Whether the history or a log had had nothing new for over a week."""
    warnings: list[str]

    def every_other(self, last: int) -> "Replays":
        """Those that end with the newest day, for `last` = 0, or with the one before."""
        kept = np.arange(len(self.samples))[-1 - last :: -2][::-1]
        return replace(self, samples=self.samples[kept], is_outage=self.is_outage[kept])


class Past:
    """Days are numbered from 1970."""

    def __init__(self, case: Case) -> None:
        self.case, self._timeline = case, Timeline.of(case)
        self.logs = {fleet.id: FleetLog(fleet, self._timeline) for fleet in case.fleets}
        self.country = country_of(case.time) if case.fleets else None
        self._profiles = {name: ProfilePast(name, self._timeline) for name in case.history}
        self._factors = factor_profiles(case)
        self._days = _common([past.days for past in self._profiles.values()])
        """Those that the history spans."""
        self._usable_days = _common([past.usable_days for past in self._profiles.values()])
        duration_s = HOUR_S * self._timeline.step_hours * self._timeline.steps
        self._ends_s = self._timeline.starts_s(self._days.astype(float)) + duration_s

    @classmethod
    def of(cls, case: Case) -> "Past | None":
        return cls(case) if case.history or case.fleets else None

    def forecasts(self, day: int) -> dict[str, Floats]:
        """Each profile's forecast. On the case's own day, `profiles` comes first."""
        if day == self._timeline.day:
            return {name: np.array(self._timeline.values(name)) for name in self._profiles}
        return self._of_day(day, FORECAST)

    def expected(self, day: int, fleet_day: int | None = None) -> Samples:
        """The forecast. Fleets have the cars of the last like day known, or of the given one."""
        profiles = {profile_array(name): path[None] for name, path in self.forecasts(day).items()}
        if fleet_day is None:
            # With none, a day long before any log has no cars.
            like = self._like_days(day, self._known_days(day), 1)
            days, back = np.append(-(10**6), like)[-1:], 0
            until_s = self._timeline.known_until_s(day)
        else:
            for name, log in self.logs.items():
                if not log.arrival_days[0] <= fleet_day <= log.arrival_days[1]:
                    raise UnusableDay(
                        f"the cars of {date_of(fleet_day)} are unknown: {self._log_span(name)}"
                    )
            days, back, until_s = np.array([fleet_day]), day - fleet_day, math.inf
        ages = {DAYS_BACK: np.array([float(back)])}
        return Samples(ages | profiles | self._stays(days, day, until_s))

    def actual(self, day: int) -> Samples:
        for name, log in self.logs.items():
            first, last = map(date_of, log.arrival_days)
            if day >= log.covered_days.stop:
                raise UnusableDay(f"the log of {name} ends on {last}")
            if day < log.covered_days.start:
                raise UnusableDay(f"the log of {name} begins on {first}")
        days = np.array([day])
        for name, past in self._profiles.items():
            if past.excludes(days).item():
                raise UnusableDay(f"left out by history.{name}.exclude")
        found = self._of_day(day, ACTUAL)
        profiles = {profile_array(name): values[None] for name, values in found.items()}
        return Samples({DAYS_BACK: np.zeros(1)} | profiles | self._stays(days, day, math.inf))

    def replays(self, day: int) -> Replays:
        """This day with each past day's errors, from what had ended when the day before began."""
        until_s = self._timeline.known_until_s(day)
        candidates = self._history_days(day)
        days, paths, is_outage = self._profile_paths(day, candidates)
        chosen, warnings, is_stale = np.arange(len(days)), list[str](), False
        if len(days) and days[-1] < day - _STALE_HISTORY_DAYS:
            is_stale = True
            warnings.append(
                f"the last usable day of the history is {date_of(days[-1])}, so any drift since "
                "then is unknown"
            )
        if self.logs:
            known = self._known_days(day)
            like = self._like_days(day, known, None if self._profiles else self._wanted_days)
            for name, (_, silent_days) in known.items():
                warnings += self._silence_warnings(name, silent_days, day)
                is_stale |= len(silent_days) > _STALE_LOG_DAYS
            if not self._profiles:
                days, candidates, is_outage = like, like, np.zeros(len(like), dtype=bool)
            chosen = np.flatnonzero(np.isin(days, like))[-self._wanted_days :]
            candidates = np.intersect1d(candidates, like)
            if len(chosen) == self._wanted_days:
                candidates = candidates[candidates >= days[chosen[0]]]
        days, left_out = days[chosen], np.setdiff1d(candidates, days[chosen])
        if len(days) < FEWEST_DAYS:
            raise UnusableDay(self._too_short(day, len(days), candidates))
        arrays = {name: path[chosen] for name, path in paths.items()}
        arrays = {DAYS_BACK: (day - days).astype(float)} | arrays | self._stays(days, day, until_s)
        pasts = self._profiles.values()
        return Replays(
            Samples(arrays),
            is_outage[chosen],
            left_out.tolist(),
            self._excluded(left_out),
            sum(sum(past.bridged_gaps(candidates)) for past in pasts),
            is_stale,
            warnings + self._gap_warnings(candidates),
        )

    def has_bridged_gap(self, day: int) -> bool:
        return any(any(past.bridged_gaps(np.array([day]))) for past in self._profiles.values())

    def gap_warnings(self, first_day: int, last_day: int) -> list[str]:
        """A backtest's warnings of gaps in these days, and in those from which they learn."""
        since = self._history_days(first_day).min(initial=first_day)
        return self._gap_warnings(np.arange(since, last_day + 1))

    @property
    def _wanted_days(self) -> int:
        fewest = _FEWEST_LIKE_DAYS if self.logs else _FEWEST_WANTED_DAYS
        wanted = max(round(_EXPECTED_FAILURES / (1 - self.case.product.reliability)) - 1, fewest)
        return 2 * wanted if is_chosen(self.case) else wanted

    def _of_day(self, day: int, part: int) -> dict[str, Floats]:
        found = {name: past.on(day, part) for name, past in self._profiles.items()}
        for name, values in found.items():
            if np.isnan(values).any():
                raise UnusableDay(self._profiles[name].why_unknown(day, part))
        return found

    def _history_days(self, day: int) -> Ints:
        """The days that this day's bid looks back on: so many that enough of them are usable."""
        known = self._days[self._ends_s <= self._timeline.known_until_s(day)]
        usable = np.intersect1d(known, self._usable_days, assume_unique=True)
        # Days off are over a quarter of all.
        most = max(self._wanted_days, _FEWEST_WANTED_DAYS) * (4 if self.logs else 1)
        return known[known >= usable[-most]] if len(usable) >= most else known

    def _profile_paths(self, day: int, candidates: Ints) -> tuple[Ints, dict[str, Floats], Flags]:
        """The days that tell of all profiles, this day with their errors, and which had outages."""
        today, until_s = self.forecasts(day), self._timeline.known_until_s(day)
        days = np.intersect1d(candidates, self._usable_days, assume_unique=True)
        paths, tells, any_outage = {}, np.ones(len(days), bool), np.zeros(len(days), bool)
        for name, past in self._profiles.items() if len(days) else ():
            (forecast, actual), is_factor = past.known(days, until_s), name in self._factors
            is_out = outages(forecast, actual, past.peaks(days)) & is_factor
            paths[profile_array(name)] = path = np.empty(forecast.shape)
            if is_out.any():
                path[is_out] = replayed_outages(forecast[is_out], actual[is_out], today[name])
            if (usual := ~is_out).any():
                ages = day - days[usual]
                path[usual] = replayed(forecast[usual], actual[usual], today[name], ages, is_factor)
            tells &= ~np.isnan(path[:, 0])
            any_outage |= is_out
        return days[tells], {name: path[tells] for name, path in paths.items()}, any_outage[tells]

    def _known_days(self, day: int) -> dict[str, KnownDays]:
        return {name: log.known_days(day) for name, log in self.logs.items()}

    def _like_days(self, day: int, known: dict[str, KnownDays], most: int | None) -> Ints:
        """The last working days or days off that all logs know."""
        first = max((days.start for days, _ in known.values()), default=0)
        end = min((days.stop for days, _ in known.values()), default=0)
        is_off, found = self._is_off(day), list[int]()
        for other in range(end - 1, first - 1, -1):
            if self._is_off(other) == is_off:
                found.append(other)
            if len(found) == most:
                break
        return np.array(found[::-1], dtype=np.int64)

    def _is_off(self, day: int) -> bool:
        return is_day_off(date_of(day), self.country)

    def _stays(self, days: Ints, onto: int, until_s: float) -> dict[str, Floats]:
        each = [log.stays(days, onto, until_s) for log in self.logs.values()]
        return dict(zip(STAYS, np.concatenate(each, axis=2), strict=True)) if each else {}

    def _excluded(self, days: Ints) -> list[int]:
        return sorted(
            {day for past in self._profiles.values() for day in days[past.excludes(days)].tolist()}
        )

    def _gap_warnings(self, days: Ints) -> list[str]:
        return [text for past in self._profiles.values() for text in past.gap_warnings(days)]

    def _silence_warnings(self, name: str, silent_days: range, day: int) -> list[str]:
        if not silent_days:
            return []
        fact = f"the log of {name} has no session after {date_of(silent_days.start - 1)}"
        if self.logs[name].arrival_days[1] >= silent_days.start:
            counted = f"{fact} for over a week; as it goes on later, those days count as empty"
            return [counted] if len(silent_days) > _STALE_LOG_DAYS else []
        # A working day loses nothing by a depot that was shut for the weekend.
        if not self._is_off(day) and all(map(self._is_off, silent_days)):
            return []
        return [f"{fact}, so the days since are unknown and left out; is it up to date?"]

    def _log_span(self, name: str) -> str:
        first, last = map(date_of, self.logs[name].arrival_days)
        return f"the log of {name} runs from {first} to {last}"

    def _too_short(self, day: int, count: int, candidates: Ints) -> str:
        sort = "days"
        if self.logs:
            sort = "days off" if self._is_off(day) else "working days"
        sources = [("the history", self._profiles), ("the log", self.logs)]
        causes = [past.span() for past in self._profiles.values()]
        causes += [*map(self._log_span, self.logs), *self._gap_warnings(candidates)]
        if excluded := self._excluded(candidates):
            causes.append(f"exclude leaves out {len(excluded):,}")
        return (
            f"{' and '.join(name for name, given in sources if given)}: too short, with {count} "
            f"usable {sort} that ended before {date_of(day - 1)}; learning takes at least "
            f"{FEWEST_DAYS} ({'; '.join(causes)})"
        )


def _common(days: list[Ints]) -> Ints:
    return reduce(np.intersect1d, days) if days else np.zeros(0, dtype=np.int64)


class PastDays:
    """A source of samples. Its score chooses a past day, each as likely as any other."""

    def __init__(self, past: Past, day: int) -> None:
        self._past, self._day, self._timeline = past, day, Timeline.of(past.case)
        self.coordinates: list[str] = []
        self.loadings: Floats = np.ones((1, 1))

    @cached_property
    def replays(self) -> Replays:
        """Those that confirm an offer. A baseline is chosen on the `others`."""
        replays = self._past.replays(self._day)
        return replays.every_other(0) if is_chosen(self._past.case) else replays

    @property
    def others(self) -> Samples:
        return self._past.replays(self._day).every_other(1).samples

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

    def are_bridged(self, ages: Floats) -> bool:
        """Whether each of these days is usable only as a short gap in it was bridged."""
        return all(self._past.has_bridged_gap(round(self._day - age)) for age in ages)

    def leave_out(self, ages: Floats) -> None:
        """Go on as if no gap had been bridged, which costs these days."""
        replays = self.replays
        kept = np.flatnonzero(~np.isin(replays.samples.arrays[DAYS_BACK], ages))
        self.replays = replace(
            replays,
            samples=replays.samples[kept],
            is_outage=replays.is_outage[kept],
            left_out=sorted([*replays.left_out, *(round(self._day - age) for age in ages)]),
            bridged_gaps=0,
        )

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
        """Made-up days, which need no past: profiles far off, and slots all empty or all taken."""
        arrays = dict(self._expected[np.zeros(len(score), dtype=np.int64)].arrays)
        side = np.sign(score)[:, None]
        for name in map(profile_array, self._past.case.history):
            arrays[name] = arrays[name] + side * np.maximum(abs(arrays[name]), 1) / 2
        hours = self._timeline.steps * self._timeline.step_hours
        for name, full in zip(STAYS, (0, 2 * hours, hours), strict=True):
            if name in arrays:
                arrays[name] = np.where(side == 0, arrays[name], np.where(side > 0, full, 0))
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


def as_known(sample: Samples, forecast: Samples, timeline: Timeline, past: Past | None) -> Samples:
    """For each step, one sample as it is known then: real so far, and the forecast from there.

    An error with one value for the whole period shows at once, and a car when it is due.
    """
    steps, case = np.arange(timeline.steps), timeline.case
    arrays = dict(sample[np.zeros(len(steps), dtype=np.int64)].arrays)
    for name, real in sample.arrays.items():
        if (name in ERROR_KINDS and real.ndim == 2) or name in map(profile_array, case.history):
            arrays[name] = np.where(steps <= steps[:, None], real, forecast.arrays[name])
    due = np.array([timeline.steps_after_start(car.arrival) for car in case.ev_sessions])
    arrays["ev_absent"] = arrays["ev_absent"] & (due < steps[:, None] + 1)
    first = 0
    for log in past.logs.values() if past else ():
        slots = np.arange(first, first := first + log.slots)
        for step in steps[:-1]:
            now_h = (step + 1) * timeline.step_hours
            has_come, was_due = (
                day.arrays[STAYS[0]][0, slots] < now_h for day in (sample, forecast)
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
