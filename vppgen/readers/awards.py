"""Awards: what the auctions gave for each lot, from a table or a platform's own file."""

import math
from collections.abc import Iterator, Mapping, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from vppgen.arrays import DataFrame, Floats
from vppgen.case.bid_ids import LOT_DIGITS, digits_of, lot_digits
from vppgen.case.blocks import lots_of
from vppgen.case.dated import moment_at
from vppgen.case.fields import preset_of, products_of
from vppgen.case.parsing import suggestion
from vppgen.case.timeline import Timeline
from vppgen.cells import Cell, id_key, is_frame, text_of
from vppgen.errors import Fault, InputError, some_of
from vppgen.files import PathLike
from vppgen.readers.platform_bids import (
    GERMAN_DIRECTIONS,
    PlatformBid,
    allocation_results,
    document_text,
    json_pages,
    regelleistung_bids,
    xml_root,
)
from vppgen.readers.sheet import BadFile, blaming
from vppgen.readers.tables import listed_rows
from vppgen.readers.times import both_readings, instants_meant, serial_times

AwardsSource: TypeAlias = "PathLike | DataFrame | Sequence[PathLike | DataFrame]"
BidRows: TypeAlias = Sequence[Mapping[str, Any]]
ALL = "all"
_NAMING = "id", "product", "start", "direction"
# The blocks settle how a start is written.
_KINDS = {"awarded_kw": "number"} | dict.fromkeys(_NAMING, "string")


def read_awards(
    source: AwardsSource,
    timeline: Timeline,
    bids: BidRows | None = None,
    notes: list[str] | None = None,
) -> Floats:
    """The kW of each of `lots_of(timeline)`. Several sources add up, and a `bids.json` stands for
    all its bids. `bids` are the rows of the command's folder, and `notes` gets warnings."""
    lots = _Lots(timeline)
    for part in source if isinstance(source, list | tuple) else [source]:
        name = "the awards" if is_frame(part) else str(part)
        with blaming(name):
            causes = _add(part, lots, bids, [] if notes is None else notes)
            faults = [
                Fault(cause, "awards", row, file=name, line=line) for row, line, cause in causes
            ]
        if faults:
            raise InputError(dict.fromkeys(faults))
    return lots.awarded_kw.round(6)


class _Lots:
    """Finds the lot that an award names, or raises a ValueError with the cause."""

    def __init__(self, timeline: Timeline) -> None:
        self.timeline, self.case, self.lots = timeline, timeline.case, lots_of(timeline)
        self.awarded_kw = np.zeros(len(self.lots))
        self._by_digits = {lot_digits(self.case.name, lot): at for at, lot in enumerate(self.lots)}

    def of_id(self, text: str) -> int:
        if not (digits := digits_of(text)):
            raise ValueError("is an unknown bid: `vppgen bid` made no such id")
        if digits[:LOT_DIGITS] not in self._by_digits:
            raise ValueError(
                f"is an unknown bid: it is for another day, product or plant than those of "
                f"'{self.case.name}' from {self.timeline.edge(0):%Y-%m-%d %H:%M}"
            )
        return self._by_digits[digits[:LOT_DIGITS]]

    def of_block(self, product: str, start: Cell, direction: str) -> int:
        names = [sold.name for sold in products_of(self.case)]
        if not product and names[1:]:
            raise ValueError(f"needs a product, as the case sells {some_of(names)}")
        alike = [name for name in names if _folded(name) == _folded(product or name)]
        if product not in names and len(alike) != 1:
            hint = suggestion(product, names)
            raise ValueError(f"the product must be {some_of(names)}, not '{product}'{hint}")
        product = product if product in names else alike[0]
        lots = {at: lot for at, lot in enumerate(self.lots) if lot.product.name == product}
        sold = dict.fromkeys(lot.direction for lot in lots.values())
        if (way := GERMAN_DIRECTIONS.get(direction.upper(), direction.lower())) not in sold:
            ways = " or ".join(sold)
            raise ValueError(f"the direction of {product} must be {ways}, not '{direction}'")
        lots, meant = {at: lot for at, lot in lots.items() if lot.direction == way}, self._at(start)
        found = [at for at, lot in lots.items() if lot.start.astimezone(UTC) in meant]
        if found[1:]:
            raise ValueError(f"the clocks show {text_of(start)} twice; add its offset from UTC")
        if not found:
            first, *_ = starts = [lot.start for lot in lots.values()]
            raise ValueError(
                f"no block of {product} starts at {text_of(start)}; from {first.isoformat()}, "
                f"they start at {some_of(f'{edge:%H:%M}' for edge in starts)}"
            )
        return found[0]

    def of_platform(self, bid: PlatformBid, knows_ids: bool) -> int:
        """One that vppgen did not write goes by its block, unless the folder has the bids."""
        if digits_of(bid.label) or (bid.label and knows_ids):
            return self.of_id(bid.label)
        products, names = products_of(self.case), []
        for product in products:
            preset = preset_of(self.case, product)
            german, nordic = (preset.regelleistung, preset.reserve_bid) if preset else (None, None)
            codes = german and german.product_type, nordic and nordic.business_type
            if bid.product in codes or not (any(codes) or products[1:]):
                names.append(product.name)
        if len(names) != 1:
            raise ValueError(
                f"is for the product {bid.product}, and the case has {len(names) or 'no'} products "
                f"with such a preset among {some_of(product.name for product in products)}"
            )
        at = self.of_block(names[0], bid.start, bid.direction)
        if self.lots[at].end.timestamp() != bid.end.timestamp():
            raise ValueError(f"ends at {bid.end.isoformat()}, but its block is {self.lots[at]}")
        return at

    def _at(self, cell: Cell) -> set[datetime]:
        """All that it may mean. The blocks settle whether the day or the month comes first."""
        moments = list(filter(None, both_readings(cell)))
        if not moments and not math.isnan((serial := serial_times([cell])).clock_s[0]):
            moments = [moment_at(serial.clock_s[0], serial.offset_s[0])]
        if not moments:
            example = self.lots[0].start.isoformat(timespec="minutes")
            raise ValueError(f"the start must be a time such as {example}, not '{text_of(cell)}'")
        return {at for meant in instants_meant(moments, self.timeline.local) for at in meant}


_Causes: TypeAlias = Iterator[tuple[str | None, int | None, str]]
"""For each faulty award, its id, its line and what is wrong."""


def _folded(name: str) -> str:
    return id_key(name).casefold()


def _add(source: Any, lots: _Lots, bids: BidRows | None, notes: list[str]) -> _Causes:
    if not is_frame(source) and str(source) == ALL:
        if bids is None:
            raise InputError("--awards all needs a folder with bids; run `vppgen bid` first")
        return _add_bids(bids, lots)
    if is_frame(source) or not (text := document_text(Path(str(source)))):
        return _add_table(source, lots, notes)
    if text.startswith("<"):
        return _add_results(allocation_results(xml_root(text)), lots, bids)
    first, *_ = pages = json_pages(text)
    if isinstance(first, dict) and "case_hash" in first and isinstance(first.get("bids"), list):
        return _add_bids(first["bids"], lots)
    return _add_results(regelleistung_bids(pages, notes), lots, bids)


def _add_bids(bids: BidRows, lots: _Lots) -> _Causes:
    """A ladder's last quantity is the most that it can win, also if its rungs are alternatives."""
    most_kw = 0 * lots.awarded_kw
    for row in bids:
        try:
            at = lots.of_block(row.get("product", ""), row["start"], row["direction"])
            most_kw[at] = max(most_kw[at], row["quantity_kw"])
        except ValueError as error:
            yield row.get("id"), None, str(error)
        except (KeyError, TypeError, AttributeError):
            raise BadFile("has bids that `vppgen bid` did not write") from None
    lots.awarded_kw += most_kw


def _add_results(results: list[PlatformBid], lots: _Lots, bids: BidRows | None) -> _Causes:
    if results and all(bid.awarded_kw is None for bid in results):
        raise BadFile("has only bids that are still OFFERED; fetch it once the auction has cleared")
    knows_ids = any("id" in row for row in bids or ())
    for bid in results:
        try:
            if bid.awarded_kw:
                lots.awarded_kw[lots.of_platform(bid, knows_ids)] += bid.awarded_kw
        except ValueError as error:
            yield bid.label or bid.platform_id or bid.start.isoformat(), None, str(error)


def _add_table(source: Any, lots: _Lots, notes: list[str]) -> _Causes:
    needs = "needs the column awarded_kw, and either id, or start and direction"
    table, entries = listed_rows(source, "awards", _KINDS, needs, notes)
    given = table.places.keys()
    if "awarded_kw" not in given or not ("id" in given or given >= {"start", "direction"}):
        raise BadFile(needs)
    texts = [text_of(cell) for cell in table.cells("awarded_kw")]
    won = [(entry, text) for entry, text in zip(entries, texts, strict=True) if text.strip("-–—")]
    if entries and not won:
        raise BadFile("has no number under awarded_kw; write 0 if nothing was won")
    for (_, line, values), text in won:
        try:
            if not isinstance(kw := values.get("awarded_kw"), float) or not 0 <= kw < math.inf:
                raise ValueError(f"awarded_kw must be 0 or more kW, not '{text}'")
            lots.awarded_kw[_named(lots, *(values.get(key, "") for key in _NAMING))] += kw
        except ValueError as error:
            yield values.get("id"), line, str(error)


def _named(lots: _Lots, label: str, product: str, start: Cell, direction: str) -> int:
    if not label:
        return lots.of_block(product, start, direction)
    lot = lots.lots[at := lots.of_id(label)]
    # A row that was copied and edited still has the id of the first.
    block = product or lot.product.name, start or lot.start, direction or lot.direction
    if lots.of_block(*block) != at:
        raise ValueError(f"is a bid for {lot}, but its row names another; empty one of the two")
    return at
