"""Series and the local clock as arrays. Times are seconds since 1970, in UTC or on that clock."""

import math
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, timedelta, tzinfo
from functools import cache
from zoneinfo import ZoneInfo

import numpy as np

from vppgen.arrays import Floats

DAY_S, HOUR_S = 86_400, 3600
LONGEST_BRIDGE_S = HOUR_S + 0.5
"""Of a gap in a history, with room for rounded steps."""
_EPOCH = datetime(1970, 1, 1)
_QUARTER_S = 900
_MOST_PARTS = 720


def clock_seconds(moment: datetime) -> float:
    """Whatever its offset."""
    return (moment.replace(tzinfo=None) - _EPOCH).total_seconds()


def day_number(day: date) -> int:
    return (day - _EPOCH.date()).days


def date_of(number: float) -> date:
    return _EPOCH.date() + timedelta(days=int(number))


def on_the_clock(instant_s: float, zone: tzinfo) -> datetime:
    return (_EPOCH.replace(tzinfo=UTC) + timedelta(seconds=instant_s)).astimezone(zone)


def instants(clock_s: Floats, zone: tzinfo) -> Floats:
    """A time that occurs twice is the first, and one that is skipped is an hour later."""
    if not clock_s.size:
        return clock_s
    first, last = (date_of(own // DAY_S).year for own in (clock_s.min(), clock_s.max()))
    from_s, offsets_s = np.hstack([_offsets(zone, year) for year in range(first, last + 1)])
    return np.asarray(clock_s - offsets_s[np.searchsorted(from_s, clock_s, side="right") - 1])


@cache
def _offsets(zone: tzinfo, year: int) -> Floats:
    """From when by the clock each offset of the year holds, and those offsets."""

    def offset_s(clock_s: int) -> float:
        offset = (_EPOCH + timedelta(seconds=clock_s)).replace(tzinfo=zone).utcoffset()
        return (offset or timedelta(0)).total_seconds()

    start_s = day_number(date(year, 1, 1)) * DAY_S
    found = [(start_s, offset_s(start_s))]
    for day_s in range(start_s, day_number(date(year + 1, 1, 1)) * DAY_S, DAY_S):
        if (later := offset_s(day_s + DAY_S)) != found[-1][1]:
            quarters = range(day_s, day_s + DAY_S + 1, _QUARTER_S)
            found.append((next(at for at in quarters if offset_s(at) == later), later))
    return np.array(found, dtype=float).T


def with_gaps(values: Floats) -> list[float | None]:
    return [None if math.isnan(value) else value for value in values.tolist()]


@dataclass(frozen=True)
class Dated:
    """Values over intervals of one length, with NaN for a gap."""

    start_s: float
    step_s: float
    values: Floats

    @property
    def end_s(self) -> float:
        return self.start_s + self.step_s * len(self.values)

    def trimmed(self) -> "Dated":
        """From its first value to its last."""
        filled = np.flatnonzero(~np.isnan(self.values))
        first, end = (filled[0], filled[-1] + 1) if len(filled) else (0, 0)
        return Dated(self.start_s + self.step_s * first, self.step_s, self.values[first:end])

    def gaps_s(self) -> Floats:
        """Those between two values, indexed [start or end, gap]."""
        filled = np.flatnonzero(~np.isnan(self.values))
        before = np.flatnonzero(np.diff(filled) > 1)
        return self.start_s + self.step_s * np.array([filled[before] + 1.0, filled[before + 1]])

    def bridged(self) -> "Dated":
        """With a straight line through each gap of up to an hour."""
        is_gap, values = np.isnan(self.values), self.values.copy()
        filled, empty = np.flatnonzero(~is_gap), np.flatnonzero(is_gap)
        lengths_s = self.step_s * (np.diff(filled, prepend=-np.inf, append=np.inf) - 1)
        if len(short := empty[lengths_s[np.searchsorted(filled, empty)] <= LONGEST_BRIDGE_S]):
            values[short] = np.interp(short, filled, values[filled])
        return replace(self, values=values)

    def means(self, starts_s: Floats, steps: int, step_s: float) -> Floats:
        """Indexed [start, step]; NaN for a step that is not wholly covered."""
        edges_s = np.append(starts_s - self.start_s, [self.step_s, step_s])
        common_s = max(int(np.gcd.reduce(np.rint(edges_s).astype(np.int64))), 1)
        parts = min(math.ceil(step_s / common_s - 1e-6), _MOST_PARTS)
        middles_s = (np.arange(steps * parts) + 0.5) * step_s / parts
        at = np.floor((starts_s[:, None] - self.start_s + middles_s) / self.step_s).astype(np.int64)
        found = np.full(at.shape, np.nan)
        is_within = (at >= 0) & (at < len(self.values))
        found[is_within] = self.values[at[is_within]]
        return np.asarray(found.reshape(len(starts_s), steps, parts).mean(axis=2))


def zone(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(f"'{name}' is not an IANA time zone such as Europe/Zurich") from None


def local_zone(name: str | None, start: datetime) -> tzinfo:
    """The user's clock: `time.timezone`, else the offset of the product's start."""
    return zone(name) if name else start.tzinfo or UTC
