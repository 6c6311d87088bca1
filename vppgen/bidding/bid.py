"""`bid`: from a run or a day to bids, and their files."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC
from functools import partial
from pathlib import Path
from typing import Any, Literal

import numpy as np

from vppgen.arrays import DataFrame, Figure, data_frame, on_time_index
from vppgen.bidding.asking import EXPECTED_KEYS, FLOOR, MARGIN, Tender, hopeless, rows_of, unearning
from vppgen.bidding.filing import BIDS_VERSION, OWN_LEVELS, Earlier, Files, Filing, earlier_in
from vppgen.bidding.ladder import DayLadders, curve_ladder, day_ladders
from vppgen.bidding.platforms import check_format, format_warnings, platforms_of
from vppgen.case.bid_ids import ladder_digits
from vppgen.case.blocks import lots_of
from vppgen.case.fields import Case, preset_of, products_of
from vppgen.case.filling import departures_from_rules
from vppgen.case.past_auctions import results_warnings
from vppgen.case.timeline import Timeline
from vppgen.cells import defused
from vppgen.errors import Fault, InputError, some_of
from vppgen.files import PathLike, json_text, listed, staged
from vppgen.readers.platform_bids import placed_bids
from vppgen.report.day_bids import with_reasons
from vppgen.report.results import Result
from vppgen.runtime.running import with_workers
from vppgen.settings import (
    CapacitySettings,
    CurveSettings,
    DaySettings,
    Progress,
    Settings,
    SolverSettings,
)
from vppgen.studies.day_answer import Day
from vppgen.studies.folders import finished
from vppgen.studies.run import Study
from vppgen.studies.terms import CLEARED, MINIMUM_KW, STEP_KW, Ladder, Terms
from vppgen.uncertainty.auctions import Auction, auctions_of

_COLUMNS = ["quantity_kw", "price_per_kw", "price_per_mw_h", "start", "end", "direction"]
_COLUMNS += ["product", "bid_kw", "id"]
_TEXTS = "start", "end", "direction", "product", "id"

_positional = partial(np.format_float_positional, trim="0")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Bids(Result):
    """The answer of `bid`."""

    offer_kw: float | None
    """None for a day, whose `offers` has one for each product, block and direction."""
    shortfall_kw: float
    """How far the offer is under the least that can be bid; for a day, the furthest."""
    offers: list[dict[str, Any]]
    """With the `offer_kw`, the `bid_kw` and the `shortfall_kw` of each, and why it has `no_bid`."""
    warnings: tuple[str, ...]
    _facts: dict[str, Any]
    _levels: str | None
    """Those of the bids' own plan, as CSV."""
    _filing: Filing
    _files: Files
    _earlier: Earlier

    @property
    def table(self) -> DataFrame:
        """One row per rung, with its cumulative quantity."""
        columns = [*_COLUMNS, *(EXPECTED_KEYS if self._filing.tenders[0].auction else ())]
        numbers = {name: float for name in columns if name not in _TEXTS}
        return data_frame(self._filing.rows, columns=columns).astype(numbers)

    @property
    def by_time(self) -> DataFrame:
        """`table`, indexed by each block's start."""
        return on_time_index(self.table, "start", self._filing.tenders[0].lot.start.tzinfo or UTC)

    def summary(self) -> dict[str, Any]:
        return self._facts | {
            "offer_kw": self.offer_kw,
            "shortfall_kw": self.shortfall_kw,
            "offers": self.offers,
            "bids": [dict(row) for row in self._filing.rows],
            "warnings": list(self.warnings),
            "withdrawn": self._files.withdrawn,
            "files": self._current_files(),
            "filed": [row.model_dump(mode="json") for row in self._files.filed],
        }

    def _gist(self) -> str:
        lots = sum(bool(offer["bid_kw"]) for offer in self.offers)
        bids = f"{len(self._filing.rows):,} bids for {lots} of {len(self.offers)} offers"
        markets = dict.fromkeys(terms["market"] for terms in self._facts["products"].values())
        return f"{self._facts['name']!r}: {bids}, {' and '.join(markets)}"

    def plot(self) -> Figure:
        from vppgen.report.decision_charts import ladder_chart, ladders_chart

        if (tenders := self._filing.tenders)[1:]:
            return ladders_chart(self._filing.rows, self._facts["currency"])
        quantities_kw, prices = self.table[["quantity_kw", "price_per_kw"]].to_numpy().T
        currency = self._facts["currency"]
        return ladder_chart(quantities_kw, prices, currency, hours=tenders[0].lot.hours)

    def following(self, folder: PathLike) -> "Bids":
        """These bids as `write` puts them there, with what they withdraw of the folder's earlier
        ones, and the warnings of that."""
        files = self._filing.after((earlier := earlier_in(Path(folder))).filed)
        warnings = [text for text in self.warnings if text not in self._files.warnings]
        return replace(self, warnings=(*warnings, *files.warnings), _files=files, _earlier=earlier)

    def write(self, folder: PathLike) -> list[Path]:
        """Write `bids.csv`, `bids.json` and any files for a platform, which take the place of the
        folder's earlier ones."""
        bids, table = self.following(folder), self.table
        texts = bids._files.texts | {"bids.json": json_text(bids.summary())}
        texts |= {OWN_LEVELS: self._levels} if self._levels else {}
        with staged(folder) as scratch:
            table["product"] = table["product"].map(defused)
            table.to_csv(scratch / "bids.csv", index=False, float_format=_positional)
            for name, text in texts.items():
                (scratch / name).write_text(text, encoding="utf-8")
            files = listed(scratch, folder)
        # An earlier one would pass for ours.
        for name in {*bids._earlier.files, OWN_LEVELS} - {*texts, *bids._current_files()}:
            Path(folder, name).unlink(missing_ok=True)
        return files

    def _current_files(self) -> dict[str, str]:
        """With their formats. Those of another format stay while the bids are the same."""
        earlier, format = self._earlier, self._filing.format
        kept = earlier.files if earlier.bids == self._filing.rows else {}
        others = {name: other for name, other in kept.items() if other != format}
        return others | dict.fromkeys(self._files.texts, format)


def bid(
    study: Study | Day | PathLike,
    *,
    step_kw: float | None = STEP_KW,
    minimum_kw: float | None = MINIMUM_KW,
    market: Literal["cleared", "pay-as-bid"] | None = CLEARED,
    divisible: bool | None = True,
    risk: float | None = None,
    margin: float = 0.0,
    floor: float = 0.0,
    format: Literal["csv", "regelleistung", "reservebid"] = "csv",
    sender: str | None = None,
    zone: str | None = None,
    placed: PathLike | None = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Bids:
    """The multiples of `step_kw` from `minimum_kw` up to each offer, each with its price.

    `study` is a run, a day or the folder of one, and `risk` is by default its own. The terms that
    are not given are each product's own. Prices are raised by the share `margin`, and then to the
    `floor` per MW and hour. `format`, `sender` and `zone` are for the files that `write` adds for a
    platform, and `placed` is regelleistung.net's list of the bids that stand. Nothing is sent.
    """
    margin, floor = MARGIN("margin", margin), FLOOR("floor", floor)
    study = study if isinstance(study, Study | Day) else finished(study)
    case, summary = study.case, study.summary()
    lots, found = lots_of(timeline := Timeline.of(case)), summary.get("offers", [summary])
    given = step_kw, minimum_kw, market, divisible
    auctions: Sequence[Auction | None] = auctions_of(timeline, lots) or []
    tenders = [
        Tender.of(lot, Terms.of(lot, preset_of(case, lot.product), *given), auction, digits)
        for lot, auction, digits in zip(
            lots,
            auctions or [None] * len(lots),
            ladder_digits(case.name, lots, [row.get("awarded_kw", 0.0) for row in found]),
            strict=True,
        )
    ]
    terms = {tender.lot.product.name: tender.terms for tender in tenders}
    of_format = _check_platforms(terms, case.currency, format, sender, zone)
    if placed is not None and format != "regelleistung":
        raise InputError("--placed is regelleistung.net's list, and needs --format regelleistung")
    standing = None if placed is None else placed_bids(placed, of_format)
    if case.market is None:
        message = "is missing, so the offers have no prices; add market.price_per_mwh and run again"
        raise InputError([Fault(message, field="market")])

    risk, costs = _costs(study, tenders, risk, workers=workers, progress=progress)
    rows = [
        row
        for tender, ladder in zip(tenders, costs.ladders, strict=True)
        for row in rows_of(tender, ladder, margin, floor)
    ]
    offers = _offers(tenders, found, costs.ladders, summary)
    filing = Filing(case.name, tenders, rows, format, sender, zone, standing)
    files, levels, notes = filing.after([]), None, costs.warnings
    if costs.levels is not None:
        of_plan = [row | {"id": defused(row["id"])} for row in costs.levels]
        levels = data_frame(of_plan).to_csv(index=False)
        notes.append(
            "these sizes are not the day's, so the bids are priced under a plan of their own, in "
            f"{OWN_LEVELS}; with step_kw and minimum_kw in the case, `day` chooses the best such"
        )
    warnings = [*summary["warnings"], *unearning(tenders, rows, margin, floor), *hopeless(rows)]
    warnings += [*_without_bids(tenders, offers), *notes, *of_format, *results_warnings(timeline)]
    warnings += [*_outdated_rules(case, summary), *files.warnings]

    facts: dict[str, Any] = {"format_version": BIDS_VERSION}
    facts |= {key: summary[key] for key in ("name", "currency", "reliability", "case_hash", "seed")}
    facts |= {"start": lots[0].start.isoformat(), "end": lots[-1].end.isoformat()}
    facts |= _terms_of_products(tenders)
    facts |= {"risk": risk, "margin": margin, "floor_per_mw_h": floor, "pricing": costs.pricing}
    return Bids(
        offer_kw=None if lots[1:] else found[0]["offer_kw"],
        shortfall_kw=max(offer["shortfall_kw"] for offer in offers),
        offers=offers,
        warnings=tuple(dict.fromkeys(warnings)),
        _facts=facts | {"rules": summary.get("rules")},
        _levels=levels,
        _filing=filing,
        _files=files,
        _earlier=Earlier(),
    )


def _check_platforms(
    terms: dict[str, Terms], currency: str, format: str, sender: str | None, zone: str | None
) -> list[str]:
    """Refuses a format that no product's market takes, and gives the warnings of the others."""
    presets = {name: of.preset for name, of in terms.items() if of.preset}
    taking = [name for name, preset in presets.items() if format in platforms_of(preset)]
    notes = []
    for name in taking or [*presets, *terms][:1]:
        check_format(format, terms[name].preset, currency, sender, zone)
        if taking and not terms[name].adds_up:
            raise InputError(
                f"a {format} file cannot say that bids exclude each other; use --divisible"
            )
        notes += format_warnings(format, terms[name].preset, sender, zone)
    if taking and (others := [name for name in terms if name not in taking]):
        notes.append(f"--format {format} is not for {some_of(others)}: see bids.csv for those bids")
    return notes + [
        f"{preset.name} takes bids in {preset.currency}, but these prices are in {currency}, the "
        "case's currency; convert them before you bid"
        for preset in presets.values()
        if preset.currency != currency
    ]


def _costs(
    study: Study | Day, tenders: list[Tender], risk: float | None, **options: Any
) -> tuple[float, DayLadders]:
    """The risk that was taken, and each lot's rungs at their cost."""
    summary = study.summary()
    stored, terms = summary["settings"], [tender.terms for tender in tenders]
    solving = SolverSettings.among(stored["curve"])
    options |= {"gap": solving.gap, "node_limit": solving.node_limit}
    offers_kw = [offer["offer_kw"] for offer in summary.get("offers", [summary])]
    if (supply := study._supply if isinstance(study, Day) else study.supply) is not None:
        curve = CurveSettings(risk=supply._risk if risk is None else risk)
        with with_workers(Settings.of(curve, **options)) as settings:
            ladder, notes = curve_ladder(study.case, supply, offers_kw[0], tenders[0], settings)
        return curve.risk, DayLadders([ladder], summary.get("pricing"), None, notes)
    assert isinstance(study, Day)
    chosen = DaySettings(**stored["day"] | ({} if risk is None else {"risk": risk}))
    capacity = CapacitySettings.among(stored["capacity"])
    # With expected prices, more than the day has chosen would not pay.
    most_kw = offers_kw if study.expected_profit is None else study._planned_kw.tolist()
    rungs_kw = list(map(Terms.quantities_kw, terms, most_kw))
    has_own_sizes = any(tender.terms.has_other_sizes(tender.lot) for tender in tenders)
    with with_workers(Settings.of(chosen, capacity, seed=summary["seed"], **options)) as settings:
        return chosen.risk, day_ladders(study, rungs_kw, terms, settings, has_own_sizes)


def _terms_of_products(tenders: list[Tender]) -> dict[str, Any]:
    """Each one's under `products`, and beside that those which all share."""
    each = {
        tender.lot.product.name: {
            "direction": tender.lot.product.direction,
            "preset": tender.lot.product.preset,
        }
        | {
            key: getattr(tender.terms, key)
            for key in ("market", "divisible", "adds_up", "step_kw", "minimum_kw")
        }
        for tender in tenders
    }
    first, *others = each.values()
    shared = {key: first[key] for key in first if all(of[key] == first[key] for of in others)}
    return dict.fromkeys(first) | shared | {"products": each}


def _offers(
    tenders: list[Tender],
    found: list[dict[str, Any]],
    ladders: list[Ladder],
    summary: dict[str, Any],
) -> list[dict[str, Any]]:
    lots = [
        tender.lot._replace(minimum_kw=tender.terms.least_kw, step_kw=tender.terms.step_kw)
        for tender in tenders
    ]
    rows = [
        {"awarded_kw": 0.0} | row | {"bid_kw": float(ladder.quantities_kw.max(initial=0))}
        for row, ladder in zip(found, ladders, strict=True)
    ]
    # With one product and nothing to weigh, a plan takes all that it can.
    has_chosen = bool(tenders[0].auction) or len({lot.product.name for lot in lots}) > 1
    offers = []
    for tender, row in zip(tenders, with_reasons(lots, rows, summary), strict=True):
        reason = row["no_bid"]
        if reason == "used elsewhere" and not has_chosen:
            reason = "no reserve"
        elif reason == "does not pay" and not tender.auction:
            reason = "unknown"
        is_short = reason not in ("does not pay", "used elsewhere", "all awarded")
        offers.append(
            tender.lot.labels()
            | {"offer_kw": row["offer_kw"], "bid_kw": row["bid_kw"]}
            | {"shortfall_kw": tender.terms.shortfall_kw(row["offer_kw"]) if is_short else 0.0}
            | {"product": tender.lot.product.name, "no_bid": reason}
        )
    return offers


def _without_bids(tenders: list[Tender], offers: list[dict[str, Any]]) -> list[str]:
    notes = []
    for tender, offer in zip(tenders, offers, strict=True):
        place = f" for {tender.lot}" if tenders[1:] else ""
        if offer["offer_kw"] is None:
            notes.append(f"there is no bid{place}, as the run has no offer")
        elif offer["shortfall_kw"]:
            notes.append(f"there is no bid{place}: {tender.terms.too_small(offer['offer_kw'])}")
    reasons = {offer["no_bid"] for offer in offers}
    if "does not pay" in reasons and None not in reasons:
        notes.append("there is no bid, as none is expected to earn more than it costs")
    return notes


def _outdated_rules(case: Case, summary: dict[str, Any]) -> list[str]:
    """A stored answer keeps its rules, but its bids go to today's market."""
    notes, rules = [], summary.get("rules") or {}
    for product in products_of(case):
        taken = rules["products"][product.name] if "products" in rules else rules
        path = f"products.{product.name}" if case.products else "product"
        notes += [
            f"these offers were made with {path}.{name} = {getattr(product, name) or 0:g} and "
            f"keep that, but {product.preset} now has {value:g} for this plant; run it again"
            for name, value in departures_from_rules(case, product).items()
            if not taken or name not in taken["own_fields"]
        ]
    product = case.product
    # Only those days lack the key that were made before extra power had states of its own.
    has_peaks = product.opposite_share or (product.power_ratio > 1 and not product.sustain_minutes)
    if has_peaks and "offers" in summary and "rules" not in summary:
        notes.append(
            "these offers were made when extra power had to have energy too. They still hold, and "
            "are priced without that demand; run it again for larger ones"
        )
    return notes
