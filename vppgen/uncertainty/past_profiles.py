"""One profile's forecasts and actual values, in the period of each past day."""

from dataclasses import replace

import numpy as np

from vppgen.arrays import Flags, Floats, Ints
from vppgen.case.dated import (
    DAY_S,
    HOUR_S,
    LONGEST_BRIDGE_S,
    date_of,
    day_number,
    instants,
    on_the_clock,
)
from vppgen.case.fields import readings_of
from vppgen.case.timeline import Timeline, dated

FORECAST, ACTUAL = 0, 1
_FIELDS, _WORDS = ("forecast", "actual"), ("forecast", "actual values")
_GAPS_NAMED, _SHORTEST_DAY_HOURS = 3, 23


class ProfilePast:
    """Days are numbered from 1970, and given in rising order."""

    def __init__(self, name: str, timeline: Timeline) -> None:
        self._name, self._timeline, history = name, timeline, timeline.case.history[name]
        self._duration_s = HOUR_S * timeline.step_hours * timeline.steps
        self._excluded = np.array([day_number(day) for day in history.exclude], dtype=float)
        given = [dated(past, timeline.case.time) for past in (history.forecast, history.actual)]
        given = [series.trimmed() for series in given]
        self._gaps_s = [series.gaps_s() for series in given]
        self._series = [series.bridged() for series in given]

        first_s, end_s = max(each.start_s for each in given), min(each.end_s for each in given)
        days = np.arange(first_s // DAY_S - 1, end_s // DAY_S + 2)
        starts_s = timeline.starts_s(days)
        days = days[(starts_s >= first_s) & (starts_s + self._duration_s <= end_s)]
        self.days = days.astype(np.int64)
        """Those whose period lies between the first and the last values of both series."""
        self._values = np.array([timeline.on_days(series, days) for series in self._series])
        self._has_gap = np.isnan(self._values).any(axis=2)
        self.usable_days = self.days[~self._has_gap.any(axis=0) & ~self.excludes(self.days)]

        midnights_s = instants(days * DAY_S, timeline.local)
        hours = np.array([each.means(midnights_s, _SHORTEST_DAY_HOURS, HOUR_S) for each in given])
        self._peaks = np.where(np.isnan(hours).any(axis=0), 0.0, hours).max(axis=2)

    def excludes(self, days: Ints) -> Flags:
        """Whether the period of each touches a date that the case leaves out."""
        bounds = np.array([self._excluded, self._excluded + 1])
        return _overlaps(self._periods_s(days), instants(bounds * DAY_S, self._timeline.local))

    def peaks(self, days: Ints) -> Floats:
        """Indexed [forecast or actual, day]: the highest hour, in the period or outside it."""
        return np.asarray(self._peaks[:, np.searchsorted(self.days, days)])

    def known(self, days: Ints, until_s: float) -> Floats:
        """Indexed [forecast or actual, day, step]. A gap that is still open at `until_s` has no
        far end to bridge to, and keeps the value before it."""
        values = self._values[:, np.searchsorted(self.days, days)]
        for part, (series, gaps_s) in enumerate(zip(self._series, self._gaps_s, strict=True)):
            for gap_s in gaps_s.T[(gaps_s[0] < until_s) & (gaps_s[1] >= until_s)]:
                first, end = np.rint((gap_s - series.start_s) / series.step_s).astype(np.int64)
                held = replace(series, values=series.values.copy())
                held.values[first:end] = held.values[first - 1]
                values[part, -1] = self._timeline.on_days(held, days[-1:].astype(float))[0]
        return values

    def on(self, day: int, part: int) -> Floats:
        """The forecast or the actual values of a day, with NaN where they are unknown."""
        return np.asarray(self._timeline.on_days(self._series[part], np.array([float(day)]))[0])

    def why_unknown(self, day: int, part: int) -> str:
        series, (start_s, end_s) = self._series[part], self._periods_s(np.array([day]))[:, 0]
        if end_s > series.end_s:
            return f"{self._source(part)} ends at {self._time(series.end_s)}"
        if start_s < series.start_s:
            return f"{self._source(part)} begins at {self._time(series.start_s)}"
        return f"history.{self._name} has a gap in its {_WORDS[part]}"

    def bridged_gaps(self, days: Ints) -> list[int]:
        """How many the usable ones of these days have, in the forecast and the actual values."""
        days = np.intersect1d(days, self.usable_days, assume_unique=True)
        return [len(self._gaps_in(days, part, are_bridged=True)) for part in (FORECAST, ACTUAL)]

    def gap_warnings(self, days: Ints) -> list[str]:
        """Of the gaps that cost some of these days, and of those that were bridged."""
        warnings, is_wanted = [], np.isin(self.days, days[~self.excludes(days)])
        for part, bridged in enumerate(self.bridged_gaps(days)):
            if len(lost := self.days[is_wanted & self._has_gap[part]]):
                gaps_s = self._gaps_in(lost, part, are_bridged=False)
                longest_s = gaps_s[np.argsort(-np.diff(gaps_s)[:, 0], kind="stable")[:_GAPS_NAMED]]
                spans = [
                    f"from {self._time(start)} to {self._time(end)}" for start, end in longest_s
                ]
                if more := len(gaps_s) - len(spans):
                    spans.append(f"and in {_counted(more, 'more gap')} of over an hour")
                warnings.append(
                    f"{self._source(part)} has no value {', '.join(spans)}, which leaves out "
                    f"{_counted(len(lost), 'day')}"
                )
            if bridged:
                warnings.append(
                    f"{self._source(part)}: bridged {_counted(bridged, 'gap')} of up to an hour"
                )
        return warnings

    def span(self) -> str:
        if not len(self.days):
            return f"history.{self._name} has no day with both a forecast and actual values"
        return f"history.{self._name} runs from {date_of(self.days[0])} to {date_of(self.days[-1])}"

    def _gaps_in(self, days: Ints, part: int, are_bridged: bool) -> Floats:
        """Indexed [gap, start or end]."""
        gaps_s = self._gaps_s[part]
        is_bridged = gaps_s[1] - gaps_s[0] <= LONGEST_BRIDGE_S
        return np.asarray(
            gaps_s.T[(is_bridged == are_bridged) & _overlaps(gaps_s, self._periods_s(days))]
        )

    def _periods_s(self, days: Ints) -> Floats:
        starts_s = self._timeline.starts_s(days.astype(float))
        return np.array([starts_s, starts_s + self._duration_s])

    def _source(self, part: int) -> str:
        field = f"history.{self._name}.{_FIELDS[part]}"
        files = (each.file for each in readings_of(self._timeline.case).all if each.field == field)
        return next((f"{field} in {file}" for file in files), field)

    def _time(self, instant_s: float) -> str:
        return f"{on_the_clock(instant_s, self._timeline.local):%Y-%m-%d %H:%M}"


def _overlaps(spans_s: Floats, others_s: Floats) -> Flags:
    """Whether each span shares time with any of the others, whose starts and ends rise. Both are
    indexed [start or end, span]."""
    begun = np.searchsorted(others_s[0], spans_s[1], side="left")
    return np.asarray(begun > np.searchsorted(others_s[1], spans_s[0], side="right"))


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"
