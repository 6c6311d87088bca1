"""A signal's values, a block at a time: their numbers, their gaps, and whether their unit fits."""

from typing import Literal, TypeAlias

import numpy as np

from vppgen.arrays import Flags, Floats
from vppgen.case.references import SignalFile
from vppgen.cells import Cell, text_of
from vppgen.errors import some_of
from vppgen.readers.columns import Columns
from vppgen.readers.context import Context, ProfileFile, matching, place_of
from vppgen.readers.numbers import Decimal, Numbers, is_missing, no_number
from vppgen.readers.profiles import MISSING_CODE, value_places
from vppgen.readers.sheet import BadFile, Sheet, first_flagged
from vppgen.readers.signal_blocks import Block
from vppgen.readers.stamps import Stamps
from vppgen.readers.times import distinct

SignalKind: TypeAlias = Literal["frequency", "share"]
NOMINAL_HZ = 50.0
# Generators trip well within this.
_WIDEST_DEVIATION_HZ = 5.0
_ROUNDING = 1e-6
_MOST_GLITCHES = 0.01


class ValueReader:
    """Reads the values of one file. `texts` and `numbers` are the columns that it needs."""

    def __init__(
        self,
        head: Columns,
        stamps: Stamps | None,
        reference: SignalFile,
        options: ProfileFile,
        kind: SignalKind,
    ) -> None:
        self._head, self._reference, self._options, self._kind = head, reference, options, kind
        self._where = {place_of(header, head.headers): header for header in reference.where}
        self._seen: dict[int, dict[str, None]] = {at: {} for at in self._where}
        self._has_chosen = False
        self._per = [head.named(reference.per, "per")] if reference.per else []
        others = value_places(head, stamps, options)
        left = [at for at in others if head.headers[at]]
        # A file may begin with a gap, so that its first rows have no numbers to go by.
        is_plain = len(left) == 1 and reference.column is None
        wanted = "frequency" if kind == "frequency" else "signal"
        self._place = left[0] if is_plain else head.value_place(options, wanted, others)
        self.decimal = self._decimal([at for at in range(len(head.headers)) if at not in others])
        self.texts, self.numbers = list(self._where), [self._place, *self._per]
        if self.decimal is None and head.body.delimiter not in (",", None):
            self.texts += self.numbers
        self._count = self._glitch_count = 0
        self._glitches: list[tuple[int, Floats]] = []

    def _decimal(self, of_text: list[int]) -> Decimal | None:
        if mark := Numbers(self._head.body, self._reference.decimal, of_text).mark:
            return mark
        # In Hz, 49,980 is not fifty thousand.
        cells = "".join(map(text_of, self._head.starts[self._place]))
        if self._kind == "frequency" and self._reference.factor == 1:
            return "," if "," in cells else "." if "." in cells else None
        return None

    def chosen(self, block: Block) -> Block:
        """The rows that `where` asks for."""
        for at, header in self._where.items():
            texts, rows = distinct(block.cells[at].tolist())
            texts, wanted = list(map(str.strip, texts)), self._reference.where[header]
            self._seen[at] |= dict.fromkeys(texts[:100])
            values = wanted if isinstance(wanted, list) else [wanted]
            kept = {text for value in values for text in matching(value, texts)}
            block = block.where(np.array([text in kept for text in texts], dtype=bool)[rows])
        self._has_chosen |= bool(len(block.lines))
        return block

    def raw(self, block: Block) -> tuple[Floats, Flags]:
        """The numbers as they are written, and where there is text that is no known gap."""
        numbers, is_unread = self._numbers(block, self._place)
        return np.where(np.isin(numbers, self._options.missing_numbers), np.nan, numbers), is_unread

    def _numbers(self, block: Block, place: int) -> tuple[Floats, Flags]:
        if (column := block.cells[place]).dtype != object:
            return column.astype(float), np.zeros(len(column), dtype=bool)
        cells: list[Cell]
        cells, rows = distinct(column.tolist())
        lines = block.lines[np.unique(rows, return_index=True)[1]].tolist()
        cells = [str(cell).strip().removesuffix("Hz") for cell in cells]
        sheet = Sheet([[cell] for cell in cells], lines, self._head.body.delimiter)
        numbers = Numbers(sheet, self.decimal).array(cells)
        is_unread, codes = np.isnan(numbers), self._options.missing_texts
        for at in np.flatnonzero(is_unread).tolist():
            is_unread[at] = not is_missing(cells[at]) and cells[at] not in codes
        return numbers[rows], is_unread[rows]

    def checked(self, block: Block, raw: Floats, is_unread: Flags, is_asked: Flags) -> Floats:
        """The values in Hz or as shares, with NaN for a gap. Only asked rows can have faults."""
        if (at := first_flagged(is_unread)) is not None:
            raise no_number(str(block.cells[self._place][at]), [int(block.lines[at])])
        values = raw * self._reference.factor
        for place in self._per:
            sizes = self._numbers(block, place)[0]
            values /= np.where(sizes == 0, np.nan, sizes)
        values += self._reference.offset
        is_frequency = self._kind == "frequency"
        middle, reach = (NOMINAL_HZ, _WIDEST_DEVIATION_HZ) if is_frequency else (0, 1 + _ROUNDING)
        is_outside = np.abs(values - middle) > reach
        self._count += int(np.sum(is_asked & ~np.isnan(values)))
        # What could be a true value is never taken for a code.
        found = np.unique(raw[is_outside]).tolist()
        codes = [code for code in found[:3] + found[-3:] if MISSING_CODE.fullmatch(text_of(code))]
        is_wrong = is_outside & is_asked & ~np.isin(raw, [*codes, 0] if is_frequency else codes)
        if (at := first_flagged(is_wrong)) is not None:
            if not is_frequency:
                at = int(np.argmax(np.where(is_wrong, np.abs(values), 0)))
                raise BadFile(self._no_share(values[at]), int(block.lines[at]))
            self._glitch_count += int(is_wrong.sum())
            self._glitches.append(
                (int(block.lines[at]), raw[is_wrong][:: 1 + is_wrong.sum() // 500].copy())
            )
        values[is_outside] = np.nan
        return values if is_frequency else values.clip(-1, 1)

    def _no_share(self, value: float) -> str:
        advice = (
            'For MW or kW, set "factor" to one over the power that is a full call, or name a '
            'column of that power in "per"; for per cent, set "factor" to 0.01'
        )
        if self._reference.factor != 1:
            most = self._reference.factor / abs(value)
            advice = f'Its "factor" is too large: this value would need {most:.3g} or less'
        return f"reaches {value:g}, but a share of the award runs from -1 to 1. {advice}"

    def finish(self, context: Context) -> None:
        """What can be judged only from all rows."""
        for at, header in self._where.items() if not self._has_chosen else ():
            raise BadFile(
                f'has no row with {self._reference.where!r}, as "where" asks; '
                f"under '{header}' it has {some_of(map(repr, self._seen[at]))}"
            )
        if not self._glitches:
            return
        line, raw = self._glitches[0][0], np.concatenate([part for _, part in self._glitches])
        if self._glitch_count > max(_MOST_GLITCHES * self._count, self._count > 10):
            raise BadFile(_no_frequency(raw), line)
        context.doubt(
            self._reference,
            f"values that no grid of 50 Hz can have are read as gaps: {self._glitch_count:,}, "
            f"the first in line {line}",
        )


def _no_frequency(raw: Floats) -> str:
    """Why these numbers, as they are written, are no frequency, and what mends that."""
    usual, size = float(np.median(raw)), float(np.quantile(np.abs(raw), 0.9, method="lower"))
    sixty = "is of a 60 Hz grid, and the products' laws are for 50 Hz; to use its deviations, set"
    for nominal, cause in (
        (50, 'is in Hz already; leave out "factor" and "offset"'),
        (50_000, 'is in mHz, not Hz; set "factor" to 0.001, with no "offset"'),
        (60, f'{sixty} "offset" to -10'),
        (60_000, f'{sixty} "factor" to 0.001 and "offset" to -10'),
    ):
        if abs(usual / nominal - 1) < 0.02 and np.mean(np.abs(raw / nominal - 1) < 0.02) > 0.8:
            return f"has values around {usual:g}, so it {cause}"
    if size < 1:
        return f'has values such as {raw[0]:g}, a deviation in Hz; set "offset" to 50'
    if size < 1000:
        return (
            f"has values such as {raw[0]:g}, which are no frequency in Hz. For a deviation in mHz, "
            'set "factor" to 0.001 and "offset" to 50; else check "column" and "missing"'
        )
    return (
        f'has values such as {raw[0]:g}, which are no frequency in Hz; check "column" and "factor"'
    )
