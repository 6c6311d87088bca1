"""What a case has for other days than its own, beside its history."""

from collections.abc import Collection, Mapping
from datetime import date, datetime
from functools import partial
from typing import Any

import numpy as np

from vppgen.arrays import Floats, Ints
from vppgen.case.blocks import is_off_the_market, lots_of
from vppgen.case.dated import Dated, day_number
from vppgen.case.fields import (
    FORECAST_FIELDS,
    Case,
    Place,
    products_of,
    rows_of,
    series_uses,
    with_lists,
    with_tables,
)
from vppgen.case.timeline import Timeline, dated, to_utc
from vppgen.case.values import checked_day
from vppgen.errors import InputError, some_of
from vppgen.readers.inlining import WholeSeries
from vppgen.readers.moving import Move, Span
from vppgen.readers.sheet import BadFile
from vppgen.uncertainty.past import UnusableDay

_MOST_DAYS = 20_000
_COSTS_ONLY = ("market", "meters", "product", "products")


def days_between(first_day: date | str, last_day: date | str, what: str) -> Ints:
    try:
        first, last = (day_number(checked_day(end)) for end in (first_day, last_day))
    except ValueError as error:
        raise InputError(f"each end of a {what} {error}") from None
    if not 0 <= last - first < _MOST_DAYS:
        raise InputError(
            f"a {what} takes from 1 to {_MOST_DAYS:,} days; {first_day} to {last_day} is not that"
        )
    return np.arange(first, last + 1)


def dated_series(
    case: Case, whole: WholeSeries, days: Ints, leaving_out: Collection[str] = ()
) -> tuple[dict[Place, Dated], list[str]]:
    """The series that cover most of the days, and warnings of what is repeated instead."""
    timeline, start_s = Timeline.of(case), to_utc(case.time.start, case.time).timestamp()
    found, repeated = {}, dict[Place, None]()
    for use in series_uses(case):
        series, place = use.series, use.place
        if use.table.partition(".")[0] in leaving_out or not isinstance(series, str | tuple):
            continue
        if series in case.history or place in found or place in repeated:
            continue
        values = case.profiles[series] if isinstance(series, str) else series
        over_time = Dated(start_s, 60 * case.time.step_minutes, np.array(values, dtype=float))
        if read := whole.get(place):
            try:
                over_time = read()
            except BadFile as error:
                raise InputError(f"the file of {_name(place)} {error}") from None
        has_gap = np.isnan(timeline.on_days(over_time, days.astype(float)).sum(axis=1))
        is_own_day_only = has_gap.any() and has_gap[days != timeline.day].all()
        if has_gap.mean() > 0.5 or is_own_day_only:
            repeated[place] = None
        else:
            found[place] = over_time
    same = [*map(_name, repeated), *(["ev_sessions"] if case.ev_sessions else [])]
    warnings = [f"{some_of(same)}: taken on every day as on the case's own, for lack of a past"]
    return found, warnings if same else []


def changes_its_forecasts(case: Case, series: Collection[Place]) -> bool:
    """Whether days differ in a series that no sample can patch, such as a COP."""
    uses = (use for use in series_uses(case) if use.field in FORECAST_FIELDS)
    return any(use.place in series or use.series in case.history for use in uses)


def _name(place: Place) -> str:
    return str(place[1]) if place[0] == "profiles" else ".".join(filter(None, place))


def dated_profiles(
    case: Case, whole: WholeSeries, days: Ints
) -> tuple[Case, dict[str, Floats], list[str]]:
    """For one block, whose matrix serves all days: the series that have dates, indexed
    [day, step]; the case, in which they are all named profiles; and warnings."""
    series, warnings = dated_series(case, whole, days, _COSTS_ONLY)
    timeline, profiles = Timeline.of(case), dict(case.profiles)
    renamed: dict[str, dict[str | None, dict[str, Any]]] = {}
    for use in series_uses(case):
        if use.place in series and isinstance(use.series, tuple):
            profiles[name := _name(use.place)] = use.series
            renamed.setdefault(use.table, {}).setdefault(use.id, {})[use.field] = name
    of_network = renamed.pop("network", {}).get(None)
    tables: dict[str, Any] = {
        table: tuple(row.model_copy(update=rows.get(row.id)) for row in rows_of(case, table))
        for table, rows in renamed.items()
    }
    network = case.network and case.network.model_copy(update=of_network)
    found = {
        _name(at): timeline.on_days(over_time, days.astype(float))
        for at, over_time in series.items()
    }
    case = case.model_copy(update={"profiles": profiles, "network": network})
    return with_tables(case, tables), found, warnings


def start_on(timeline: Timeline, day: int) -> datetime:
    """Raises `UnusableDay`."""
    try:
        start = _move(timeline, day).new.start if day != timeline.day else timeline.edge(0)
    except ValueError as error:
        raise UnusableDay(str(error)) from None
    for product in products_of(timeline.case):
        misses = partial(is_off_the_market, timeline, product)
        if misses(start) and not misses(timeline.edge(0)):
            raise UnusableDay(
                "the blocks miss the market's, whose clock is not that of time.timezone"
            )
    return start


def _move(timeline: Timeline, day: int) -> Move:
    case = timeline.case
    return Move(Span(case.time, case.product.start, timeline.steps * timeline.step_hours), day)


def moved(case: Case, series: Mapping[Place, Dated], day: int) -> Case:
    """As it would have been written for that day. Raises `UnusableDay`."""
    old = Timeline.of(case)
    if day == old.day:
        return case
    start, move = start_on(old, day), _move(old, day)
    span = {"start": start, "duration_hours": move.new.hours}
    period = {"time": move.new.time, "product": case.product.model_copy(update=span)}
    try:
        lots_of(new := Timeline.of(case.model_copy(update=period)))
    except ValueError:
        raise UnusableDay(
            "the period does not fit the steps or blocks, as the clocks change"
        ) from None
    same_times = move.same_times(move.new)

    def on_the_day(dated_values: Dated, gap: str) -> tuple[float, ...]:
        if np.isnan(found := new.on_days(dated_values, np.array([float(day)]))[0]).any():
            raise UnusableDay(gap)
        return tuple(found.tolist())

    def values(place: Place, given: Any) -> tuple[float, ...]:
        if place in series:
            return on_the_day(series[place], f"{_name(place)} has a gap")
        return tuple(np.array(old.values(given))[same_times].tolist())

    case = with_lists(case, values)
    profiles = case.profiles | {
        name: on_the_day(
            dated(history.forecast, case.time).bridged(),
            f"history.{name} has a gap in its forecast",
        )
        for name, history in case.history.items()
    }
    sessions = []
    for session in case.ev_sessions:
        arrival, departure = move.later(session.arrival), move.later(session.departure)
        # A stay within the hour that the clocks skip has no part in the day.
        if arrival < departure:
            sessions.append(session.model_copy(update={"arrival": arrival, "departure": departure}))
    period["product"] = case.product.model_copy(update=span)
    return case.model_copy(update=period | {"profiles": profiles, "ev_sessions": tuple(sessions)})
