"""Series and the local clock as arrays. Times are seconds since 1970, in UTC or on that clock."""

import math
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo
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
    """Seconds since 1970 by the moment's own clock, whatever its offset."""
    return (moment.replace(tzinfo=None) - _EPOCH).total_seconds()


def moment_at(clock_s: float, offset_s: float = np.nan) -> datetime:
    """That time by the clock, with no zone if the offset is NaN."""
    zone = None if offset_s != offset_s else timezone(timedelta(seconds=offset_s))
    return (_EPOCH + timedelta(seconds=clock_s)).replace(tzinfo=zone)


def day_number(day: date) -> int:
    return (day - _EPOCH.date()).days


def date_of(number: float) -> date:
    return _EPOCH.date() + timedelta(days=int(number))


def on_the_clock(instant_s: float, zone: tzinfo) -> datetime:
    return moment_at(instant_s, 0).astimezone(zone)


def possible_instants(clock_s: Floats, zone: tzinfo) -> Floats:
    """When the zone's clocks show these times, indexed [first or last, ...].

    The two differ in the hour that is repeated as the clocks change, and are NaN in a skipped one.
    """
    if (fixed := zone.utcoffset(None)) is not None or not clock_s.size:
        return np.array([clock_s, clock_s]) - (fixed or timedelta()).total_seconds()
    first, last = (date_of(edge_s // DAY_S).year for edge_s in (clock_s.min(), clock_s.max()))
    spans = np.hstack([_spans_of_offsets(zone, year) for year in range(first, last + 1)])
    return np.asarray(clock_s - spans[1:, np.searchsorted(spans[0], clock_s, side="right") - 1])


@cache
def _spans_of_offsets(zone: tzinfo, year: int) -> Floats:
    """From when by the clock each span of the year lasts, and its first and last offsets.

    A zone answers for one time at a time, so this looks closely only at days of change.
    """
    days = np.arange(day_number(date(year, 1, 1)), day_number(date(year + 1, 1, 1)) + 1.0)
    first_s, last_s = _offsets(DAY_S * days, zone)
    changing = days[:-1][first_s[:-1] != last_s[1:]]
    quarters_s = DAY_S * changing[:, None] + np.arange(0, DAY_S + 1, _QUARTER_S)
    from_s = np.union1d(DAY_S * days[:1], quarters_s)
    return np.vstack([from_s, _offsets(from_s, zone)])


def _offsets(clock_s: Floats, zone: tzinfo) -> Floats:
    """Seconds ahead of UTC, indexed [first or last, time]; NaN for a time that is skipped."""
    times = [_EPOCH + timedelta(seconds=seconds) for seconds in clock_s.tolist()]
    offsets = [[zone.utcoffset(time.replace(fold=fold)) for time in times] for fold in (0, 1)]
    offsets_s = np.array(offsets, "timedelta64[s]").astype(float)
    # In a skipped hour, the first is the offset from before the clocks went forward (PEP 495).
    return np.where(offsets_s[0] < offsets_s[1], np.nan, offsets_s)


def instants(clock_s: Floats, zone: tzinfo) -> Floats:
    """The first of the possible instants. A time that is skipped keeps the day before's offset."""
    found_s: Floats = possible_instants(clock_s, zone)[0]
    if (is_skipped := np.isnan(found_s)).any():
        found_s[is_skipped] = possible_instants(clock_s[is_skipped] - DAY_S, zone)[0] + DAY_S
    return found_s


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
        """The part from its first value to its last."""
        filled = np.flatnonzero(~np.isnan(self.values))
        first, end = (filled[0], filled[-1] + 1) if len(filled) else (0, 0)
        return Dated(self.start_s + self.step_s * first, self.step_s, self.values[first:end])

    def gaps_s(self) -> Floats:
        """The gaps between two values, indexed [start or end, gap]."""
        filled = np.flatnonzero(~np.isnan(self.values))
        before = np.flatnonzero(np.diff(filled) > 1)
        return self.start_s + self.step_s * np.array([filled[before] + 1.0, filled[before + 1]])

    def bridged(self) -> "Dated":
        """A copy with a straight line through each gap of up to an hour."""
        is_gap, values = np.isnan(self.values), self.values.copy()
        filled, empty = np.flatnonzero(~is_gap), np.flatnonzero(is_gap)
        lengths_s = self.step_s * (np.diff(filled, prepend=-np.inf, append=np.inf) - 1)
        if len(short := empty[lengths_s[np.searchsorted(filled, empty)] <= LONGEST_BRIDGE_S]):
            values[short] = np.interp(short, filled, values[filled])
        return replace(self, values=values)

    def means(self, starts_s: Floats, steps: int, step_s: float) -> Floats:
        """The means by [start, step]; NaN for a step that is not wholly covered."""
        edges_s = np.append(starts_s - self.start_s, [self.step_s, step_s])
        common_s = max(int(np.gcd.reduce(np.rint(edges_s).astype(np.int64))), 1)
        parts = min(math.ceil(step_s / common_s - 1e-6), _MOST_PARTS)
        middles_s = (np.arange(steps * parts) + 0.5) * step_s / parts
        at = np.floor((starts_s[:, None] - self.start_s + middles_s) / self.step_s).astype(np.int64)
        found = np.full(at.shape, np.nan)
        is_within = (at >= 0) & (at < len(self.values))
        found[is_within] = self.values[at[is_within]]
        return np.asarray(found.reshape(len(starts_s), steps, parts).mean(axis=2))


def iana_zone(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(f"'{name}' is not an IANA time zone such as Europe/Zurich") from None


def local_zone(name: str | None, start: datetime) -> tzinfo:
    """The user's clock: `time.timezone`, else the offset of the product's start."""
    return iana_zone(name) if name else start.tzinfo or UTC
