"""The sessions of a fleet's past days, moved by the clock onto another day's period."""

import math
from datetime import datetime
from functools import cached_property
from typing import NamedTuple

import numpy as np

from vppgen.arrays import Floats, Ints
from vppgen.case.dated import DAY_S, HOUR_S, clock_seconds, instants
from vppgen.case.history import EvFleet
from vppgen.case.timeline import Timeline, to_utc

STAYS = ("fleet_arrival_h", "fleet_departure_h", "fleet_energy_kwh")
"""Arrays of samples, with one column per slot of each fleet. An empty slot has zeros."""
ABSENT_SLOTS = "fleet_absent"
_CLOCKS_CHANGE_BY_S = 4 * HOUR_S
_LEFT_SHARE, _SETTLING_DAYS, _LONGEST_SETTLING_S = 0.95, 90, 7 * DAY_S
_MOST_CARS_SHARE = 0.75


class KnownDays(NamedTuple):
    days: range
    """Those that the log covers, and whose cars had nearly all left."""
    silent_days: range
    """Those since the last arrival before the bid. They are known only if the log goes on."""


class FleetLog:
    def __init__(self, fleet: EvFleet, timeline: Timeline) -> None:
        self._timeline, time, local = timeline, timeline.case.time, timeline.local

        def both_times(moment: datetime) -> tuple[float, float]:
            instant = to_utc(moment, time)
            # With no zone in the case, the log's own offsets know best what its clock showed.
            is_local = time.timezone is None and moment.utcoffset()
            shown = moment if is_local else instant.astimezone(local)
            return instant.timestamp(), clock_seconds(shown)

        ends = [[both_times(stay.arrival), both_times(stay.departure)] for stay in fleet.log]
        self._instant_s, self._clock_s = np.array(ends).transpose(2, 1, 0)
        """Indexed [arrival or departure, session]."""
        self._energy_kwh = np.array([stay.energy_kwh for stay in fleet.log])
        self._duration_s = HOUR_S * timeline.step_hours * timeline.steps
        self._begin_s = begin_s = clock_seconds(timeline.edge(0)) % DAY_S
        self._end_s = begin_s + self._duration_s

        # By the clock, a period that meets a change of clocks may reach an hour further.
        margin_s = HOUR_S if begin_s < _CLOCKS_CHANGE_BY_S or self._end_s >= DAY_S else 0
        first = (self._clock_s[0] - self._end_s - margin_s) // DAY_S + 1
        last = np.ceil((self._clock_s[1] - begin_s + margin_s) / DAY_S) - 1
        counts = (last - first + 1).clip(min=0).astype(np.int64)
        sessions = np.repeat(np.arange(len(counts)), counts)
        days = first[sessions].astype(np.int64) + _places(counts)
        order = np.argsort(days, kind="stable")
        self._days, self._sessions = days[order], sessions[order]
        """Each day with each session that may overlap its period."""
        self.slots = int(np.unique(days, return_counts=True)[1].max(initial=1))

    @cached_property
    def arrival_days(self) -> tuple[int, int]:
        """The days of the first arrival and of the last."""
        return int(self._clock_s[0].min() // DAY_S), int(self._clock_s[0].max() // DAY_S)

    @cached_property
    def covered_days(self) -> range:
        """The days that are known in hindsight."""
        return self._known(math.inf, self.arrival_days[1] + _SETTLING_DAYS).days

    def known_days(self, day: int) -> KnownDays:
        """The days that are known at this day's bid."""
        return self._known(self._timeline.known_until_s(day), day - 1)

    def _known(self, until_s: float, until_day: int) -> KnownDays:
        has_come, has_left = self._instant_s < until_s
        if not has_left.any():
            return KnownDays(range(0), range(0))
        first, last = self.arrival_days
        recent = has_left[self._sessions] & (self._days > min(until_day, last + 1) - _SETTLING_DAYS)
        stays_s = self._clock_s[:, self._sessions[recent]] - self._days[recent] * DAY_S
        before_s = np.append(self._begin_s - stays_s[0], 0).clip(max=_LONGEST_SETTLING_S)
        after_s = np.append(stays_s[1] - self._end_s, 0).clip(max=_LONGEST_SETTLING_S)
        settling_s = max(np.quantile(after_s, _LEFT_SHARE), 0)
        settled = math.floor(until_day - (self._end_s + settling_s) / DAY_S)

        # An export may cut through a day. One counts only if most of its cars would have come
        # after the first arrival, and left by the last departure.
        from_s = self._clock_s[0].min() + np.quantile(before_s, _MOST_CARS_SHARE)
        first = max(math.ceil((from_s - self._begin_s) / DAY_S), first)
        to_s = (last + 1) * DAY_S
        # In a log that is up to date, a last day with few cars was more likely quiet than cut.
        if last + 1 < until_day:
            to_s = min(to_s, self._clock_s[1].max() - np.quantile(after_s, _MOST_CARS_SHARE))
        last = min(math.floor((to_s - self._end_s) / DAY_S), settled)
        silent_from = int(self._clock_s[0, has_come].max() // DAY_S) + 1
        return KnownDays(range(first, last + 1), range(silent_from, settled + 1))

    def stays(self, days: Ints, onto: int, until_s: float = math.inf) -> Floats:
        """The sessions that ended before `until_s`, as [one of `STAYS`, day, slot]."""
        first, end = (np.searchsorted(self._days, days + more) for more in (0, 1))
        row = np.repeat(np.arange(len(days)), end - first)
        sessions = self._sessions[first[row] + _places(end - first)]
        shift_s = (onto - days[row]) * DAY_S
        moved_s = instants(self._clock_s[:, sessions] + shift_s, self._timeline.local)
        ends_s = np.where(shift_s == 0, self._instant_s[:, sessions], moved_s)
        ends_s -= self._timeline.starts_s(np.array([float(onto)]))
        is_there = np.maximum(ends_s[0], 0) < np.minimum(ends_s[1], self._duration_s)
        is_there &= self._instant_s[1, sessions] < until_s
        row, found = row[is_there], np.zeros((len(STAYS), len(days), self.slots))
        stays = np.vstack([ends_s / HOUR_S, self._energy_kwh[sessions]])[:, is_there]
        found[:, row, _places(np.bincount(row))] = stays
        return found


def _places(counts: Ints) -> Ints:
    """0, 1, … within each of these runs."""
    return np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
