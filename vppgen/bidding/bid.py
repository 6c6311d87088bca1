"""`bid`: from a run or a day to bids, and their files."""

from dataclasses import dataclass
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any, Literal

import numpy as np

from vppgen.arrays import DataFrame, Figure, data_frame, on_time_index
from vppgen.bidding.bid_files import regelleistung_files, reserve_bid_xml
from vppgen.bidding.ladder import curve_ladder, day_ladders
from vppgen.bidding.platforms import Rung, check_format, format_warnings
from vppgen.bidding.terms import CLEARED, MINIMUM_KW, STEP_KW, Ladder, Terms
from vppgen.case.blocks import Lot, lots_of
from vppgen.case.fields import Case, preset_of, products_of
from vppgen.case.filling import departures_from_rules
from vppgen.case.past_auctions import results_warnings
from vppgen.case.timeline import Timeline
from vppgen.cells import defused
from vppgen.errors import Fault, InputError
from vppgen.files import PathLike, json_text, listed, staged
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
from vppgen.studies.day import Day
from vppgen.studies.day_prices import without_noise
from vppgen.studies.folders import finished
from vppgen.studies.run import Study

_NUMBERS = ["quantity_kw", "price_per_kw", "price_per_mw_h"]
_COLUMNS = [*_NUMBERS, "start", "end", "direction"]
_PLATFORM_FILES = {"regelleistung": "bids.regelleistung.batch-*.json", "reservebid": "bids.xml"}
_OWN_LEVELS = "bids.levels.csv"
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
        from vppgen.report.decision_charts import ladder_chart, ladders_chart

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
            for kw, price in zip(*(column.tolist() for column in ladder), strict=True)
        ]


def bid(
    study: Study | Day | PathLike,
    *,
    step_kw: float | None = STEP_KW,
    minimum_kw: float | None = MINIMUM_KW,
    market: Literal["cleared", "pay-as-bid"] | None = CLEARED,
    divisible: bool | None = True,
    risk: float | None = None,
    format: Literal["csv", "regelleistung", "reservebid"] = "csv",
    sender: str | None = None,
    zone: str | None = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Bids:
    """The multiples of `step_kw` from `minimum_kw` up to each offer, each with its price.

    `study` is a run, a day or the folder of one, and `risk` is by default its own. The market's
    terms that are not given are the preset's, if the case has one. `format`, `sender` and `zone`
    are for the file that `write` adds for a platform. Nothing is sent.
    """
    study = study if isinstance(study, Study | Day) else finished(study)
    case, summary = study.case, study.summary()
    lots = lots_of(timeline := Timeline.of(case))
    given = step_kw, minimum_kw, market, divisible
    each_terms = [Terms.of(lot, preset_of(case, lot.product), *given) for lot in lots]
    terms, preset = each_terms[0], each_terms[0].preset
    check_format(format, preset, case.currency, sender, zone)
    if format != "csv" and not terms.adds_up:
        raise InputError(
            f"a {format} file cannot say that bids exclude each other; use --divisible"
        )
    if case.market is None:
        message = "is missing, so the offers have no prices; add market.price_per_mwh and run again"
        raise InputError([Fault(message, field="market")])
    stored = summary["settings"]
    solving = SolverSettings.among(stored["curve"])
    options: dict[str, Any] = {"gap": solving.gap, "node_limit": solving.node_limit}
    options |= {"workers": workers, "progress": progress}

    supply = study._supply if isinstance(study, Day) else study.supply
    offers_kw = [offer["offer_kw"] for offer in summary.get("offers", [summary])]
    chosen: CurveSettings | DaySettings
    if supply is not None:
        chosen = CurveSettings(risk=supply._risk if risk is None else risk)
        with with_workers(Settings.of(chosen, **options)) as settings:
            ladder, notes = curve_ladder(case, supply, offers_kw[0], terms, settings)
        ladders, pricing, levels = [ladder], summary.get("pricing"), None
    else:
        assert isinstance(study, Day)
        chosen = DaySettings(**stored["day"] | ({} if risk is None else {"risk": risk}))
        capacity = CapacitySettings.among(stored["capacity"])
        with with_workers(
            Settings.of(chosen, capacity, seed=summary["seed"], **options)
        ) as settings:
            # With expected prices, more than the day has chosen would not pay.
            most_kw = offers_kw if study.expected_profit is None else study._planned_kw.tolist()
            rungs_kw = list(map(Terms.quantities_kw, each_terms, most_kw))
            has_own_sizes = any(map(Terms.has_other_sizes, each_terms, lots))
            ladders, pricing, levels, notes = day_ladders(
                study, rungs_kw, each_terms, settings, has_own_sizes
            )

    ladders = [
        ladder._replace(prices_per_kw=without_noise(ladder.prices_per_kw, lot.hours))
        for lot, ladder in zip(lots, ladders, strict=True)
    ]
    offers: list[dict[str, Any]] = [
        lot.labels()
        | {"offer_kw": offer_kw, "bid_kw": float(ladder.quantities_kw.max(initial=0))}
        | {"shortfall_kw": terms.shortfall_kw(offer_kw)}
        for lot, offer_kw, ladder in zip(lots, offers_kw, ladders, strict=True)
    ]
    documents = _documents(format, list(zip(lots, ladders, strict=True)), terms, sender, zone)
    free = sum(int(np.sum(ladder.prices_per_kw <= 0)) for ladder in ladders)
    if free and terms.market == "pay-as-bid":
        notes.append(
            f"{free:,} bids cost nothing to hold, and paid as bid they would earn nothing: the "
            "prices are costs, to which you add your margin"
        )
    if levels is not None:
        documents[_OWN_LEVELS] = data_frame(
            [row | {"id": defused(row["id"])} for row in levels]
        ).to_csv(index=False)
        notes.append(
            "these sizes are not the day's, so the bids are priced under a plan of their own, in "
            f"{_OWN_LEVELS}; with step_kw and minimum_kw in the case, `day` chooses the best such"
        )
    notes += format_warnings(format, preset, sender, zone) + results_warnings(timeline)
    if format == "reservebid" and not documents:
        notes.append("bids.xml is not written, as it would have no bid")
    notes += _outdated_rules(case, summary)
    start, end = (timeline.edge(step).isoformat() for step in (0, timeline.steps))
    facts: dict[str, Any] = {"format_version": 1}
    facts |= {key: summary[key] for key in ("name", "currency", "reliability", "case_hash", "seed")}
    facts |= {"direction": lots[0].product.direction, "start": start, "end": end}
    facts |= {
        "preset": lots[0].product.preset,
        "market": terms.market,
        "divisible": terms.divisible,
    }
    facts |= {"adds_up": terms.adds_up, "risk": chosen.risk, "pricing": pricing}
    facts |= {"step_kw": terms.step_kw, "minimum_kw": terms.minimum_kw}
    facts["rules"] = summary.get("rules")
    return Bids(
        offer_kw=None if lots[1:] else offers_kw[0],
        shortfall_kw=max(offer["shortfall_kw"] for offer in offers),
        offers=offers,
        warnings=(*summary["warnings"], *_without_bids(lots, offers, terms), *notes),
        _ladders=list(zip(lots, ladders, strict=True)),
        _terms=facts,
        _format=format,
        _documents=documents,
    )


def _outdated_rules(case: Case, summary: dict[str, Any]) -> list[str]:
    """A stored answer keeps its rules, but its bids go to today's market."""
    product, rules = products_of(case)[0], summary.get("rules")
    notes = [
        f"these offers were made with product.{name} = {getattr(product, name) or 0:g} and "
        f"keep that, but {product.preset} now has {value:g} for this plant; run it again"
        for name, value in departures_from_rules(case, product).items()
        if not rules or name not in rules["own_fields"]
    ]
    # Only those days lack the key that were made before extra power had states of its own.
    has_peaks = product.opposite_share or (product.power_ratio > 1 and not product.sustain_minutes)
    if has_peaks and "offers" in summary and "rules" not in summary:
        notes.append(
            "these offers were made when extra power had to have energy too. They still hold, and "
            "are priced without that demand; run it again for larger ones"
        )
    return notes


def _without_bids(lots: list[Lot], offers: list[dict[str, Any]], terms: Terms) -> list[str]:
    notes = []
    for lot, offer in zip(lots, offers, strict=True):
        place = f" for {lot.start:%H:%M} to {lot.end:%H:%M}, {lot.direction}" if lots[1:] else ""
        if offer["offer_kw"] is None:
            notes.append(f"there is no bid{place}, as the run has no offer")
        elif offer["shortfall_kw"]:
            notes.append(f"there is no bid{place}: {terms.too_small(offer['offer_kw'])}")
    return notes


def _documents(
    format: str,
    ladders: list[tuple[Lot, Ladder]],
    terms: Terms,
    sender: str | None,
    zone: str | None,
) -> dict[str, str]:
    """The platform's files, by name."""
    if format == "csv" or terms.preset is None:
        return {}
    rungs = [
        Rung(lot.start, lot.end, lot.direction, size_kw, price * 1000 / lot.hours)
        for lot, (quantities_kw, prices) in ladders
        for size_kw, price in zip(
            np.diff(quantities_kw, prepend=0.0).round(9).tolist(), prices.tolist(), strict=True
        )
    ]
    if format == "regelleistung":
        return regelleistung_files(rungs, terms.preset, zone)
    if not rungs:
        return {}
    created = datetime.now(UTC)
    return {"bids.xml": reserve_bid_xml(rungs, terms.preset, sender, zone, created)}
