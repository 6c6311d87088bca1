"""All that a case knows of the past, and which of it a day's bid may use."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from vppgen.arrays import Floats, Ints
from vppgen.case.dated import DAY_S, HOUR_S, date_of
from vppgen.case.days_off import country_of, is_day_off
from vppgen.case.fields import Case
from vppgen.case.series_uses import factor_profiles
from vppgen.case.timeline import Timeline, dated
from vppgen.errors import InputError
from vppgen.uncertainty.fleet_logs import STAYS, FleetLog
from vppgen.uncertainty.replay import replayed
from vppgen.uncertainty.samples import Samples, profile_array

DAYS_BACK = "days_back"
"""The array that tells which past day a sample replays; 0 for none."""
FEWEST_DAYS = 9
# So many of the days are expected under the offer. Fleets change too fast to look back further.
_EXPECTED_FAILURES, _FEWEST_LIKE_DAYS, _FEWEST_WANTED_DAYS = 3.3, 32, 365
_STALE_DAYS = 7


class UnusableDay(InputError):
    """The past does not suffice for this day."""

    def __init__(self, reason: str) -> None:
        super().__init__(reason)
        self.reason = reason


@dataclass(frozen=True)
class Replays:
    samples: Samples
    """One for each past day, the oldest first."""
    left_out: list[int]
    """The days among them that have a gap, or were dark."""
    warnings: list[str]


class Past:
    """Days are numbered from 1970."""

    def __init__(self, case: Case) -> None:
        self.case, self._timeline = case, Timeline.of(case)
        self.logs = {fleet.id: FleetLog(fleet, self._timeline) for fleet in case.fleets}
        self.country = country_of(case.time) if case.fleets else None
        self._factors = factor_profiles(case)
        self._duration_s = HOUR_S * self._timeline.step_hours * self._timeline.steps
        self._series = {
            name: [dated(past, case.time) for past in (own.forecast, own.actual)]
            for name, own in case.history.items()
        }
        first_s = max((own.start_s for both in self._series.values() for own in both), default=0)
        end_s = min((own.end_s for both in self._series.values() for own in both), default=0)
        self._days = np.arange(first_s // DAY_S - 1, end_s // DAY_S + 2).astype(np.int64)
        self._ends_s = self._timeline.starts_s(self._days.astype(float)) + self._duration_s
        self._values = {
            name: np.array([self._timeline.on_days(own, self._days.astype(float)) for own in both])
            for name, both in self._series.items()
        }
        """Indexed [forecast or actual, day, step]."""

    @classmethod
    def of(cls, case: Case) -> "Past | None":
        return cls(case) if case.history or case.fleets else None

    def forecasts(self, day: int) -> dict[str, Floats]:
        """On the case's own day, `profiles` comes first."""
        if day == self._timeline.day:
            return {name: np.array(self._timeline.values(name)) for name in self._series}
        return self._of_day(day, 0, "forecast")

    def expected(self, day: int, fleet_day: int | None = None) -> Samples:
        """The forecast. Fleets have the cars of the last like day known, or of the given one."""
        profiles = {profile_array(name): own[None] for name, own in self.forecasts(day).items()}
        days, until_s = np.array([fleet_day or 0]), math.inf
        if fleet_day is None:
            # With none, a day long before any log has no cars.
            days = np.append(-(10**6), self._like_days(day, 1)[0])[-1:]
            until_s = self._timeline.known_until_s(day)
        back = np.array([0.0 if fleet_day is None else day - fleet_day])
        return Samples({DAYS_BACK: back} | profiles | self._stays(days, day, until_s))

    def actual(self, day: int) -> Samples:
        for name, log in self.logs.items():
            if day > (last := log.arrival_days[1]) + _STALE_DAYS:
                raise UnusableDay(f"the log of {name} ends on {date_of(last)}")
        found = self._of_day(day, 1, "actual values")
        profiles = {profile_array(name): own[None] for name, own in found.items()}
        stays = self._stays(np.array([day]), day, math.inf)
        return Samples({DAYS_BACK: np.zeros(1)} | profiles | stays)

    def replays(self, day: int) -> Replays:
        """Only what had ended when the day before began has a part in them."""
        until_s, today = self._timeline.known_until_s(day), self.forecasts(day)
        fewest = _FEWEST_LIKE_DAYS if self.logs else _FEWEST_WANTED_DAYS
        wanted = max(round(_EXPECTED_FAILURES / (1 - self.case.product.reliability)) - 1, fewest)
        is_usable = self._ends_s <= until_s
        for values in self._values.values():
            is_usable &= ~np.isnan(values).any(axis=(0, 2))
        kept = np.flatnonzero(is_usable)[
            -max(wanted, _FEWEST_WANTED_DAYS) * (1 + 3 * bool(self.logs)) :
        ]
        days, paths, warnings = self._days[kept], {}, list[str]()
        candidates = np.arange(days[0], days[-1] + 1) if len(days) else days
        for name, values in self._values.items() if len(days) else ():
            forecast, actual = values[:, kept]
            paths[profile_array(name)] = replayed(
                forecast, actual, today[name], day - days, name in self._factors
            )
        tells = np.ones(len(days), dtype=bool)
        for path in paths.values():
            tells &= ~np.isnan(path[:, 0])
        chosen = np.flatnonzero(tells)
        if self.logs:
            candidates, warnings = self._like_days(day, None if self._values else wanted)
            chosen = chosen[np.isin(days[chosen], candidates)][-wanted:]
        days = days[chosen] if self._values else candidates
        if len(days) < FEWEST_DAYS:
            raise UnusableDay(self._too_short(day, len(days)))
        if self._values and days[-1] < day - 4 * _STALE_DAYS:
            warnings.append(
                f"the last usable day of the history is {date_of(days[-1])}, so any drift since "
                "then is unknown"
            )
        arrays = {name: path[chosen] for name, path in paths.items()}
        arrays = {DAYS_BACK: (day - days).astype(float)} | arrays | self._stays(days, day, until_s)
        left_out = np.setdiff1d(candidates[candidates >= days[0]], days)
        return Replays(Samples(arrays), left_out.tolist(), warnings)

    def _of_day(self, day: int, part: int, what: str) -> dict[str, Floats]:
        found = {}
        for name, both in self._series.items():
            found[name] = self._timeline.on_days(both[part], np.array([float(day)]))[0]
            if np.isnan(found[name]).any():
                raise UnusableDay(f"history.{name} has a gap in its {what}")
        return found

    def _like_days(self, day: int, most: int | None) -> tuple[Ints, list[str]]:
        """The last working days or days off that all logs know, and warnings."""
        known: Mapping[str, tuple[range, int]] = {
            name: log.known_days(day) for name, log in self.logs.items()
        }
        first = max((days.start for days, _ in known.values()), default=0)
        end = min((days.stop for days, _ in known.values()), default=0)
        is_off, found = is_day_off(date_of(day), self.country), list[int]()
        for other in range(end - 1, first - 1, -1):
            if is_day_off(date_of(other), self.country) == is_off:
                found.append(other)
            if len(found) == most:
                break
        warnings = [
            f"the log of {name} has no session after {date_of(latest)}, and the days since count "
            "as days with no cars; is it up to date?"
            for name, (_, latest) in known.items()
            if latest < day - 2 - _STALE_DAYS
        ]
        return np.array(found[::-1], dtype=np.int64), warnings

    def _stays(self, days: Ints, onto: int, until_s: float) -> dict[str, Floats]:
        each = [log.stays(days, onto, until_s) for log in self.logs.values()]
        return dict(zip(STAYS, np.concatenate(each, axis=2), strict=True)) if each else {}

    def _too_short(self, day: int, count: int) -> str:
        sort = "days"
        if self.logs:
            sort = "days off" if is_day_off(date_of(day), self.country) else "working days"
        sources = " and ".join(["the history"] * bool(self._values) + ["the log"] * bool(self.logs))
        return (
            f"{sources}: too short, with {count} usable {sort} that ended before "
            f"{date_of(day - 1)}; learning takes at least {FEWEST_DAYS}"
        )
