"""One profile's forecasts and actual values on past days, and their errors on today's forecast.

Arrays are indexed [day, step], unless they say otherwise.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import solve_banded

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
from vppgen.estimators.conformal import LEAD_DAYS

FORECAST, ACTUAL = 0, 1
_FIELDS, _WORDS = ("forecast", "actual"), ("forecast", "actual values")
_GAPS_NAMED, _SHORTEST_DAY_HOURS = 3, 23
# As shares of the largest forecast: what keeps logarithms finite, and what counts as none.
_OFFSET, _DARK, _NEGATIVE = 0.005, 0.001, -0.02
# As shares of its forecast: next to no output, and a slump.
_NEXT_TO_NONE, _SLUMP = 0.05, 1 / 3
# As shares of a good day's peak: what is never plenty, and what is if a whole day loses it.
_LITTLE, _PLENTY_FOR_A_DAY, _GOOD_DAY_QUANTILE = 0.1, 0.2, 0.95
_DAWN_SHARE_OF_PEAK, _WORST_SLUMP_QUANTILE = 0.25, 0.99
# However it is scaled, an error leads to nothing far beyond what the plant has ever done.
_MOST_OF_LARGEST = 2
_HALF_LIFE_DAYS = 14
# The long-run bias and spread count as this many recent days.
_PRIOR_DAYS = 6.0
_BRIGHTEST_WITHIN_DAYS = 21
_FIT_ROUNDS, _RIDGE_DAYS = 8, 3.0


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
        self._spans_s = self._periods_s(self.days)
        self._values = np.array([timeline.on_days(series, days) for series in self._series])
        self._has_gap = np.isnan(self._values).any(axis=2)
        self.usable_days = self.days[~self._has_gap.any(axis=0) & ~self.excludes(self.days)]

        midnights_s = instants(days * DAY_S, timeline.local)
        hours = np.array([each.means(midnights_s, _SHORTEST_DAY_HOURS, HOUR_S) for each in given])
        self._peaks = np.where(np.isnan(hours).any(axis=0), 0.0, hours).max(axis=2)

    def excludes(self, days: Ints) -> Flags:
        """Whether the period of each touches a date that the case leaves out."""
        if not len(self._excluded):
            return np.zeros(len(days), dtype=bool)
        bounds = np.array([self._excluded, self._excluded + 1])
        return _overlaps(self._periods_s(days), instants(bounds * DAY_S, self._timeline.local))

    def peaks(self, days: Ints) -> Floats:
        """The highest hour, in the period or outside it, as [forecast or actual, day]."""
        return np.asarray(self._peaks[:, np.searchsorted(self.days, days)])

    def known(self, days: Ints, until_s: float) -> Floats:
        """The values as [forecast or actual, day, step]. A gap that is still open at `until_s` has
        no far end to bridge to, and keeps the value before it."""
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
        """Warnings of the gaps that cost some of these days, and of those that were bridged."""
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
        """The gaps that touch these of `self.days`, as [gap, start or end]."""
        gaps_s, periods_s = self._gaps_s[part], self._spans_s[:, np.searchsorted(self.days, days)]
        is_bridged = gaps_s[1] - gaps_s[0] <= LONGEST_BRIDGE_S
        return np.asarray(gaps_s.T[(is_bridged == are_bridged) & _overlaps(gaps_s, periods_s)])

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


def outages(forecast: Floats, actual: Floats, peaks: Floats) -> Flags:
    """The days with a step of next to no output, against a forecast of plenty.

    `peaks` are each whole day's highest forecast and actual value. They tell dawn from a dull
    noon, though the period may hold nothing else; but on a day that gave nothing, dawn is out too.
    """
    good_peak = np.quantile(peaks[0], _GOOD_DAY_QUANTILE)
    if good_peak <= 0 or forecast.min() < _NEGATIVE * forecast.max():
        return np.zeros(len(forecast), dtype=bool)
    is_low = (actual < _NEXT_TO_NONE * forecast) & (forecast > _DARK * forecast.max())
    is_day = forecast >= _DAWN_SHARE_OF_PEAK * peaks[0, :, None]
    lost, plenty = np.where(is_low & is_day, forecast, 0.0).max(axis=1), _LITTLE * good_peak
    if (is_usual := lost < plenty).any():
        # At a single site a lull or a storm cloud takes more, and must scale like other errors.
        slumps = np.where(actual < _SLUMP * forecast, forecast - actual, 0.0)[is_usual].max(axis=1)
        plenty = max(plenty, np.quantile(slumps, _WORST_SLUMP_QUANTILE))
    gave_nothing = is_low.any(axis=1) & (peaks[1] < _NEXT_TO_NONE * peaks[0])
    gave_nothing &= peaks[0] >= min(plenty, _PLENTY_FOR_A_DAY * good_peak)
    return np.asarray((lost >= plenty) | gave_nothing)


def replayed_outages(forecast: Floats, actual: Floats, today: Floats) -> Floats:
    """What today would be if it gave the same shares of its forecast as these days did."""
    largest = forecast.max(axis=1, keepdims=True)
    nearest = _nearest(forecast > _DARK * largest)
    forecast, actual = (np.take_along_axis(part, nearest, axis=1) for part in (forecast, actual))
    # The offset tames the ratios of dawn, but would make something of nothing.
    offset = np.where(actual < _NEXT_TO_NONE * forecast, 0.0, _OFFSET * largest)
    paths = (today + offset) * (actual + offset) / (forecast + offset) - offset
    most = _MOST_OF_LARGEST * max(forecast.max(), actual.max(), today.max())
    return np.where(today > 0, paths.clip(0, most), today)


def replayed(
    forecast: Floats, actual: Floats, today: Floats, ages: Ints, is_factor: bool
) -> Floats:
    """What today would be with each day's errors. `ages` fall, and count the days before today.

    A day that was dark throughout says nothing of one that is not, and is NaN.
    """
    largest = max(forecast.max(), today.max())
    if not is_factor or largest <= 0 or min(forecast.min(), today.min()) < _NEGATIVE * largest:
        return today + _without_drift(actual - forecast, np.ones(len(today), dtype=bool), ages)
    offset, is_lit = _OFFSET * largest, today > 0
    paths = np.tile(today, (len(ages), 1))
    if not is_lit.any():
        return paths
    tells = forecast > _DARK * largest
    days = tells.any(axis=1)
    paths[~days] = np.nan
    if not days.any():
        return paths
    forecast, actual, tells, ages = forecast[days], actual[days], tells[days], ages[days]
    levels = np.vstack([forecast, today]).clip(min=0) + offset
    errors = np.log((actual.clip(min=0) + offset) / levels[:-1])
    sizes = _sizes(errors, tells, levels, ages)
    scores = np.take_along_axis(errors / sizes[:-1], _nearest(tells), axis=1)
    most = np.log((_MOST_OF_LARGEST * max(largest, actual.max()) + offset) / levels[-1])
    moved = np.minimum(sizes[-1] * _without_drift(scores, is_lit, ages), most)
    paths[days] = np.where(is_lit, (levels[-1] * np.exp(moved) - offset).clip(min=0), today)
    return paths


def _nearest(tells: Flags) -> Ints:
    """For each step, the closest one of its day that tells something."""
    count = tells.shape[1]
    steps = np.arange(count)
    before = np.maximum.accumulate(np.where(tells, steps, -2 * count), axis=1)
    after = np.minimum.accumulate(np.where(tells, steps, 3 * count)[:, ::-1], axis=1)[:, ::-1]
    return np.where(steps - before <= after - steps, before, after)


def _sizes(errors: Floats, tells: Flags, levels: Floats, ages: Ints) -> Floats:
    """The mean size of an error, for the days and then today: a regression on the forecast's
    level, and on its share of the highest of the last weeks, which tells dull days from winter."""
    places = ages[0] - np.append(ages, 0)
    by_date = np.zeros(places[-1] + 1 + _BRIGHTEST_WITHIN_DAYS)
    by_date[places + _BRIGHTEST_WITHIN_DAYS] = means = levels.mean(axis=1)
    windows = np.lib.stride_tricks.sliding_window_view(by_date, _BRIGHTEST_WITHIN_DAYS + 1)
    clearness = np.broadcast_to((means / windows.max(axis=1)[places])[:, None], levels.shape)
    given = np.stack([np.log(levels), clearness], axis=2)
    seen = given[:-1][tells]
    spread = np.maximum(seen.std(axis=0), 0.05)
    given = (given.clip(seen.min(axis=0), seen.max(axis=0)) - seen.mean(axis=0)) / spread
    features = np.dstack([np.ones(levels.shape), given, given**2 / 2])

    known, size = features[:-1][tells], abs(errors[tells])
    if size.max() < 1e-9:
        return np.ones(levels.shape)
    size /= size.mean()
    ridge = np.diag([0.0, *[_RIDGE_DAYS * len(size) / len(ages)] * (known.shape[1] - 1)])
    # Not matrix products, whose last digits depend on the number of threads.
    inverse = np.linalg.inv(np.einsum("ni,nj->ij", known, known) + ridge)
    weights = np.zeros(len(inverse))
    for _ in range(_FIT_ROUNDS):
        # Fisher scoring for a gamma model with a log link. The cap keeps outages from leading it.
        excess = np.minimum(size / np.exp(np.einsum("ni,i->n", known, weights)), 6) - 1
        weights += inverse @ (np.einsum("ni,n->i", known, excess) - ridge @ weights)
    return np.asarray(np.exp(np.einsum("dti,i->dt", features, weights)))


def _without_drift(errors: Floats, counts: Flags, ages: Ints) -> Floats:
    """Each day's errors lose the bias and the spread of the weeks before it, and get today's."""
    bias = _recent(errors[:, counts].mean(axis=1), ages)
    rest = errors - bias[:-1, None]
    spread = _recent(abs(rest[:, counts]).mean(axis=1), ages)
    return np.asarray(bias[-1] + rest * (spread[-1] / np.maximum(spread[:-1, None], 1e-12)))


def _recent(values: Floats, ages: Ints) -> Floats:
    """For the days and then today, a fading mean of the values that were known at its bid."""
    places = ages[0] - np.append(ages, 0)
    by_date = np.zeros((2, places[-1] + 1 + LEAD_DAYS))
    by_date[:, places[:-1] + LEAD_DAYS] = values, np.ones(len(values))
    fading = np.outer([1.0, -(0.5 ** (1 / _HALF_LIFE_DAYS))], np.ones(by_date.shape[1]))
    total, weight = solve_banded((1, 0), fading, by_date.T)[places].T
    return np.asarray((total + _PRIOR_DAYS * values.mean()) / (weight + _PRIOR_DAYS))
