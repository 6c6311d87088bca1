"""Values that are allowed, but more likely a slip than true: in rows, series and histories."""

import math
import statistics
from collections.abc import Callable, Iterable, Iterator
from datetime import time
from functools import partial
from typing import NamedTuple

import numpy as np

from vppgen.arrays import Floats, Ints
from vppgen.case.blocks import block_clock, is_off_the_market
from vppgen.case.dated import DAY_S, HOUR_S, day_number, instants, on_the_clock
from vppgen.case.fields import (
    DEVICE_TABLES,
    TABLES,
    Case,
    factor_profiles,
    own_shares,
    products_of,
    rows_of,
    series_uses,
)
from vppgen.case.past_auctions import results_warnings
from vppgen.case.products import Sale
from vppgen.case.timeline import Timeline, dated
from vppgen.case.uncertainty import ERROR_KINDS, Empirical
from vppgen.cells import id_key
from vppgen.errors import Fault, some_of

# A roof draws a little at night.
_POSSIBLE = (("heat_pumps", "ambient_c", -70, 60), ("generators", "profile", -0.2, math.inf))
_DUSK_HOUR, _DAWN_HOUR = 21, 5
_FEWEST_DAYS = 5
_UNIT_RATIO = 3.0
# A home's load can peak at ten times its forecasts, a price at any, and snow can cover a roof.
_DOUBTFUL_RATIO, _IMPOSSIBLE_RATIO = 10, 50
_DAYS_PER_PART, _SHIFTS_H = 30, (-2, -1, 1, 2)
# A shift is named if it leaves at most this share of the squared errors, in a third of the parts.
_BETTER_FIT = 0.75

Stamp = Callable[[int], str]
"""The local time of an hour, counted from the first."""


class Surroundings(NamedTuple):
    timeline: Timeline
    low_voltage: set[str]
    """The ids of such buses."""

    @property
    def products(self) -> tuple[Sale, ...]:
        return products_of(self.timeline.case)


def slip_warnings(case: Case) -> list[str]:
    checks = _in_rows, _in_series, _at_night, _in_product, _replaced_rate, _split_meters
    found = [warning for check in checks for warning in check(case)]
    return found + results_warnings(Timeline.of(case))


def history_warnings(case: Case, kinds: Iterable[str] = ERROR_KINDS) -> list[str]:
    """Warnings of past errors so few that they may lack the tail that decides the answer."""
    warnings = []
    for kind in kinds:
        error = getattr(case.uncertainty, kind, None)
        if kind != "price" and isinstance(error, Empirical):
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
    """A warning of roofs with no profile. A list, or a cost of fuel or water, shows that the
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


def _replaced_rate(case: Case) -> Iterator[str]:
    if case.uncertainty.offline and (own := own_shares(case, "offline")):
        devices = (row for table in DEVICE_TABLES for row in rows_of(case, table))
        if all((row.meter or row.bus) in own for row in devices):
            yield "uncertainty.offline acts on no device, as each meter has its own offline"


def _split_meters(case: Case) -> Iterator[str]:
    rows = (row for table in (*DEVICE_TABLES, "loads") for row in rows_of(case, table))
    names = {row.meter or row.bus for row in rows}
    if twins := sorted(name for name in names if name != id_key(name) and id_key(name) in names):
        yield (
            f"the meters {some_of(twins)} are others than {some_of(map(id_key, twins))}; "
            "if they are the same, write their names alike"
        )


def _in_product(case: Case) -> Iterator[str]:
    timeline = Timeline.of(case)
    start, clock = timeline.edge(0), block_clock(timeline)
    there = f"product.start is {start.astimezone(clock):%H:%M} in {clock}"
    for product in products_of(case):
        if product.direction == "symmetric" and product.opposite_share:
            place = f"products.{product.name}" if case.products else "product"
            doubt = "has no effect on a symmetric product; is power_ratio meant?"
            yield f"{place}.opposite_share {doubt}"
        if is_off_the_market(timeline, product, start):
            yield f"{there}, where no block of {product.preset} begins, so it would take no bid"
        elif (
            product.preset
            and "duration_hours" not in case.product.model_fields_set
            and start.time() == time.min != start.astimezone(clock).time()
        ):
            yield (
                f"{there}, whose days {product.preset} follows, so the period lasts only "
                f"{case.product.duration_hours:g} h; for a whole day, start at midnight there"
            )


def _in_series(case: Case) -> Iterator[str]:
    timeline = Timeline.of(case)
    for field in ("price_per_mwh", "tariff_per_mwh") if case.market else ():
        if 0 < max(map(abs, timeline.all_values(getattr(case.market, field)))) < 1:
            yield f"market.{field} is below 1 throughout: per kWh for per MWh?"
    for table, field, least, most in _POSSIBLE:
        rows = {getattr(row, field): row for row in reversed(rows_of(case, table))}
        for series, row in rows.items():
            if odd := [value for value in timeline.values(series) if not least <= value <= most]:
                yield (
                    f"{table}.{field} of {row.id} is {odd[0]:g} in the period, which cannot be; "
                    'give a file\'s code for a gap as "missing", and convert other units'
                )
    for series, row in {row.profile: row for row in reversed(case.generators)}.items():
        if sum(values := timeline.all_values(series)) < 0 and max(values) < -min(values) / 2:
            yield (
                f"generators.profile of {row.id} is negative on the whole; if its file counts "
                'production so, give it a negative "factor"'
            )
    for kind in (kind for kind, about in ERROR_KINDS.items() if about.unit == "%"):
        error = getattr(case.uncertainty, kind)
        width = getattr(error, "std", 0) or getattr(error, "scale", 0) or getattr(error, "high", 0)
        if isinstance(error, Empirical):
            width = statistics.median(abs(value or 0) for value in error.values)
        if width and width > 1:
            yield f"uncertainty.{kind} has a width of {width:.0%}: percent for a share?"


def unit_faults(case: Case, day: int) -> list[Fault]:
    factors = factor_profiles(case)
    return [
        Fault(message, "history", name)
        for name, forecast, actual, stamp in _known_hours(case, day)
        if (
            message := _unit_message(forecast, actual, name in factors)
            or (name in factors and _outliers(forecast, actual, stamp, _IMPOSSIBLE_RATIO))
        )
    ]


def history_doubts(case: Case, day: int) -> list[str]:
    used = {use.series for use in series_uses(case) if isinstance(use.series, str)}
    doubts = [
        f"history.{name}: nothing in the case has this profile, so its errors do not act"
        for name in case.history
        if name not in used
    ]
    doubts += _idle_exclusions(case)
    factors, produced = factor_profiles(case), {row.profile for row in case.generators}
    for name, forecast, actual, stamp in _known_hours(case, day):
        if name in factors and (message := _other_sign(forecast, actual, name in produced)):
            doubts.append(f"history.{name}: {message}")
        outliers = _outliers(forecast, actual, stamp, _DOUBTFUL_RATIO)
        if message := outliers or _odd_spell(forecast, actual, stamp):
            doubts.append(f"history.{name}: {message}")
        if shift_h := _shift_hours(forecast, actual):
            hours = "an hour" if abs(shift_h) == 1 else f"{abs(shift_h)} hours"
            doubts.append(
                f"history.{name}: the stamps of the forecast and the actual values seem {hours} "
                f"apart, the actual ones {'later' if shift_h > 0 else 'earlier'}. Is one file in "
                'another time zone ("timezone"), or stamped by the ends of its intervals?'
            )
    if (case.history or case.fleets) and case.time.timezone is None:
        holidays = ", and no public holidays count" if case.fleets and not case.time.country else ""
        doubts.append(
            "time.timezone is not set, so past days keep the period's UTC offset through summer "
            f"and winter{holidays}"
        )
    return doubts


def _idle_exclusions(case: Case) -> Iterator[str]:
    """Warnings of excluded dates outside the history: a mistyped one leaves its day in."""
    local = Timeline.of(case).local
    for name, history in case.history.items():
        actual = dated(history.actual, case.time).trimmed()
        if not len(actual.values):
            continue
        first, last = (on_the_clock(at, local).date() for at in (actual.start_s, actual.end_s - 1))
        if outside := [day for day in history.exclude if not first <= day <= last]:
            yield (
                f"history.{name}.exclude: leaving out {some_of(outside)} changes nothing, as the "
                f"actual values run from {first} to {last}"
            )


def _known_hours(case: Case, day: int) -> Iterator[tuple[str, Floats, Floats, Stamp]]:
    """Each history's forecast and actual values by [day, hour]; NaN at gaps and excluded dates."""
    timeline = Timeline.of(case)

    def stamp(start_s: float, hour: int) -> str:
        return f"{on_the_clock(start_s + HOUR_S * hour, timeline.local):%Y-%m-%d %H:%M}"

    for name, history in case.history.items():
        both = [dated(past, case.time) for past in (history.forecast, history.actual)]
        start_s = max(series.start_s for series in both)
        until_s = timeline.known_until_s(day)
        days = int((min(until_s, *(series.end_s for series in both)) - start_s) // DAY_S)
        starts_s = start_s + float(DAY_S) * np.arange(max(days, 0))
        forecast, actual = (series.means(starts_s, 24, HOUR_S) for series in both)
        for excluded in map(day_number, history.exclude):
            bounds_s = instants(DAY_S * np.array([excluded, excluded + 1.0]), timeline.local)
            first, end = ((bounds_s - start_s) / HOUR_S).clip(min=0)
            actual.flat[math.floor(first) : math.ceil(end)] = np.nan
        yield name, forecast + 0 * actual, actual + 0 * forecast, partial(stamp, start_s)


def _daily_ratios(forecast: Floats, actual: Floats) -> tuple[Ints, Floats]:
    """The days on which neither is 0 throughout, and their actual size over that forecast."""
    sizes = np.nansum(abs(np.array([forecast, actual])), axis=2)
    days = np.flatnonzero(sizes.all(axis=0))
    return days, sizes[1, days] / sizes[0, days]


def _unit_message(forecast: Floats, actual: Floats, is_factor: bool) -> str | None:
    days, ratios = _daily_ratios(forecast, actual)
    if len(days) < _FEWEST_DAYS:
        return None
    question = "are they in different units?"
    least, usual, most = np.quantile(ratios, [0.25, 0.5, 0.75])
    errors = actual - forecast
    offset = float(np.nanmedian(errors))
    if not is_factor and abs(offset) > max(3 * np.nanstd(forecast), 3 * np.nanstd(errors), 15):
        side = "above" if offset > 0 else "below"
        return f"the actual values lie {abs(offset):.3g} {side} the forecast; {question}"
    if least > _UNIT_RATIO or most < 1 / _UNIT_RATIO:
        remedy = 'Convert one with "factor" or "per"'
        return f"the actual values are {usual:.3g} times the forecast; {question} {remedy}"
    return None


def _other_sign(forecast: Floats, actual: Floats, is_production: bool) -> str | None:
    """A load may be negative on the whole, but then so is its forecast."""
    parts = {"forecast": forecast, "actual values": actual}
    negative = [what for what, values in parts.items() if np.nansum(values) < 0]
    is_opposed = len(negative) == 1 and np.nansum(forecast * actual) < 0
    if not (is_opposed or (negative and is_production)):
        return None
    return (
        f"on the whole, there are negative numbers in the {' and the '.join(negative)}; if that "
        'file counts with the other sign, give it a negative "factor"'
    )


def _outliers(forecast: Floats, actual: Floats, stamp: Stamp, ratio: float) -> str | None:
    """A message on hours in which one of the two lies far beyond what is usual for the other."""
    for what, values, other in (("actual value", actual, forecast), ("forecast", forecast, actual)):
        if len(sizes := abs(other[abs(other) > 0])) < 6 * _FEWEST_DAYS:
            continue
        if len(hours := np.flatnonzero(abs(values) > ratio * (usual := np.quantile(sizes, 0.99)))):
            more = f", and in {len(hours) - 1:,} more hours" if len(hours) > 1 else ""
            return (
                f"the {what} is {values.flat[hours[0]]:.4g} at {stamp(hours[0])}{more}, where the "
                f"other series seldom passes {usual:.3g}; is that a code for a gap, or are they in "
                "different units? Empty or convert those cells"
            )
    return None


def _odd_spell(forecast: Floats, actual: Floats, stamp: Stamp) -> str | None:
    """A message on days in a row with one of the two a small fraction of the other, but not 0."""
    days, ratios = _daily_ratios(forecast, actual)
    if len(days) < _FEWEST_DAYS:
        return None
    spells = np.lib.stride_tricks.sliding_window_view(ratios, _FEWEST_DAYS)
    is_odd = (spells.min(axis=1) > _DOUBTFUL_RATIO) | (spells.max(axis=1) < 1 / _DOUBTFUL_RATIO)
    if not is_odd.any():
        return None
    first = int(is_odd.argmax())
    return (
        f"for {_FEWEST_DAYS} days or more from {stamp(24 * days[first])[:10]}, the actual values "
        f"are {np.median(spells[first]):.3g} times the forecast; is that real, or another unit?"
    )


def _shift_hours(forecast: Floats, actual: Floats) -> int:
    """How much later the actual values seem, month by month, as summer time may be the cause."""
    votes = []
    for first in range(0, len(forecast), _DAYS_PER_PART):
        expected, found = (
            values[first : first + _DAYS_PER_PART].ravel() for values in (forecast, actual)
        )
        errors = np.array([np.roll(found, -shift) - expected for shift in (0, *_SHIFTS_H)])
        errors = errors[:, ~np.isnan(errors).any(axis=0)]
        if errors.shape[1] >= 6 * _FEWEST_DAYS:
            plain, *shifted = errors.var(axis=1)
            votes.append(_SHIFTS_H[np.argmin(shifted)] if min(shifted) < _BETTER_FIT * plain else 0)
    shifts = [vote for vote in votes if vote]
    return max(shifts, key=shifts.count) if 3 * len(shifts) >= len(votes) > 0 else 0
