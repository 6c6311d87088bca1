"""A frequency, or the share of an award that was called, for the days that are simulated."""

from array import array
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, tzinfo
from pathlib import Path
from typing import TypeAlias

import numpy as np

from vppgen import limits
from vppgen.arrays import Floats
from vppgen.case.dated import DAY_S, day_number, on_the_clock
from vppgen.case.fields import Case, readings_of
from vppgen.case.parsing import parse
from vppgen.case.references import SignalFile
from vppgen.case.timeline import Timeline
from vppgen.case.values import Series
from vppgen.errors import Fault, InputError
from vppgen.readers.context import Clock, Context, ProfileFile
from vppgen.readers.intervals import HELD_STEPS
from vppgen.readers.moving import Move, Span
from vppgen.readers.sheet import BadFile, first_flagged
from vppgen.readers.signal_blocks import BLOCK_ROWS, Source, opened_source
from vppgen.readers.signal_stamps import Stamper
from vppgen.readers.signal_values import SignalKind, ValueReader
from vppgen.readers.timing import local_instants

_STEPS_COMPARED = 64
_MOST_CONFLICTING = 0.25
_Moment: TypeAlias = datetime | float


@dataclass(frozen=True, eq=False, repr=False)
class Signal:
    """Values at rising UNIX times, each of which holds until the next, or until a gap."""

    start_s: float
    end_s: float
    times_s: Floats
    values: Floats
    """NaN for a missing value."""
    gaps_s: Floats
    """Where no value holds between `start_s` and `end_s`, indexed [start or end, gap]."""
    step_s: float
    """The usual one."""
    notes: tuple[str, ...] = ()
    """What was assumed in reading it, for warnings."""

    def __repr__(self) -> str:
        gaps = f"{self.gaps_s.shape[1]:,} gaps"
        return f"<Signal: {len(self.values):,} values, every {self.step_s:.3g} s, {gaps}>"

    def between(self, start_s: float, end_s: float) -> tuple[Floats, Floats]:
        """Times and values. The first time is `start_s`, and the last value holds until `end_s`.
        A gap begins with a NaN."""
        first = np.searchsorted(self.times_s, start_s, side="right")
        end = max(np.searchsorted(self.times_s, end_s), first)
        times_s = np.append(start_s, self.times_s[first:end])
        values = np.append(self.values[first - 1] if first else np.nan, self.values[first:end])
        begins_s = self.gaps_between(start_s, end_s)[0]
        at = np.searchsorted(times_s, begins_s)
        is_stamped = times_s[at.clip(max=len(times_s) - 1)] == begins_s
        values[at[is_stamped]] = np.nan
        at, begins_s = at[~is_stamped], begins_s[~is_stamped]
        return np.insert(times_s, at, begins_s), np.insert(values, at, np.nan)

    def gaps_between(self, start_s: float, end_s: float) -> Floats:
        """Indexed [start or end, gap]. What lies outside the days that were read is a gap."""
        gaps_s = np.hstack([[[-np.inf], [self.start_s]], self.gaps_s, [[self.end_s], [np.inf]]])
        return _joined(gaps_s.clip(start_s, end_s))


def read_signal(
    reference: SignalFile | Series, case: Case, kind: SignalKind, start: _Moment, end: _Moment
) -> Signal:
    """The case's `frequency` or a product's `signal`, from `start` to before `end`.

    Those are UNIX seconds or times, by the case's clock if they have no zone. A series that is
    written in the case holds for every day.
    """
    span = Span(case.time, case.product.start, case.product.duration_hours)
    start_s, end_s = (
        moment.replace(tzinfo=moment.tzinfo or span.local).timestamp()
        if isinstance(moment, datetime)
        else float(moment)
        for moment in (start, end)
    )
    if not isinstance(reference, SignalFile):
        return _repeated_daily(reference, case, span, start_s, end_s)
    field = "frequency" if kind == "frequency" else "signal"
    context = Context(Path(), Clock.of(case.time, span.start, span.hours), case.time.timezone)
    try:
        with opened_source(reference, field) as source:
            return _read(source, _with_facts(reference, source), kind, context, start_s, end_s)
    except BadFile as error:
        fault = error.fault(reference.file, Fault("", field=field), not reference.recording)
        raise InputError([fault]) from None


def _with_facts(reference: SignalFile, source: Source) -> SignalFile:
    faults: list[Fault] = []
    stated = parse(SignalFile, {**source.facts, "file": reference.file}, faults)
    lacking = [key for key in source.facts if getattr(reference, key) is None]
    for fault in (fault for fault in faults if fault.field in lacking):
        raise BadFile(f"has an entry {fault}")
    return reference.model_copy(update={key: getattr(stated, key) for key in lacking})


def _read(
    source: Source,
    reference: SignalFile,
    kind: SignalKind,
    context: Context,
    start_s: float,
    end_s: float,
) -> Signal:
    assert context.clock is not None
    shared = ProfileFile.model_fields.keys() & SignalFile.model_fields.keys()
    options = ProfileFile(**{name: getattr(reference, name) for name in shared})
    stamper = Stamper(source, reference, options, context)
    reader = ValueReader(source.head, stamper.stamps, reference, options, kind)
    # Values from before the first day may still hold in it.
    margin_s = max(DAY_S, reference.hold_seconds or 0)
    # These grow in place, where joining blocks would need the memory twice.
    kept, doubled = (array("d"), array("d")), (array("d"), array("d"))
    covered_s = [np.inf, -np.inf]
    texts, numbers = stamper.texts + reader.texts, stamper.numbers + reader.numbers
    blocks = source.blocks(texts, numbers, reader.decimal or ".")
    for block in map(reader.chosen, map(stamper.without_totals, blocks)):
        if not len(block.lines):
            continue
        raw, is_unread = reader.raw(block)
        has_number = ~np.isnan(raw)
        clock_s, offset_s = stamper.times(block, has_number)
        first_s, last_s = stamper.instants(block, clock_s, offset_s, has_number)
        covered_s[0] = np.min(first_s, where=has_number, initial=covered_s[0])
        covered_s[1] = np.max(last_s, where=has_number, initial=covered_s[1])
        is_near = (last_s >= start_s - margin_s) & (first_s < end_s + margin_s)
        is_asked = (last_s >= start_s) & (first_s < end_s)
        values = reader.checked(block, raw, is_unread & is_asked, is_asked)
        for (times, their_values), rows, stamps_s in (
            (kept, is_near & (first_s == last_s), first_s),
            (doubled, is_near & (first_s != last_s), clock_s),
        ):
            times.frombytes(stamps_s[rows].tobytes())
            their_values.frombytes(values[rows].tobytes())
        if len(kept[0]) > limits.SIGNAL_VALUES:
            most = f"{limits.SIGNAL_VALUES:,}"
            raise BadFile(f"has more than the limit of {most} values in these days; ask for fewer")
    reader.finish(context)
    if doubled[0]:
        # Which round of autumn's repeated hour they are in shows only from all of them.
        clock_s = np.frombuffer(doubled[0])
        kept[0].frombytes(local_instants(clock_s, stamper.zone, are_ends=False).tobytes())
        kept[1].extend(doubled[1])
    times_s, values = map(np.frombuffer, kept)
    _sort(times_s, values)
    times_s, values = _once_each(times_s, values)
    usual_s = _usual_steps(times_s, reference.step_seconds or reference.hold_seconds)
    step_s = float(np.median(usual_s))
    if stamper.are_ends:
        times_s -= step_s
    gaps_s = _gaps(times_s, values, usual_s, reference.hold_seconds)
    gaps_s = _joined(gaps_s.clip(start_s, end_s))
    _check_reach(gaps_s, start_s, end_s, covered_s, context.clock.local)
    held = max(int(np.searchsorted(times_s, start_s, side="right")) - 1, 0)
    rows, notes = slice(held, np.searchsorted(times_s, end_s)), tuple(context.notes)
    return Signal(start_s, end_s, times_s[rows], values[rows], gaps_s, step_s, notes)


def _sort(times_s: Floats, values: Floats) -> None:
    """In place, and only from the first row that is out of order."""
    if (at := first_flagged(times_s[1:] < times_s[:-1])) is None:
        return
    first = np.searchsorted(times_s[: at + 1], times_s[at + 1 :].min(), side="right")
    order = np.argsort(times_s[first:], kind="stable")
    for column in (times_s[first:], values[first:]):
        column[:] = column[order]


def _once_each(times_s: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Of the rows with one stamp, the last that has a value."""
    again = np.flatnonzero(times_s[1:] == times_s[:-1])
    if not len(again):
        return times_s, values
    if np.sum(np.abs(values[again] - values[again + 1]) > 0) > max(
        _MOST_CONFLICTING * len(values), _STEPS_COMPARED
    ):
        raise BadFile(
            "gives most of its times several values. If it holds several series, choose one with "
            '"where"; if its stamps have lost their seconds, set "start" and "step_seconds"'
        )
    is_kept, filled = np.ones(len(values), dtype=bool), again[~np.isnan(values[again])]
    is_kept[again] = False
    last = np.searchsorted(times_s, times_s[filled], side="right") - 1
    is_empty = np.isnan(values[last])
    values[last[is_empty]] = values[filled[is_empty]]
    count = len(values) - len(again)
    for column in (times_s, values):
        column[:count] = column[is_kept]
    return times_s[:count], values[:count]


def _steps(times_s: Floats) -> Iterator[tuple[int, Floats]]:
    """From each stamp to the next, in parts of whole groups, with each part's first row."""
    size = BLOCK_ROWS // _STEPS_COMPARED * _STEPS_COMPARED
    for first in range(0, len(times_s) - 1, size):
        yield first, np.diff(times_s[first : first + size + 1])


def _usual_steps(times_s: Floats, stated_s: float | None) -> Floats:
    """The median step of each group of rows, as the resolution may change within a file."""
    if len(times_s) < 2:
        return np.array([stated_s or 1.0])
    size = _STEPS_COMPARED
    medians_s = [
        np.median(steps_s[: len(steps_s) - len(steps_s) % size].reshape(-1, size), axis=1)
        for _, steps_s in _steps(times_s)
        if len(steps_s) >= size
    ]
    # The lower median, so that of two steps the longer may be a gap.
    last_s = np.quantile(np.diff(times_s[-_STEPS_COMPARED - 1 :]), 0.5, method="lower")
    return np.concatenate([*medians_s, [last_s]])


def _gaps(times_s: Floats, values: Floats, usual_s: Floats, hold_s: float | None) -> Floats:
    """Before the first value, after the last, from each that is missing, and between two that lie
    too far apart."""
    if not len(times_s):
        return np.array([[-np.inf], [np.inf]])
    around_s = np.pad(usual_s, 1, mode="edge")
    holds_s = HELD_STEPS * np.maximum.reduce([around_s[:-2], usual_s, around_s[2:]])
    parts = [np.array([[-np.inf], [times_s[0]]])]
    for first, steps_s in _steps(times_s):
        rows = first + np.arange(len(steps_s))
        held_s = np.where(np.isnan(values[rows]), 0, hold_s or holds_s[rows // _STEPS_COMPARED])
        rows, held_s = rows[steps_s > held_s], held_s[steps_s > held_s]
        parts.append(np.array([times_s[rows] + held_s, times_s[rows + 1]]))
    last_held_s = 0 if np.isnan(values[-1]) else hold_s or usual_s[-1]
    return np.hstack([*parts, [[times_s[-1] + last_held_s], [np.inf]]])


def _joined(gaps_s: Floats) -> Floats:
    """Rising gaps without the empty ones, and as one where they touch."""
    starts_s, ends_s = gaps_s[:, gaps_s[1] > gaps_s[0]]
    is_apart = starts_s[1:] > ends_s[:-1]
    return np.array(
        [
            np.append(starts_s[:1], starts_s[1:][is_apart]),
            np.append(ends_s[:-1][is_apart], ends_s[-1:]),
        ]
    )


def _check_reach(
    gaps_s: Floats, start_s: float, end_s: float, covered_s: list[float], local: tzinfo
) -> None:
    """The first day and the last must each have a value. Days between them may be gaps."""
    first_day, last_day = (on_the_clock(at_s, local).date() for at_s in (start_s, end_s - 1e-3))
    for day in (first_day, last_day):
        from_s, to_s = (
            datetime.fromordinal(day.toordinal() + later).replace(tzinfo=local).timestamp()
            for later in (0, 1)
        )
        if not np.any((gaps_s[0] <= max(from_s, start_s)) & (gaps_s[1] >= min(to_s, end_s))):
            continue
        if covered_s[0] > covered_s[1]:
            raise BadFile("has no rows with a time and a value")
        first, last = (f"{on_the_clock(at_s, local):%Y-%m-%d %H:%M}" for at_s in covered_s)
        raise BadFile(
            f"has no value on {day}; it runs from {first} to {last}. Choose other days with --from "
            'and --to, or if its dates are misread, set "day_first" or "timezone"'
        )


def _repeated_daily(series: Series, case: Case, span: Span, start_s: float, end_s: float) -> Signal:
    """The period's values at the same times of each day, with no call outside the period."""
    is_dated = any(
        reading.zone and reading.field == f"profiles.{series}" for reading in readings_of(case).all
    )
    if isinstance(series, str) and (is_dated or series in case.history):
        message = f"the case keeps only a few days of '{series}'; name its file here instead"
        raise InputError([Fault(message, field="signal")])
    shares, step_s = np.array(Timeline.of(case).values(series)), 60 * case.time.step_minutes
    first, last = (day_number(on_the_clock(at_s, span.local).date()) for at_s in (start_s, end_s))
    times_s, values = np.array([start_s - 2.0 * DAY_S]), np.zeros(1)
    for move in (Move(span, day) for day in range(first - 1, last + 1)):
        try:
            steps = move.same_times(new := move.new)
        except ValueError:
            continue  # The clocks skip its start, so the day has no period.
        is_before = times_s < new.start_s
        times_s = np.append(times_s[is_before], new.start_s + step_s * np.arange(len(steps) + 1))
        values = np.concatenate([values[is_before], shares[steps], [0.0]])
    return Signal(start_s, end_s, times_s, values, np.empty((2, 0)), step_s)
