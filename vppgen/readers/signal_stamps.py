"""The instants of a signal's rows, a block at a time.

Seconds are cut from the stamps as arrays. What is left changes once a minute, and the common reader
makes sense of that.
"""

import re
from dataclasses import replace
from datetime import tzinfo
from functools import cached_property
from typing import Any

import numpy as np

from vppgen.arrays import Flags, Floats
from vppgen.case.dated import DAY_S, possible_instants
from vppgen.case.references import SignalFile
from vppgen.cells import Cell, header_key, text_of
from vppgen.readers.columns import Columns, interval_ends
from vppgen.readers.context import Context, ProfileFile
from vppgen.readers.layouts import TOTALS
from vppgen.readers.sheet import BadFile, Sheet, first_flagged
from vppgen.readers.signal_blocks import Block, Source
from vppgen.readers.stamps import NO_TIME, Stamps, find_stamps, place_with, written_times
from vppgen.readers.times import both_readings, numbered_times, serial_times, time_column
from vppgen.readers.timing import chosen_edge, skipped_time, zone_of_file

_ZERO, _COLON, _POINT, _COMMA = b"0:.,"
_LONGEST_STAMP, _FRACTION_DIGITS, _CLOSING_ROWS = 80, 9, 10


class Stamper:
    """Reads the times of one file. `texts` and `numbers` are the columns that it needs."""

    def __init__(
        self, source: Source, reference: SignalFile, options: ProfileFile, context: Context
    ) -> None:
        self._head, self._options, self._context = source.head, options, context
        self._counted = 0
        self.texts: list[int] = []
        self.numbers: list[int] = []
        self.are_ends = reference.stamps == "end"
        self.stamps = None if reference.start else _found_stamps(source.head, options, context)
        if self.stamps is None:
            self._start_s, self._step_s = self._even_steps(reference)
            return
        self.texts = self.stamps.places(self._head)
        first = self._head.body[:1].column(self.texts[0])
        is_number = not np.isnan(serial_times(first).clock_s[0])
        if (zone_at := place_with("zone", self._head)) is not None:
            self.texts.append(zone_at)
        if len(self.texts) == 1 and (is_number or self._head.has_time_index):
            self.texts, self.numbers = [], self.texts
        elif self.stamps.date is not None and options.day_first is None:
            day_first = self._day_first(source, self.stamps.date)
            self._options = options.model_copy(update={"day_first": day_first})
        written = written_times(self._head, self.stamps, self._options)
        self.are_ends = chosen_edge(written, self.stamps, self._head, options, context)[0] == "end"
        self._region = written.region

    def _even_steps(self, reference: SignalFile) -> tuple[float, float]:
        if reference.start is None or reference.step_seconds is None:
            lacking = '"step_seconds"' if reference.start else '"start" and "step_seconds"'
            raise BadFile(
                f'has no time stamps that can be read; name their "time_column", or if its values '
                f"are evenly spaced, set {lacking}"
            )
        start, self._region = reference.start, None
        if start.tzinfo is None:
            start = start.replace(tzinfo=self.zone)
        return start.timestamp(), reference.step_seconds

    @cached_property
    def zone(self) -> tzinfo:
        """Of the times that have no offset."""
        stamps = self.stamps or Stamps(None)
        choice = zone_of_file(self._head, stamps, self._region, self._options, self._context)
        if choice.doubt:
            self._context.doubt(self._options, choice.doubt)
        return choice.zone

    def _day_first(self, source: Source, place: int) -> bool | None:
        """Whether 03/04 is 3 April, which the first rows of a signal cannot tell. It reads on to
        a date that can, and else takes the order in which the days follow each other."""

        def days_of(cells: list[Cell]) -> list[Floats]:
            starts, lines = [interval_ends(cell)[0] for cell in cells], [0] * len(cells)
            return [time_column(starts, lines, order).clock_s // DAY_S for order in (True, False)]

        if not re.match(r"\D*\d\d?[-/ ]\d\d?[-/ ]", text_of(self._head.starts[place][0])):
            return None
        by_day, by_month = set[float](), set[float]()
        for block in source.blocks([place], [], "."):
            ours, theirs = days_of([*_decoded(np.unique(_without_seconds(block.cells[place])[0]))])
            if (at := first_flagged(np.isnan(ours) != np.isnan(theirs))) is not None:
                return bool(np.isnan(theirs[at]))
            by_day.update(ours[~np.isnan(ours)].tolist())
            by_month.update(theirs[~np.isnan(theirs)].tolist())
        in_a_row = [bool(days) and max(days) - min(days) < len(days) for days in (by_day, by_month)]
        if in_a_row[0] == in_a_row[1]:
            return None
        self._context.doubt(
            self._options,
            f"its dates are read with the {'day' if in_a_row[0] else 'month'} first, as its days "
            'then follow each other; set "day_first" to confirm or change that',
        )
        return in_a_row[0]

    def without_totals(self, block: Block) -> Block:
        for at in (self.texts + self.numbers)[:1]:
            is_kept = np.ones(len(block.lines), dtype=bool)
            last = block.cells[at][-_CLOSING_ROWS:].tolist()
            is_kept[-_CLOSING_ROWS:] = [header_key(str(cell)) not in TOTALS for cell in last]
            block = block.where(is_kept)
        return block

    def times(self, block: Block, has_number: Flags) -> tuple[Floats, Floats]:
        """By the clock, and ahead of UTC or NaN. A note or a repeated header has no time."""
        count = len(block.lines)
        if self.stamps is None:
            self._counted += count
            steps = np.arange(self._counted - count, self._counted)
            return self._start_s + self._step_s * steps, np.zeros(count)
        if not self.numbers:
            return self._spelled(block, has_number, self.stamps)
        cells = block.cells[self.numbers[0]]
        if cells.dtype.kind == "M":
            clock_s = (cells - np.datetime64(0, "us")) / np.timedelta64(1, "s")
            offset_s = np.full(count, np.nan)
        elif cells.dtype == object:
            clock_s, offset_s, _ = serial_times(cells.tolist())
        else:
            clock_s, offset_s, _ = numbered_times(cells)
        if (at := first_flagged(np.isnan(clock_s) & has_number)) is not None:
            raise BadFile(NO_TIME.format(str(cells[at])), int(block.lines[at]))
        return clock_s, offset_s

    def _spelled(self, block: Block, has_number: Flags, stamps: Stamps) -> tuple[Floats, Floats]:
        count = len(block.lines)
        seconds, is_new, minutes = np.zeros(count), np.arange(count) == 0, {}
        for at in self.texts:
            minutes[at], cut_s = _without_seconds(block.cells[at])
            is_new[1:] |= minutes[at][1:] != minutes[at][:-1]
            seconds += cut_s
        firsts, run = np.flatnonzero(is_new), np.cumsum(is_new) - 1
        cells = {at: _decoded(column[firsts]) for at, column in minutes.items()}
        is_row = np.logical_or.reduceat(has_number, firsts)
        for at in np.flatnonzero(~is_row).tolist():
            text = cells[self.texts[0]][at]
            is_row[at] = text.isdecimal() or any(both_readings(interval_ends(text)[0]))
        clock_s, offset_s = np.full((2, len(firsts)), np.nan)
        if is_row.any():
            blank = [""] * len(firsts)
            by_column: Any = (cells.get(at, blank) for at in range(len(self._head.headers)))
            rows = list(map(list, zip(*by_column, strict=True)))
            body = Sheet(rows, block.lines[firsts].tolist()).where(is_row.tolist())
            written = written_times(replace(self._head, body=body), stamps, self._options)
            clock_s[is_row], offset_s[is_row] = written.clock_s, written.offset_s
        return clock_s[run] + seconds, offset_s[run]

    def instants(
        self, block: Block, clock_s: Floats, offset_s: Floats, has_number: Flags
    ) -> Floats:
        """Indexed [first or last, row], which differ in the hour that autumn repeats."""
        found_s = np.tile(clock_s - offset_s, (2, 1))
        if (is_open := np.isnan(offset_s) & ~np.isnan(clock_s)).any():
            rows = slice(None) if is_open.all() else is_open
            found_s[:, rows] = possible_instants(clock_s[rows], self.zone)
        if (at := first_flagged(np.isnan(found_s[0]) & has_number)) is not None:
            raise skipped_time(clock_s[at], self.zone, int(block.lines[at]))
        return found_s


def _found_stamps(head: Columns, options: ProfileFile, context: Context) -> Stamps | None:
    if stamps := find_stamps(head, options, context):
        return stamps
    # No frequency and no share is as large as a UNIX time, whatever the header says.
    is_unix = len(head.headers) > 1 and np.all(serial_times(head.starts[0][:1]).offset_s == 0)
    return Stamps(0) if is_unix else None


def _decoded(cells: np.ndarray) -> list[str]:
    return [cell.decode(errors="replace") for cell in cells.tolist()]


def _without_seconds(cells: np.ndarray) -> tuple[np.ndarray, Floats]:
    """The stamps as bytes, with zeros for the seconds and their fraction; and those seconds."""
    try:
        stamps = cells.astype(f"S{_LONGEST_STAMP}")
    except UnicodeError:
        stamps = np.array([cell.encode() for cell in cells.tolist()], f"S{_LONGEST_STAMP}")
    # With room to look past the end of each.
    width = int(np.strings.str_len(stamps).max()) + 8 + _FRACTION_DIGITS
    stamps = stamps.astype(f"S{width}")
    letters = stamps.view(np.uint8)
    colon = (letters.reshape(-1, width) == _COLON).argmax(axis=1) + width * np.arange(len(stamps))
    tens, ones = letters[colon + 4] - _ZERO, letters[colon + 5] - _ZERO
    has_seconds = (letters[colon] == _COLON) & (letters[colon + 3] == _COLON)
    # A leap second is the first of the next minute.
    has_seconds &= (tens < 10) & (ones < 10) & (10 * tens + ones <= 60)
    seconds = np.where(has_seconds, 10.0 * tens + ones, 0.0)
    rows = np.flatnonzero(has_seconds)
    letters[colon[rows] + 4] = letters[colon[rows] + 5] = _ZERO
    rows = rows[np.isin(letters[colon[rows] + 6], (_POINT, _COMMA))]
    for place in range(1, _FRACTION_DIGITS + 1):
        digits = letters[colon[rows] + 6 + place] - _ZERO
        rows, digits = rows[digits < 10], digits[digits < 10]
        seconds[rows] += digits * 10.0**-place
        letters[colon[rows] + 6 + place] = _ZERO
    return stamps, seconds
