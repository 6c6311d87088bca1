"""The blocks of a period, and the lots that are sold in them."""

import math
from bisect import bisect_right
from datetime import datetime, tzinfo
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from vppgen.case.baseline import is_one_block
from vppgen.case.dated import HOUR_S, clock_seconds, iana_zone
from vppgen.case.fields import Case, preset_of, presets_of, products_of
from vppgen.case.products import Direction, ProductRow, Sale
from vppgen.case.timeline import Timeline, whole_steps
from vppgen.errors import InputError


class Lot(NamedTuple):
    """One block of one product in one direction: what a market buys, and a reserve column holds."""

    block: int
    """The day's block in which it lies. Those end where the blocks of all products do, unless a
    baseline makes the day one block."""
    product: Sale
    direction: Direction
    steps: range
    start: datetime
    end: datetime
    hours: float
    minimum_kw: float
    step_kw: float
    """0 if a bid may have any size."""
    pricing: str

    def whole_kw(self, offer_kw: float) -> float:
        """The most of an offer that its market takes."""
        if self.step_kw:
            offer_kw = round(math.floor(offer_kw / self.step_kw + 1e-9) * self.step_kw, 9)
        return offer_kw if offer_kw >= self.minimum_kw else 0.0

    def labels(self) -> dict[str, str]:
        start, end = self.start.isoformat(), self.end.isoformat()
        product = {"product": self.product.name} if isinstance(self.product, ProductRow) else {}
        return {"start": start, "end": end, "direction": self.direction} | product

    def __str__(self) -> str:
        product = f"{self.product.name} " if isinstance(self.product, ProductRow) else ""
        return f"{self.start:%H:%M} to {self.end:%H:%M}, {product}{self.direction}"


def block_clock(timeline: Timeline) -> tzinfo:
    presets = presets_of(timeline.case)
    return iana_zone(presets[0].clock) if presets else timeline.local


def block_steps(timeline: Timeline, product: Sale) -> list[range]:
    """The steps of each block, or a ValueError. A block in which the clocks change is an hour
    shorter or longer; if blocks last an hour at most, their number changes instead."""
    case, steps = timeline.case, timeline.steps
    if (hours := product.block_hours) is None:
        return [range(steps)]
    if not (length := whole_steps(hours * HOUR_S, case.time)):
        raise ValueError(
            f"{hours:g} h is not a whole number of {case.time.step_minutes:g}-minute steps"
        )
    # The readable part of a faulty case is no `Case`.
    origin = case._blocks_start if isinstance(case, Case) else None
    first = round(timeline.steps_after_start(origin)) if origin else 0
    places, clock = np.arange(first, steps + 1), block_clock(timeline)
    if hours > 1:
        clock_s = np.array(
            [clock_seconds(timeline.edge(at).astimezone(clock)) for at in places.tolist()]
        )
        places = first + np.round((clock_s - clock_s[0]) / (60 * case.time.step_minutes), 6)
    blocks = np.maximum.accumulate((places - first) // length)[-first:]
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


def is_off_the_market(timeline: Timeline, product: Sale, start: datetime) -> bool:
    """Whether blocks of the preset's length, from this start, miss the market's own."""
    if (preset := preset_of(timeline.case, product)) is None:
        return False
    hours = preset.product["block_hours"]
    start_s = clock_seconds(start.astimezone(block_clock(timeline)))
    return product.block_hours == hours and bool(start_s % (hours * HOUR_S))


def terms_of(case: Case, product: Sale) -> tuple[float, float, str]:
    """Its minimum, its step and its pricing. Its own win over its preset's."""
    preset = preset_of(case, product)
    minimum_kw, step_kw = (preset.minimum_kw, preset.step_kw) if preset else (0.0, 0.0)
    return (
        minimum_kw if product.minimum_kw is None else product.minimum_kw,
        product.step_kw or step_kw,
        product.pricing or (preset.market if preset else "cleared"),
    )


def lots_of(timeline: Timeline) -> list[Lot]:
    """In the order of the reserve columns: by start, then by product, and up before down."""
    blocks = [(product, block_steps(timeline, product)) for product in products_of(timeline.case)]
    starts = sorted(set.intersection(*({steps.start for steps in of} for _, of in blocks)))
    starts = starts[:1] if is_one_block(timeline.case) else starts
    lots = (
        Lot(
            bisect_right(starts, steps.start) - 1,
            product,
            direction,
            steps,
            timeline.edge(steps.start),
            timeline.edge(steps.stop),
            len(steps) * timeline.step_hours,
            *terms_of(timeline.case, product),
        )
        for product, of_product in blocks
        for steps in of_product
        for direction in product.directions
    )
    return sorted(lots, key=lambda lot: lot.steps.start)


def from_step(case: Case, step: int) -> Case:
    """The rest of its period. The blocks stay where they are, so the first may be short."""
    timeline = Timeline.of(case)
    if not step:
        return case
    hours = (timeline.steps - step) * timeline.step_hours
    product = case.product.model_copy(
        update={"start": timeline.edge(step), "duration_hours": hours}
    )
    rest = case.model_copy(update={"product": product})
    rest._blocks_start = timeline.edge(0)
    return rest


def is_day(case: Case) -> bool:
    return len(lots_of(Timeline.of(case))) > 1


def require_one_lot(case: Case, what: str, takes_folder: bool = False) -> None:
    if (count := len(lots_of(Timeline.of(case)))) > 1:
        then = ", and give its folder in place of the case" if takes_folder else ""
        raise InputError(
            f"{what} needs one block in one direction, and {case.name} has {count} such "
            f"products; use `vppgen day`{then}"
        )
