"""Each product's file for its platform, and what that must undo of the files before it.

Any earlier file may have been sent, or none. So `bids.json` lists every bid that was ever `filed`
from its folder, and each new file withdraws those that are no longer made.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any, Literal, NamedTuple

from pydantic import AwareDatetime, BaseModel, Field, ValidationError

from vppgen.bidding.asking import Tender
from vppgen.bidding.bid_files import regelleistung_files, reserve_bid_xml
from vppgen.bidding.platforms import Rung, platforms_of
from vppgen.case.bid_ids import FIRST_AUCTION, LADDER_DIGITS, LOT_DIGITS, auction_digits, digits_of
from vppgen.case.presets import Preset
from vppgen.case.products import Direction
from vppgen.errors import InputError, some_of
from vppgen.readers.platform_bids import PlatformBid, document_text, filed_in_document, xml_root
from vppgen.readers.sheet import BadFile, blaming, parsed_json, read_bytes

BIDS_VERSION = 1
OWN_LEVELS = "bids.levels.csv"
_KEPT = timedelta(days=7)
_LONGEST_NAME = 60


class Filed(BaseModel):
    """A bid that was written for a platform."""

    name: str
    """Of its case."""
    preset: str | None
    product: str
    start: AwareDatetime
    end: AwareDatetime
    direction: Direction
    price_per_mw_h: float
    id: str
    """Empty for regelleistung.net, if it was written before bids had ids."""


class Earlier(BaseModel):
    """What a folder's `bids.json` tells."""

    format_version: Literal[1] = 1
    name: str = ""
    preset: str | None = None
    bids: list[dict[str, Any]] = Field(default_factory=list)
    filed: list[Filed] = Field(default_factory=list)
    files: dict[str, str] = Field(default_factory=dict)
    """The format of each file for a platform."""


def earlier_in(folder: Path) -> Earlier:
    if not (path := folder / "bids.json").is_file():
        return Earlier()
    try:
        earlier = Earlier.model_validate(parsed_json(read_bytes(path)))
        if "filed" not in earlier.model_fields_set:
            _add_unlisted(earlier, folder)
    except (BadFile, ValidationError):
        raise InputError(
            "is damaged or from a later release, so what was bid before is unknown. If none of "
            "its bids was sent, delete it; else withdraw them on the platform first",
            str(path),
        ) from None
    # Only names that `bid` gives are ever deleted.
    own_name = re.compile(r"bids\.[\w.-]*(xml|json)")
    earlier.files = {name: of for name, of in earlier.files.items() if own_name.fullmatch(name)}
    return earlier


def _add_unlisted(earlier: Earlier, folder: Path) -> None:
    """Before `bids.json` listed them, the files had fixed names, and random ids or none."""
    of_case: dict[str, Any] = {"name": earlier.name, "preset": earlier.preset}
    of_case["product"] = earlier.preset or ""
    for path in folder.glob("bids.regelleistung.*json"):
        if re.fullmatch(r"bids\.regelleistung(\.batch-\d+)?\.json", path.name):
            earlier.files[path.name] = "regelleistung"
    rows = [row | {"id": ""} for row in earlier.bids] if earlier.files else []
    if (path := folder / "bids.xml").is_file():
        earlier.files[path.name] = "reservebid"
        with blaming(path):
            rows += filed_in_document(xml_root(document_text(path)))
    earlier.filed = [Filed.model_validate(row | of_case) for row in rows]


class Files(NamedTuple):
    texts: dict[str, str]
    """By name."""
    filed: list[Filed]
    withdrawn: list[str]
    """Their ids."""
    warnings: list[str]


@dataclass(frozen=True)
class Filing:
    """Bids on their way to a platform."""

    plant: str
    tenders: list[Tender]
    rows: list[dict[str, Any]]
    format: str
    sender: str | None
    zone: str | None
    placed: list[PlatformBid] | None
    """The bids that stand at regelleistung.net, if they are known."""

    def after(self, earlier: Sequence[Filed]) -> Files:
        start = self.tenders[0].lot.start
        kept = {(row.id, row.name, row.start, row.direction): row for row in earlier}
        files = Files({}, [], [], [])
        for product, stem in _stems([tender.lot.product.name for tender in self.tenders]).items():
            tenders = [tender for tender in self.tenders if tender.lot.product.name == product]
            if (preset := tenders[0].terms.preset) and self.format in platforms_of(preset):
                self._add(files, stem, tenders, preset, earlier)
        kept |= {(row.id, row.name, row.start, row.direction): row for row in files.filed}
        if others := {
            f"{row.product} of '{row.name}'"
            for row in earlier
            if self.format != "csv" and self._is_within(row) and self._product_of(row) is None
        }:
            files.warnings.append(
                f"earlier files in this folder had bids for {some_of(sorted(others))} in these "
                "hours. They are not withdrawn, and these bids keep no room for them"
            )
        return files._replace(filed=[row for row in kept.values() if row.end > start - _KEPT])

    def _is_within(self, row: Filed) -> bool:
        first, last = self.tenders[0].lot, self.tenders[-1].lot
        return first.start.timestamp() <= row.start.timestamp() < last.end.timestamp()

    def _product_of(self, row: Filed) -> str | None:
        """Today's name for it, if it is this plant's."""
        sold = [tender.lot.product for tender in self.tenders]
        names = [product.name for product in sold if product.preset == row.preset]
        if row.name != self.plant or not names:
            return None
        return row.product if row.product in names else names[0]

    def _add(
        self,
        files: Files,
        stem: str,
        tenders: list[Tender],
        preset: Preset,
        earlier: Sequence[Filed],
    ) -> None:
        product, auction = tenders[0].lot.product.name, tenders[0].digits[LOT_DIGITS:]
        rows = [row for row in self.rows if row["product"] == product]
        filed = [Filed(**row, name=self.plant, preset=preset.name) for row in rows]
        rungs = [_rung(bid, row["bid_kw"]) for bid, row in zip(filed, rows, strict=True)]
        before = [row for row in earlier if self._is_within(row)]
        before = [row for row in before if self._product_of(row) == product]
        standing = [row for row in before if (auction_digits(row.id) or FIRST_AUCTION) == auction]
        if rungs and (cleared := len(before) - len(standing)):
            files.warnings.append(
                f"{cleared:,} earlier bids for {product} were made with other awards, so their "
                "auction is taken to have cleared: they are neither changed nor withdrawn"
            )
        ids = {rung.id for rung in rungs}
        gone = [row for row in standing if row.id not in ids]
        files.filed.extend(filed)
        if self.format == "reservebid":
            files.withdrawn.extend(row.id for row in gone)
            if rungs := rungs + [_rung(row, 0.0) for row in gone]:
                text = reserve_bid_xml(rungs, preset, self.sender, self.zone, datetime.now(UTC))
                files.texts[f"{stem}.xml"] = text
            else:
                files.warnings.append(f"{stem}.xml is not written, as it would have no bid")
            return
        ours = self._placed_of(tenders, {row.id for row in gone if row.id}, files.warnings)
        files.withdrawn.extend(
            bid.label for bid in ours if bid.label not in ids and bid.awarded_kw is None
        )
        files.texts.update(regelleistung_files(rungs, preset, self.zone, ours, stem))
        if standing and self.placed is None:
            files.warnings.append(
                f"an earlier file had {len(standing):,} bids for {product} in these hours. If it "
                f"was sent, {'this one would double them' if rungs else 'they still stand'}: save "
                "regelleistung.net's answer to GET /bids and give it with --placed, to change and "
                "withdraw them instead"
            )

    def _placed_of(
        self, tenders: list[Tender], gone: set[str], notes: list[str]
    ) -> list[PlatformBid]:
        """Those that this plant has made in this auction."""
        ladders, ours, foreign = {tender.digits for tender in tenders}, [], 0
        blocks = {(tender.lot.start.timestamp(), tender.lot.direction) for tender in tenders}
        product, preset = tenders[0].lot.product.name, tenders[0].terms.preset
        assert preset is not None
        assert preset.regelleistung is not None
        for bid in self.placed or ():
            if digits_of(bid.label)[:LADDER_DIGITS] in ladders or bid.label in gone:
                ours.append(bid)
            elif bid.product == preset.regelleistung.product_type and bid.awarded_kw is None:
                foreign += (bid.start.timestamp(), bid.direction) in blocks
        if foreign:
            notes.append(
                f"{foreign:,} placed bids for {product} in these blocks have no tag of this plant "
                "and auction, and are left as they are; if they are its own, withdraw them yourself"
            )
        if cleared := sum(bid.awarded_kw is not None for bid in ours):
            notes.append(
                f"{cleared:,} placed bids for {product} have cleared, and are not sent again; give "
                "the list to `vppgen day --awards`, so that the other bids keep room for them"
            )
        return ours


def _rung(bid: Filed, size_kw: float) -> Rung:
    return Rung(bid.start, bid.end, bid.direction, size_kw, bid.price_per_mw_h, bid.id)


def _stems(products: list[str]) -> dict[str, str]:
    """How each one's files begin. Some systems do not tell capitals apart."""
    stems: dict[str, str] = {}
    for product in (products := list(dict.fromkeys(products))):
        stem = "bids." + re.sub(r"[^A-Za-z0-9_-]+", "_", product)[:_LONGEST_NAME]
        while stem.lower() in map(str.lower, stems.values()):
            stem += "_"
        stems[product] = stem if products[1:] else "bids"
    return stems
