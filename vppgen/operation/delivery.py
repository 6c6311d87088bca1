"""One day of operation: deliver each value of the signals, restore the stores, and settle."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from vppgen.arrays import Flags, Floats
from vppgen.case.baseline import has_baseline
from vppgen.model.plant import Plant
from vppgen.operation.calls import QUARTER_S, Calls
from vppgen.operation.carried import Carried, Keys
from vppgen.operation.dispatch import Dispatch
from vppgen.operation.duties import Duties
from vppgen.operation.equations import Equations
from vppgen.operation.records import ALERT
from vppgen.operation.restoration import Restorer, share_out_shift
from vppgen.operation.settlement import (
    StepMeans,
    activation_revenue,
    energy_and_device_costs,
    unavailable_shares,
)
from vppgen.operation.split import add_witnesses
from vppgen.readers.signals import Signal
from vppgen.uncertainty.samples import Samples

_POINTS_OF_AN_HOUR = 360
_SAME_KW = 1e-9


@dataclass(frozen=True)
class Hour:
    start_s: float
    """Times are UNIX seconds."""
    score: tuple[float, float, float]
    """The kWh missed, the seconds not available and the kWh called. The greater is the worse."""
    times_s: Floats
    baseline_kw: Floats
    called_kw: Floats
    export_kw: Floats
    stored_kwh: Floats


@dataclass(frozen=True)
class Operated:
    """Money is in the case's currency. Stored and discharged energy is the batteries'."""

    carried: Carried
    energy_revenue: float
    """Of the baseline, net of tariffs, and without the change in stored energy."""
    activation_revenue: float
    device_cost: float
    unavailable_share: Floats
    """Of each lot's amount × time."""
    awarded_s: float
    """With any award."""
    available_s: float
    """Of those, with all awards available."""
    called_kwh: float
    missed_kwh: float
    traded_kwh: float
    discharged_kwh: float
    stored_kwh: tuple[float, float]
    """At the day's start and end."""
    gap_s: float
    worst_hour: Hour
    trace: dict[str, Floats] | None
    """The columns of `trace.csv`, with `time` in UNIX seconds. Each row holds until the next."""


def operate(
    plant: Plant,
    dispatch: Dispatch,
    actual: Samples,
    signals: Mapping[str, Signal],
    carried: Carried | None,
    trace: bool = False,
) -> Operated:
    """`actual` is the one sample that came true, and `signals` are by the products' names."""
    from vppgen.operation.merit_order import TIE_KW

    day = _Day(plant, dispatch, actual, signals, carried)
    equations, duties, calls = day.equations, day.duties, day.calls
    powers_kw = np.zeros((len(calls.moments) * trace, len(equations.labels)))
    first_kwh = float(day.levels @ day.is_battery)
    out_kw, in_kw, levels = day.deliver(powers_kw)

    moments, hours = calls.moments[calls.first :], calls.seconds / 3600
    idle_kw, called_kw = equations.limits.idle_export_kw[calls.steps], calls.called_kw.sum(axis=1)
    baseline_kw = idle_kw + moments["base_kw"] + day.errors_kw[calls.steps]
    export_kw = idle_kw + moments["power_kw"]
    missed_kw = baseline_kw + called_kw - export_kw
    traded_kw = moments["base_kw"] - equations.table["scheduled_kw"].sum(axis=1)[calls.steps]
    for noisy_kw in (missed_kw, traded_kw):
        noisy_kw[np.abs(noisy_kw) <= TIE_KW] = 0.0

    mean_baseline_kw = np.bincount(calls.steps, baseline_kw * hours) / equations.hours
    means = StepMeans(out_kw, in_kw, equations.level_signs * levels, mean_baseline_kw)
    energy_cost, device_cost = energy_and_device_costs(equations, means)
    by_lot, by_moment = unavailable_shares(equations, duties, calls, dispatch.awarded_kw)
    awarded_s = calls.seconds * np.take(duties.sold_kw.any(axis=(1, 2)), calls.steps)
    harms = np.abs(missed_kw) * hours, awarded_s * (by_moment > 0), np.abs(called_kw) * hours
    series = {"baseline_kw": baseline_kw, "called_kw": called_kw, "export_kw": export_kw}
    return Operated(
        carried=day.carried(),
        energy_revenue=0.0 - energy_cost,
        activation_revenue=activation_revenue(equations, duties, calls, missed_kw),
        device_cost=device_cost,
        unavailable_share=by_lot,
        awarded_s=float(awarded_s.sum()),
        available_s=float((awarded_s - harms[1]).sum()),
        called_kwh=float(harms[2].sum()),
        missed_kwh=float(harms[0].sum()),
        traded_kwh=float(np.abs(traded_kw) @ hours),
        discharged_kwh=float(out_kw.sum(axis=0) @ day.is_battery * equations.hours),
        stored_kwh=(first_kwh, float(day.levels @ day.is_battery)),
        gap_s=calls.gap_s,
        worst_hour=_worst_hour(calls, harms, series, float(day.levels @ day.is_battery)),
        trace=_trace(equations, calls, series, powers_kw[calls.first :]) if trace else None,
    )


class _Day:
    def __init__(
        self,
        plant: Plant,
        dispatch: Dispatch,
        actual: Samples,
        signals: Mapping[str, Signal],
        carried: Carried | None,
    ) -> None:
        timeline = plant.period.timeline
        self._edges_s = np.array(
            [timeline.edge(at).timestamp() for at in range(timeline.steps + 1)]
        )
        self.duties = Duties(plant, dispatch.awarded_kw, signals)
        expected, self.equations, self._planned = _uncalled(plant, dispatch, actual, self.duties)
        self._restorer = Restorer(expected, self.duties, self._planned, self._edges_s)
        self._keys = keys = Keys(self.equations)
        self.is_battery = np.array([table == "batteries" for table, _ in self.equations.labels])
        self.levels: Floats = self.equations.initial.copy()
        self._is_on: Flags = np.zeros((ALERT + 1, 2), dtype=bool)
        tail = None
        if carried:
            levels = self.equations.level_signs * keys.taken_over(carried.keys, carried.levels)
            first = self.equations.table[0]
            of_cars = np.clip(self.levels + levels, 0.0, first["ceiling_start"])
            levels = np.where(keys.is_car, of_cars, levels)
            self.levels = np.where(np.isnan(levels), self.levels, levels)
            trades = np.nan_to_num(keys.taken_over(carried.keys, carried.trades))
            self._restorer.trades = dict(zip(carried.trade_starts_s.tolist(), trades, strict=True))
            if carried.end_s == self._edges_s[0]:
                tail, self._is_on = carried.tail, carried.is_on.copy()
        self.calls = calls = Calls(self.duties, signals, self._edges_s, tail)
        self.errors_kw = np.zeros(timeline.steps)
        """What the devices must make up for a fixed baseline, on top of any call."""
        if has_baseline(plant.case):
            uncalled_kw = self.equations.table["scheduled_kw"].sum(axis=1)
            uncalled_kw += self.equations.limits.idle_export_kw
            self.errors_kw = dispatch.x[plant.export_kw[0, 0, :, 0]] - uncalled_kw
            calls.layers_kw[:, calls.first :, -1] += self.errors_kw[calls.steps]

    def deliver(self, powers_kw: Floats) -> Floats:
        """Fills in the moments, and any `powers_kw`. Returns each step's mean power out and in and
        its last levels, as [those three, step, device]."""
        from vppgen.operation import stepping

        equations, calls, restorer = self.equations, self.calls, self._restorer
        moments, cuts_s = calls.moments, calls.cuts_s
        firsts = np.searchsorted(calls.times_s, cuts_s) + calls.first
        oldest = np.searchsorted(moments["time_s"], cuts_s - self.duties.mean_s, side="right") - 1
        found, missing = np.zeros((3, *equations.table.shape)), np.zeros(self._is_on.shape)
        for step, cuts in enumerate(pairwise(np.searchsorted(cuts_s, self._edges_s).tolist())):
            pool, duty = equations.pool(step, self.levels), self.duties.at(step)
            devices, end_s = pool.devices, self._edges_s[step + 1]
            devices["is_battery"] = self.is_battery
            for cut in range(*cuts):
                time_s = float(cuts_s[cut])
                if not time_s % QUARTER_S:
                    restorer.decide(step, time_s, devices["level"])
                restorer.apply(pool, step, time_s)
                if duty.shift_kw.any():
                    excess = devices["level"] - restorer.planned_at(step, time_s)
                    share_out_shift(devices, excess, equations.is_store)
                span = int(oldest[cut]), int(firsts[cut]), int(firsts[cut + 1])
                stepping.deliver(
                    pool,
                    duty,
                    moments,
                    span,
                    end_s,
                    calls.layers_kw,
                    self._is_on,
                    missing,
                    powers_kw,
                )
            self.levels = devices["level"].copy()
            found[:, step] = devices["out_kwh"], devices["in_kwh"], self.levels
        found[:2] /= equations.hours
        return found

    def carried(self) -> Carried:
        keys, end_s = self._keys, float(self._edges_s[-1])
        trades = {
            at_s: trade for at_s, trade in self._restorer.trades.items() if at_s + QUARTER_S > end_s
        }
        # A car that never came has missed its plan, but has nothing to make up.
        is_there = self.equations.table["low_kw"].any(axis=0)
        levels = np.where(keys.is_car, (self.levels - self._planned[-1]) * is_there, self.levels)
        return Carried(
            end_s,
            tuple(keys.places),
            keys.handed_on(self.equations.level_signs * levels),
            np.array([*trades]),
            keys.handed_on(np.reshape([*trades.values()], (len(trades), 2, len(levels)))),
            self._is_on,
            self.calls.tail(),
        )


def _uncalled(
    plant: Plant, dispatch: Dispatch, actual: Samples, duties: Duties
) -> tuple[Equations, Equations, Floats]:
    """The equations of the forecast and of what came true, each scheduled as the plant would have
    run with no call; and the levels that were planned, as [edge, device]."""
    expected = real = Equations(plant, dispatch, plant.space.single(plant.usual_sample))
    planned = levels = _follow(expected)
    if not np.array_equal(plant.parameters(actual)[0], expected.parameters):
        real = Equations(plant, dispatch, actual)
        more_sun_kw = (real.table["high_kw"] - expected.table["high_kw"]) * ~real.is_store
        wanted_kw, least_kw = expected.table["scheduled_kw"], real.table["gap_high_kw"]
        # A generator with a minimum stays off, or stays on while it can.
        is_on = (wanted_kw > least_kw / 2) & (real.table["high_kw"] > least_kw / 2)
        switched_kw = np.maximum(wanted_kw + more_sun_kw, least_kw) * is_on
        real.table["scheduled_kw"] = np.where(least_kw > 0, switched_kw, wanted_kw + more_sun_kw)
        for devices, level in real.unplanned:
            line_kwh = level.idle(actual)[0].T
            real.table["scheduled_kw"][:, devices] = (
                -np.diff(line_kwh, axis=0, prepend=0) / real.hours
            )
        levels = _follow(real)
        # A fleet's cars are known once they are plugged in.
        planned = np.where(real.is_planned, planned, levels)
        for devices, _ in real.unplanned:
            expected.table[:, devices] = real.table[:, devices]
    add_witnesses(real, duties, levels)
    return expected, real, planned


def _follow(equations: Equations) -> Floats:
    """Changes the schedule as far as the limits ask. Returns its levels, as [edge, device]."""
    from vppgen.operation import merit_order, stepping

    levels = [equations.initial]
    for step, of_step in enumerate(equations.table):
        pool = equations.pool(step, levels[-1])
        merit_order.follow(pool, equations.hours, equations.hours)
        stepping.advance(pool.devices, equations.hours)
        of_step["scheduled_kw"] = pool.devices["power_kw"]
        levels.append(pool.devices["level"].copy())
    return np.array(levels)


def _worst_hour(
    calls: Calls, harms: tuple[Floats, ...], series: dict[str, Floats], last_kwh: float
) -> Hour:
    first_s, end_s = calls.cuts_s[[0, -1]]
    starts_s = np.arange(first_s, end_s, 3600.0)
    firsts = np.searchsorted(calls.times_s, starts_s)
    missed, unavailable, called = (np.add.reduceat(harm, firsts).tolist() for harm in harms)
    scores = list(zip(missed, unavailable, called, strict=True))
    start_s = float(starts_s[scores.index(worst := max(scores))])
    times_s = np.linspace(start_s, min(start_s + 3600, end_s), _POINTS_OF_AN_HOUR, endpoint=False)
    at = np.searchsorted(calls.times_s, times_s, side="right") - 1
    stored_kwh = np.append(calls.moments["stored_kwh"][calls.first :], last_kwh)
    stored_kwh = np.interp(times_s, np.append(calls.times_s, end_s), stored_kwh)
    points = {name: values[at] for name, values in series.items()}
    return Hour(start_s, worst, times_s, **points, stored_kwh=stored_kwh)


def _trace(
    equations: Equations, calls: Calls, series: dict[str, Floats], powers_kw: Floats
) -> dict[str, Floats]:
    """A quarter hour has a row of its own only where a power changes with it."""
    added = np.flatnonzero(calls.is_added)
    has_row = ~calls.is_added
    for values in (powers_kw, series["baseline_kw"][:, None]):
        has_row[added] |= (np.abs(values[added] - values[added - 1]) > _SAME_KW).any(axis=1)
    columns = {"time": calls.times_s} | series
    return {name: values[has_row] for name, values in columns.items()} | {
        "/".join(label): sign * of_device[has_row] + 0.0
        for label, sign, of_device in zip(
            equations.labels, equations.signs, powers_kw.T, strict=True
        )
    }
