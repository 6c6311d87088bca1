"""Values that are allowed, but more likely a slip of units than true."""

import math
import statistics
from collections.abc import Iterable, Iterator
from datetime import time
from typing import NamedTuple

from vppgen.case.blocks import block_clock, is_off_the_market
from vppgen.case.distributions import Empirical
from vppgen.case.fields import TABLES, Case, rows_of
from vppgen.case.timeline import Timeline
from vppgen.case.uncertainty import ERROR_KINDS
from vppgen.errors import some_of

# A roof draws a little at night.
_POSSIBLE = (("heat_pumps", "ambient_c", -70, 60), ("generators", "profile", -0.2, math.inf))
_DUSK_HOUR, _DAWN_HOUR = 21, 5


class Surroundings(NamedTuple):
    timeline: Timeline
    low_voltage: set[str]
    """The ids of such buses."""


def slip_warnings(case: Case) -> list[str]:
    return [*_in_rows(case), *_in_series(case), *_at_night(case), *_in_product(case)]


def history_warnings(case: Case, kinds: Iterable[str] = ERROR_KINDS) -> list[str]:
    """With fewer values, a history may well lack the tail that decides the answer."""
    warnings = []
    for kind in kinds:
        if kind != "price" and isinstance(
            error := getattr(case.uncertainty, kind, None), Empirical
        ):
            alpha = (1 - case.product.reliability) / chances_to_fail(case, error)
            if len(error.values) < (needed := math.ceil(math.log(0.05) / math.log1p(-alpha))):
                warnings.append(
                    f"the {len(error.values):,} past errors of {kind} are too few to speak of a "
                    f"reliability of {case.product.reliability * 100:g}%, which takes {needed:,}. "
                    "Where that error acts on the reserve there is no offer: give more values or "
                    "a distribution, or ask for less"
                )
    return warnings


def chances_to_fail(case: Case, error: Empirical) -> float:
    """How many times as likely a rare error is in some step as in a given one, at most.

    It is there from the first step, or enters in a later one (Hunter's bound).
    """
    if error.correlation_hours is None:
        return 1.0
    from scipy.special import ndtri, owens_t

    timeline, hours = Timeline.of(case), error.correlation_hours
    tail = (1 - case.product.reliability) / timeline.steps
    apart = math.sqrt(math.tanh(timeline.step_hours / hours / 2)) if hours else 1.0
    return float(1 + (timeline.steps - 1) * 2 * owens_t(float(ndtri(tail)), apart) / tail)


def _in_rows(case: Case) -> Iterator[str]:
    low_voltage = {bus.id for bus in rows_of(case, "buses") if bus.nominal_kv < 1}
    around = Surroundings(Timeline.of(case), low_voltage)
    for table, record in TABLES.items():
        rows = rows_of(case, table)
        for slip in record.kind.slips:
            found = [row for row in rows if slip.test(row, around)]
            with_value = [row for row in rows if not slip.shown or getattr(row, slip.shown)]
            if found and (len(found) == len(with_value) or not slip.needs_all_rows):
                names = (
                    row.id + (f" ({getattr(row, slip.shown):g})" if slip.shown else "")
                    for row in found
                )
                yield slip.warning.format(table=table, rows=some_of(names))


def _at_night(case: Case) -> Iterator[str]:
    """A solar roof that lacks its profile. A list, or a cost of fuel or water, shows that the
    output is meant; a profile of 1 cannot, since stored cases leave defaults out."""
    always_on = [
        row
        for row in case.generators
        if isinstance(row.profile, float) and row.profile >= 1
        if row.p_nom_kw and row.cost_per_mwh <= 0
    ]
    start = Timeline.of(case).edge(0)
    start_hour = start.hour + start.minute / 60
    is_by_day = _DAWN_HOUR <= start_hour <= _DUSK_HOUR - case.product.duration_hours
    if always_on and not is_by_day:
        total_kw = round(sum(row.p_nom_kw for row in always_on), 2)
        yield (
            f"generators: {some_of(row.id for row in always_on)} can give the full "
            f"{total_kw:,.10g} kW at night. Solar power needs a profile; for a plant that does "
            "run then, state its cost_per_mwh, or its profile as a list"
        )


def _in_product(case: Case) -> Iterator[str]:
    if case.product.direction == "symmetric" and case.product.opposite_share:
        yield "product.opposite_share has no effect on a symmetric product; is power_ratio meant?"
    if not (product := case.product).preset:
        return
    timeline = Timeline.of(case)
    start, clock = timeline.edge(0), block_clock(timeline)
    there = f"product.start is {start.astimezone(clock):%H:%M} in {clock}"
    if is_off_the_market(timeline, start):
        yield f"{there}, where no block of {product.preset} begins, so it would take no bid"
    elif (
        "duration_hours" not in product.model_fields_set
        and start.time() == time.min != start.astimezone(clock).time()
    ):
        yield (
            f"{there}, whose days {product.preset} follows, so the period lasts only "
            f"{product.duration_hours:g} h; for a whole day, start at midnight there"
        )


def _in_series(case: Case) -> Iterator[str]:
    if case.market is not None:
        for field in ("price_per_mwh", "tariff_per_mwh"):
            series = getattr(case.market, field)
            whole = series
            if isinstance(series, str):
                whole = case.profiles.get(series) or case.history[series].forecast.values
            values = [whole] if isinstance(whole, float) else whole
            if 0 < max(abs(value or 0) for value in values) < 1:
                yield f"market.{field} is below 1 throughout: per kWh for per MWh?"
    timeline = Timeline.of(case)
    for table, field, least, most in _POSSIBLE:
        rows = {getattr(row, field): row for row in reversed(rows_of(case, table))}
        for series, row in rows.items():
            if odd := [own for own in timeline.values(series) if not least <= own <= most]:
                yield (
                    f"{table}.{field} of {row.id} is {odd[0]:g} in the period, which cannot be; "
                    'give a file\'s code for a gap as "missing", and convert other units'
                )
    for kind in (kind for kind, about in ERROR_KINDS.items() if about.unit == "%"):
        error = getattr(case.uncertainty, kind)
        width = next(
            filter(None, (getattr(error, name, 0) for name in ("std", "scale", "high"))), 0
        )
        if isinstance(error, Empirical):
            width = statistics.median(abs(value or 0) for value in error.values)
        if width > 1:
            yield f"uncertainty.{kind} has a width of {width:.0%}: percent for a share?"
