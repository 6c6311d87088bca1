"""Trades of a quarter hour that bring the stores back to their schedule."""

import math

import numpy as np
from scipy.ndimage import minimum_filter1d

from vppgen.arrays import Floats
from vppgen.operation.calls import QUARTER_S
from vppgen.operation.duties import Duties
from vppgen.operation.equations import Equations
from vppgen.operation.records import Pool

_DEAD_BAND = 0.04
_LEAST_DEAD_BAND = 1e-6
_NOTICE_MINUTES = 30.0
# So long before a schedule nears a limit, the dead band on that side closes.
_FORESIGHT_HOURS = 2.0
_QUARTER_H = QUARTER_S / 3600


class Restorer:
    """It decides on the forecast's equations, whose `planned` levels are [edge, device]."""

    def __init__(
        self, equations: Equations, duties: Duties, planned: Floats, edges_s: Floats
    ) -> None:
        self._equations, self._planned, self._edges_s = equations, planned, edges_s
        self._kept_kw, self._ramp_minutes = duties.kept_kw(), duties.ramp_minutes
        notices = (terms.notice_minutes for terms in duties.terms)
        notice_minutes = max(_NOTICE_MINUTES if each is None else each for each in notices)
        self._notice_s = QUARTER_S * math.ceil(60 * notice_minutes / QUARTER_S)
        self.trades: dict[float, Floats] = {}
        """By their start: [kW or change of level, device]."""

        floor, ceiling = equations.table["floor_end"], equations.table["ceiling_end"]
        # A car's floor may lie far under what it has drawn.
        empty = np.where(equations.level_signs > 0, 0.0, -np.inf)
        span = (ceiling.max(axis=0) - floor.min(axis=0).clip(min=empty)).clip(min=1.0)
        ahead = math.ceil((self._notice_s / 3600 + _FORESIGHT_HOURS) / equations.hours) + 1
        rooms = np.array([planned[1:] - floor, ceiling - planned[1:]])
        rooms = minimum_filter1d(rooms, ahead, axis=1, mode="nearest", origin=-(ahead // 2))
        self._under, self._over = rooms.clip(_LEAST_DEAD_BAND * span, _DEAD_BAND * span)

    def planned_at(self, step: int, time_s: float) -> Floats:
        share = (time_s - self._edges_s[step]) / (3600 * self._equations.hours)
        return np.asarray((1 - share) * self._planned[step] + share * self._planned[step + 1])

    def decide(self, step: int, time_s: float, levels: Floats) -> None:
        """At the start of a quarter hour."""
        self.trades = {
            start_s: trade for start_s, trade in self.trades.items() if start_s >= time_s
        }
        excess = levels - self.planned_at(step, time_s)
        for _, change in self.trades.values():
            excess += change
        is_off = (excess > self._over[step]) | (-excess > self._under[step])
        if not (is_off := is_off & self._equations.is_store).any():
            return
        due_s = time_s + self._notice_s
        # Beyond midnight, the last step stands in.
        due = int(np.searchsorted(self._edges_s[:-1], due_s, side="right")) - 1
        pool = self._equations.pool(due, levels)
        devices = pool.devices
        scheduled_kw, out_gain, in_gain = (
            devices[name] for name in ("scheduled_kw", "out_gain", "in_gain")
        )

        def fall(power_kw: Floats) -> Floats:
            return np.asarray(_QUARTER_H * power_kw * np.where(power_kw > 0, out_gain, in_gain))

        wanted = fall(scheduled_kw) + excess
        wanted_kw = wanted / _QUARTER_H / np.where(wanted > 0, out_gain, in_gain)
        self._clip(pool, due, (wanted_kw - scheduled_kw) * is_off)
        traded_kw = devices["traded_kw"]
        if (traded_kw != scheduled_kw).any():
            trade = np.array([traded_kw - scheduled_kw, fall(scheduled_kw) - fall(traded_kw)])
            self.trades[due_s] = self.trades.get(due_s, 0.0) + trade

    def apply(self, pool: Pool, step: int, time_s: float) -> None:
        """Puts the trade that is due into the pool, as far as its power is free after all."""
        if (trade := self.trades.get(time_s - time_s % QUARTER_S)) is None:
            pool.devices["traded_kw"] = pool.devices["scheduled_kw"]
        else:
            self._clip(pool, step, trade[0])

    def _clip(self, pool: Pool, step: int, wanted_kw: Floats) -> None:
        from vppgen.operation import merit_order

        wanted_kw = np.ascontiguousarray(wanted_kw)
        merit_order.trade(pool, wanted_kw, self._kept_kw[step], self._ramp_minutes)


def share_out_shift(devices: np.ndarray, excess: Floats, is_store: np.ndarray) -> None:
    """The Nordic shift goes to the stores that it brings nearer their schedule, or else to all, by
    the power that each has free."""
    can_shift = is_store & (devices["gap_low_kw"] == devices["gap_high_kw"])
    for way, sign, limit in (("up", 1, "high_kw"), ("down", -1, "low_kw")):
        free_kw = (sign * (devices[limit] - devices["traded_kw"])).clip(min=0)
        free_kw *= can_shift & (devices[f"{way}_kw_per_min"] > 0)
        if (helped_kw := free_kw * (sign * excess > 0)).any():
            free_kw = helped_kw
        devices[f"shift_{way}_share"] = free_kw / (free_kw.sum() or 1.0)
