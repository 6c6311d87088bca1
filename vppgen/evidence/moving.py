"""What a case has for other days than its own, beside its history."""

from typing import Any

import numpy as np

from vppgen.arrays import Floats, Ints
from vppgen.case.dated import Dated
from vppgen.case.fields import Case
from vppgen.case.series_uses import series_uses
from vppgen.case.sources.context import some_of
from vppgen.case.sources.inlining import WholeSeries
from vppgen.case.timeline import Timeline, to_utc
from vppgen.errors import InputError
from vppgen.tables.sheet import BadFile

_COSTS_ONLY = ("market", "meters")


def dated_profiles(
    case: Case, whole: WholeSeries, days: Ints
) -> tuple[Case, dict[str, Floats], list[str]]:
    """The series that cover most of the days, indexed [day, step]; the case, in which they are
    all named profiles; and warnings of what is instead repeated on every day."""
    timeline, start_s = Timeline.of(case), to_utc(case.time.start, case.time).timestamp()
    profiles, found, repeated = dict(case.profiles), {}, dict[str, None]()
    renamed: dict[str, dict[str | None, dict[str, Any]]] = {}
    for table, row, field, series in series_uses(case):
        if table in _COSTS_ONLY or not isinstance(series, str | tuple) or series in case.history:
            continue
        is_named = isinstance(series, str)
        name = str(series) if is_named else f"{table}.{row}.{field}"
        if name in found or name in repeated:
            continue
        values = profiles[name] if isinstance(series, str) else series
        own = Dated(start_s, 60 * case.time.step_minutes, np.array(values, dtype=float))
        if read := whole.get(("profiles", name, None) if is_named else (table, row, field)):
            try:
                own = read()
            except BadFile as error:
                raise InputError(f"the file of {name} {error}") from None
        on_days = timeline.on_days(own, days.astype(float))
        has_gap = np.isnan(on_days.sum(axis=1))
        is_own_day_only = has_gap.any() and has_gap[days != timeline.day].all()
        if has_gap.mean() > 0.5 or is_own_day_only:
            repeated[name] = None
            continue
        found[name], profiles[name] = on_days, values
        if not is_named:
            renamed.setdefault(table, {}).setdefault(row, {})[field] = name
    tables = {
        table: tuple(own.model_copy(update=rows.get(own.id)) for own in getattr(case, table))
        for table, rows in renamed.items()
    }
    same = [*repeated, *["ev_sessions"] * bool(case.ev_sessions)]
    warnings = [f"{some_of(same)}: taken on every day as on the case's own, for lack of a past"]
    return case.model_copy(update={"profiles": profiles} | tables), found, warnings * bool(same)
