"""The answer of `bid`, and its files."""

from dataclasses import dataclass, field
from datetime import UTC
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from vppgen.arrays import DataFrame, Figure, data_frame, on_time_index
from vppgen.case.blocks import Lot
from vppgen.files import PathLike, json_text, listed, staged
from vppgen.markets.terms import Ladder
from vppgen.report.results import Result

_NUMBERS = ["quantity_kw", "price_per_kw", "price_per_mw_h"]
_COLUMNS = [*_NUMBERS, "start", "end", "direction"]
_PLATFORM_FILES = {"regelleistung": "bids.regelleistung.batch-*.json", "reservebid": "bids.xml"}
_positional = partial(np.format_float_positional, trim="0")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Bids(Result):
    """The answer of `bid`."""

    offer_kw: float | None
    """None for a day, whose `offers` has one for each block and direction."""
    shortfall_kw: float
    """How far the offer is under the least that can be bid; for a day, the furthest."""
    offers: list[dict[str, Any]]
    """With the `offer_kw`, the `bid_kw` and the `shortfall_kw` of each."""
    warnings: tuple[str, ...]
    _ladders: list[tuple[Lot, Ladder]]
    _terms: dict[str, Any]
    _format: str
    _documents: dict[str, str]
    """The texts for a platform, by file name."""

    @property
    def table(self) -> DataFrame:
        """One row per rung, with its cumulative quantity."""
        return data_frame(self._rows(), columns=_COLUMNS).astype(dict.fromkeys(_NUMBERS, float))

    @property
    def by_time(self) -> DataFrame:
        """`table`, indexed by each block's start."""
        return on_time_index(self.table, "start", self._ladders[0][0].start.tzinfo or UTC)

    def summary(self) -> dict[str, Any]:
        found = {"offer_kw": self.offer_kw, "shortfall_kw": self.shortfall_kw}
        rows = {"offers": self.offers, "bids": self._rows(), "warnings": list(self.warnings)}
        return self._terms | found | rows

    def _gist(self) -> str:
        lots = len({(row["start"], row["direction"]) for row in self._rows()})
        bids = f"{len(self._rows()):,} bids for {lots} of {len(self.offers)} offers"
        return f"{self._terms['name']!r}: {bids}, {self._terms['market']}"

    def plot(self) -> Figure:
        from vppgen.report.bid_charts import ladders_chart
        from vppgen.report.decision_charts import ladder_chart

        if self._ladders[1:]:
            return ladders_chart(self._rows(), self._terms["currency"])
        ((lot, ladder),) = self._ladders
        return ladder_chart(*ladder, self._terms["currency"], hours=lot.hours)

    def write(self, folder: PathLike) -> list[Path]:
        """Write `bids.csv`, `bids.json` and any files for a platform."""
        with staged(folder) as scratch:
            self.table.to_csv(scratch / "bids.csv", index=False, float_format=_positional)
            (scratch / "bids.json").write_text(json_text(self.summary()), encoding="utf-8")
            for name, text in self._documents.items():
                (scratch / name).write_text(text, encoding="utf-8")
            files = listed(scratch, folder)
        if self._format in _PLATFORM_FILES:
            # An earlier one would pass for ours.
            for file in set(Path(folder).glob(_PLATFORM_FILES[self._format])) - set(files):
                file.unlink()
        return files

    def _rows(self) -> list[dict[str, Any]]:
        return [
            {"quantity_kw": kw, "price_per_kw": price, "price_per_mw_h": price * 1000 / lot.hours}
            | lot.labels()
            for lot, ladder in self._ladders
            for kw, price in zip(*(own.tolist() for own in ladder), strict=True)
        ]
