"""From a run or a day to ladders of bids."""

from datetime import UTC, datetime
from typing import Any, Literal

import numpy as np

from vppgen.case.blocks import Lot, lots_of
from vppgen.case.fields import Case, preset_of
from vppgen.case.filling import RULE_FIELDS, departures
from vppgen.case.presets import preset_named
from vppgen.case.timeline import Timeline
from vppgen.errors import Fault, InputError
from vppgen.execution.running import with_workers
from vppgen.files import PathLike
from vppgen.markets import bid_files
from vppgen.markets.bids import Bids
from vppgen.markets.day_ladders import day_ladders
from vppgen.markets.run_ladder import curve_ladder
from vppgen.markets.terms import CLEARED, MINIMUM_KW, STEP_KW, Ladder, Terms
from vppgen.report.words import per_mw_h
from vppgen.settings import CurveSettings, DaySettings, Progress, Settings, SolverSettings
from vppgen.studies.days.answer import Day
from vppgen.studies.folders import finished
from vppgen.studies.study import Study

# A tenth of a cent. Under it a price is the noise of subtracting two costs.
_FREE_PER_MW_H = 1e-3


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
    preset = preset_of(case)
    terms, timeline = Terms.of(preset, step_kw, minimum_kw, market, divisible), Timeline.of(case)
    bid_files.check_format(format, preset, case.currency, sender, zone)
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
        ladders, pricing = [ladder], summary.get("pricing")
    else:
        assert isinstance(study, Day)
        chosen = DaySettings(**stored["day"] | ({} if risk is None else {"risk": risk}))
        with with_workers(Settings.of(chosen, seed=summary["seed"], **options)) as settings:
            ladders, pricing, notes = day_ladders(study, terms, settings)

    lots = lots_of(timeline)
    ladders = [_without_noise(*pair) for pair in zip(lots, ladders, strict=True)]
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
    notes += bid_files.format_warnings(format, preset, sender, zone)
    if format == "reservebid" and not documents:
        notes.append("bids.xml is not written, as it would have no bid")
    notes += _outdated_rules(case, summary.get("rules"))
    start, end = (timeline.edge(step).isoformat() for step in (0, timeline.steps))
    facts: dict[str, Any] = {"format_version": 1}
    facts |= {key: summary[key] for key in ("name", "currency", "reliability", "case_hash", "seed")}
    facts |= {"direction": case.product.direction, "start": start, "end": end}
    facts |= {"preset": case.product.preset, "market": terms.market, "divisible": terms.divisible}
    facts |= {"adds_up": terms.adds_up, "risk": chosen.risk, "pricing": pricing}
    facts |= {"step_kw": terms.step_kw, "minimum_kw": terms.minimum_kw}
    facts["rules"] = summary.get("rules")
    return Bids(
        offer_kw=None if lots[1:] else offers_kw[0],
        shortfall_kw=max(own["shortfall_kw"] for own in offers),
        offers=offers,
        warnings=(*summary["warnings"], *_without_bids(lots, offers, terms), *notes),
        _ladders=list(zip(lots, ladders, strict=True)),
        _terms=facts,
        _format=format,
        _documents=documents,
    )


def _without_noise(lot: Lot, ladder: Ladder) -> Ladder:
    is_free = abs(per_mw_h(1.0, lot.hours) * ladder.prices_per_kw) < _FREE_PER_MW_H
    return ladder._replace(prices_per_kw=np.where(is_free, 0.0, ladder.prices_per_kw))


def _outdated_rules(case: Case, rules: dict[str, Any] | None) -> list[str]:
    """A stored answer keeps its rules, but its bids go to today's market."""
    if case.product.preset is None:
        return []
    own_fields = rules["own_fields"] if rules else ()
    return [
        f"these offers were made with product.{name} = {getattr(case.product, name) or 0:g} and "
        f"keep that, but {case.product.preset} now has {value:g} for this plant; run it again"
        for name, value in departures(case, preset_named(case.product.preset)).items()
        if name in RULE_FIELDS and name not in own_fields
    ]


def _without_bids(lots: list[Lot], offers: list[dict[str, Any]], terms: Terms) -> list[str]:
    notes = []
    for lot, own in zip(lots, offers, strict=True):
        place = f" for {lot.start:%H:%M} to {lot.end:%H:%M}, {lot.direction}" * bool(lots[1:])
        if own["offer_kw"] is None:
            notes.append(f"there is no bid{place}, as the run has no offer")
        elif own["shortfall_kw"]:
            notes.append(f"there is no bid{place}: {terms.too_small(own['offer_kw'])}")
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
        bid_files.Rung(lot.start, lot.end, lot.direction, size_kw, price * 1000 / lot.hours)
        for lot, (quantities_kw, prices) in ladders
        for size_kw, price in zip(
            np.diff(quantities_kw, prepend=0.0).round(9).tolist(), prices.tolist(), strict=True
        )
    ]
    if format == "regelleistung":
        return bid_files.regelleistung_files(rungs, terms.preset, zone)
    if not rungs:
        return {}
    created = datetime.now(UTC)
    return {"bids.xml": bid_files.reserve_bid_xml(rungs, terms.preset, sender, zone, created)}
