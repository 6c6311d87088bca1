"""The blocks of a period, and the lots that are sold in them."""

from datetime import datetime, timedelta, tzinfo
from itertools import pairwise
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from vppgen.case.dated import HOUR_S, clock_seconds
from vppgen.case.fields import Case
from vppgen.case.presets import preset_named
from vppgen.case.timeline import Timeline, whole_steps, zone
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


def states_of(case: Case) -> tuple[str, ...]:
    """Dispatch, and full activation in each direction in which power must be there."""
    is_one_way = case.product.direction in ("up", "down") and not case.product.opposite_share
    return ("disp", case.product.direction) if is_one_way else ("disp", "up", "down")


def block_clock(timeline: Timeline) -> tzinfo:
    preset = timeline.case.product.preset
    return zone(preset_named(preset).clock) if preset else timeline.local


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
            + cause * bool(shift_h)
        )
    edges = [0, *(np.flatnonzero(np.diff(blocks)) + 1).tolist()]
    return [range(*ends) for ends in pairwise(edges)]


def is_off_the_market(timeline: Timeline, start: datetime) -> bool:
    """Whether blocks of the preset's length, from this start, miss the market's own."""
    product = timeline.case.product
    if not product.preset:
        return False
    hours = preset_named(product.preset).product["block_hours"]
    start_s = clock_seconds(start.astimezone(block_clock(timeline)))
    return product.block_hours == hours and bool(start_s % (hours * HOUR_S))


def lots_of(timeline: Timeline) -> list[Lot]:
    """In the order of the reserve columns: by block, and up before down."""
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


def hours_to_midnight(start: datetime, clock: tzinfo) -> float:
    local = start.astimezone(clock)
    midnight = (local + timedelta(days=1)).replace(hour=0, minute=0, second=0, microsecond=0)
    return (midnight.timestamp() - start.timestamp()) / HOUR_S
