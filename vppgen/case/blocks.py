"""The blocks of a period, and the lots that are sold in them."""

from datetime import datetime, tzinfo
from itertools import pairwise
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from vppgen.case.dated import HOUR_S, clock_seconds, iana_zone
from vppgen.case.fields import Case, preset_of
from vppgen.case.timeline import Timeline, whole_steps
from vppgen.errors import InputError

Direction: TypeAlias = Literal["up", "down", "symmetric"]


class Lot(NamedTuple):
    """One block in one direction: what a market buys, and a reserve column holds."""

    block: int
    direction: Direction
    steps: range
    start: datetime
    end: datetime
    hours: float

    def labels(self) -> dict[str, str]:
        start, end = self.start.isoformat(), self.end.isoformat()
        return {"start": start, "end": end, "direction": self.direction}


def directions_of(case: Case) -> tuple[Direction, ...]:
    return ("up", "down") if case.product.direction == "both" else (case.product.direction,)


class Activation(NamedTuple):
    """A state of the plant beside dispatch, in which its export has moved one way."""

    state: str
    way: Literal["up", "down"]
    kw_per_kw: tuple[float, ...]
    """The swing that it needs for each kW sold, in the order of `directions_of`."""
    needs_energy: bool

    @property
    def sign(self) -> float:
        return 1.0 if self.way == "up" else -1.0


def activations_of(case: Case) -> tuple[Activation, ...]:
    """The states beside dispatch. What is sold needs energy, and the extra power does not.

    Under the energy rule one state serves both, if the extra is a fixed share of the swing. Else
    all the power is shown in a state of its own, such as `up_peak`. Those come last.
    """
    product, sold = case.product, directions_of(case)
    ratio = 1.0 if product.sustain_minutes is None else product.power_ratio
    calls, peaks = [], []
    for way in ("up", "down"):
        is_called = [direction in (way, "symmetric") for direction in sold]
        call = tuple(ratio if called else 0.0 for called in is_called)
        peak = tuple(
            product.power_ratio if called else product.opposite_share for called in is_called
        )
        if any(is_called):
            calls.append(Activation(way, way, call, needs_energy=True))
            if peak != call:
                peaks.append(Activation(f"{way}_peak", way, peak, needs_energy=False))
        elif any(peak):
            calls.append(Activation(way, way, peak, needs_energy=False))
    return (*calls, *peaks)


def states_of(case: Case) -> tuple[str, ...]:
    return ("disp", *(activation.state for activation in activations_of(case)))


def block_clock(timeline: Timeline) -> tzinfo:
    preset = preset_of(timeline.case)
    return iana_zone(preset.clock) if preset else timeline.local


def block_steps(timeline: Timeline) -> list[range]:
    """The steps of each block, or a ValueError. A block in which the clocks change is an hour
    shorter or longer; if blocks last an hour at most, their number changes instead."""
    case, steps = timeline.case, timeline.steps
    if (hours := case.product.block_hours) is None:
        return [range(steps)]
    if not (length := whole_steps(hours * HOUR_S, case.time)):
        raise ValueError(
            f"{hours:g} h is not a whole number of {case.time.step_minutes:g}-minute steps"
        )
    places, clock = np.arange(steps + 1), block_clock(timeline)
    if hours > 1:
        clock_s = np.array(
            [clock_seconds(timeline.edge(at).astimezone(clock)) for at in places.tolist()]
        )
        places = np.round((clock_s - clock_s[0]) / (60 * case.time.step_minutes), 6)
    blocks = np.maximum.accumulate(places // length)
    if blocks[-1] == blocks[-2]:
        shift_h = (places[-1] - steps) * timeline.step_hours
        cause = (
            f"; the clocks change, so that {case.product.duration_hours:g} h last "
            f"{case.product.duration_hours + shift_h:g} h by the clock, and such a day has "
            f"{24 - shift_h:g} h"
        )
        raise ValueError(
            f"blocks of {hours:g} h do not fill the period of {case.product.duration_hours:g} h"
            + (cause if shift_h else "")
        )
    edges = [0, *(np.flatnonzero(np.diff(blocks)) + 1).tolist()]
    return [range(*ends) for ends in pairwise(edges)]


def is_off_the_market(timeline: Timeline, start: datetime) -> bool:
    """Whether blocks of the preset's length, from this start, miss the market's own."""
    if (preset := preset_of(timeline.case)) is None:
        return False
    product, hours = timeline.case.product, preset.product["block_hours"]
    start_s = clock_seconds(start.astimezone(block_clock(timeline)))
    return product.block_hours == hours and bool(start_s % (hours * HOUR_S))


def lots_of(timeline: Timeline) -> list[Lot]:
    """The lots in the order of the reserve columns: by block, and up before down."""
    return [
        Lot(
            block,
            direction,
            steps,
            timeline.edge(steps.start),
            timeline.edge(steps.stop),
            len(steps) * timeline.step_hours,
        )
        for block, steps in enumerate(block_steps(timeline))
        for direction in directions_of(timeline.case)
    ]


def is_day(case: Case) -> bool:
    return len(lots_of(Timeline.of(case))) > 1


def require_one_lot(case: Case, what: str) -> None:
    if (count := len(lots_of(Timeline.of(case)))) > 1:
        raise InputError(
            f"{what} needs one block in one direction, and {case.name} has {count} such "
            "products; use `vppgen day`"
        )
