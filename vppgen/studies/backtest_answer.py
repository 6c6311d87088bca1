"""What the days of a backtest add up to."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from vppgen.arrays import DataFrame, Figure, Floats, Ints, data_frame, on_time_index
from vppgen.case.blocks import Lot, lots_of
from vppgen.case.dated import HOUR_S, Dated, date_of, with_gaps
from vppgen.case.fields import Case
from vppgen.case.timeline import Timeline
from vppgen.estimators.quantiles import TIE, is_consistent, least_share
from vppgen.files import PathLike, json_text, listed, staged
from vppgen.report.backtest_words import verdict
from vppgen.runtime.samples import Solved
from vppgen.studies.backtest_days import DayOutcome
from vppgen.studies.delivery import foresight_worth

# Energinet admits bids that rest on a forecast after three months in which they held for 90% of
# the time.
_DANISH_DAYS, _DANISH_SHARE = 89, 0.9


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Backtest(Solved):
    """The answer of `backtest`."""

    _KEYS = (
        "rows",
        "periods",
        "failures",
        "reliability",
        "required_reliability",
        "consistent",
        "share_of_time",
        "passes_danish_test",
        "offered_share",
        "levels",
        "skipped_days",
        "skipped_because",
        "rolling",
        "revenue",
    )

    case: Case
    rows: list[dict[str, Any]]
    periods: int
    """Those with an offer above 0."""
    failures: int
    reliability: float | None
    """The share of `periods` in which the offer held throughout; None if there are none."""
    share_of_time: float | None
    """The share of their steps in which it held."""
    offered_share: float | None
    """All offers, over all that was available."""
    levels: list[dict[str, Any]]
    """The same for offers at other reliabilities, with 95% intervals. A day is one trial."""
    skipped_because: dict[str, str]
    rolling: dict[str, Any] | None
    """What foresight was worth, if the days were decided step by step."""
    revenue: dict[str, Any] | None
    _steps_held: list[list[bool]]
    _days: Ints
    """Of each row. A market's day may run past the user's midnight."""
    _provenance: dict[str, Any]

    @property
    def required_reliability(self) -> float:
        return self.case.product.reliability

    @property
    def consistent(self) -> bool:
        """False if the required reliability would give this many failures in under 5% of tries."""
        is_offered = np.array([row["offer_kw"] > 0 for row in self.rows])
        days, fewest, _ = _in_days(self._days[is_offered], self.failures)
        return is_consistent(days, fewest, self.required_reliability)

    @property
    def passes_danish_test(self) -> bool | None:
        """None with under three months, or no offer."""
        if len(set(self._days)) < _DANISH_DAYS or self.share_of_time is None:
            return None
        return self.share_of_time >= _DANISH_SHARE - 1e-12

    @property
    def skipped_days(self) -> list[str]:
        return list(self.skipped_because)

    @property
    def table(self) -> DataFrame:
        """One row per block and direction of each day that could be used."""
        return data_frame(self.rows)

    @property
    def by_time(self) -> DataFrame:
        """`table`, indexed by each block's start."""
        return on_time_index(self.table, "start", Timeline.of(self.case).local)

    def summary(self) -> dict[str, Any]:
        return self._provenance | super().summary()

    def _gist(self) -> str:
        return f"{self.case.name!r}: {verdict(self.summary())[0].removesuffix('.')}"

    def _lead(self) -> str:
        return " ".join(verdict(self.summary()))

    def plot(self) -> Figure:
        """The offers against what was there, through time."""
        from vppgen.report.backtest import offers_chart

        return offers_chart(self.rows)

    def write(self, folder: PathLike) -> list[Path]:
        """Write `backtest.csv`, `backtest.json` and `backtest.html`."""
        from vppgen.report.backtest import backtest_html

        summary = self.summary()
        with staged(folder) as scratch:
            self.table.to_csv(scratch / "backtest.csv", index=False)
            (scratch / "backtest.json").write_text(json_text(summary), encoding="utf-8")
            page = backtest_html(self.case, summary, self._steps_held)
            (scratch / "backtest.html").write_text(page, encoding="utf-8")
            return listed(scratch, folder)


def answer_from(
    case: Case,
    found: Mapping[int, DayOutcome],
    reliabilities: Sequence[float],
    rolling: bool,
    prices: Mapping[str, tuple[Dated, str]] | None,
    origin: dict[str, Any],
) -> Backtest:
    """`found` is by day. The first of the reliabilities is the case's."""
    lots = [lot for outcome in found.values() for lot in outcome.lots]
    days = np.array([day for day, outcome in found.items() for _ in outcome.lots])
    offers_kw = np.array([lot.offers_kw for lot in lots])
    available_kw, foreseen_kw = np.array([lot.delivered[:2] for lot in lots]).T
    offered_steps = [held for lot in lots if lot.offers_kw[0] for held in lot.delivered.steps_held]
    levels = [
        _level(promised, level_kw, available_kw, days)
        for promised, level_kw in zip(reliabilities, offers_kw.T, strict=True)
    ]
    offer_kw, warnings = offers_kw[:, 0], []
    rows: list[dict[str, Any]] = []
    for day, (labels, (lot_kw, *_), delivered, is_extrapolated) in zip(days, lots, strict=True):
        row: dict[str, Any] = {
            "start": labels["start"],
            "direction": labels["direction"],
            "offer_kw": lot_kw,
            "available_kw": delivered.available_kw,
            "held": lot_kw <= delivered.available_kw + TIE,
            "share_of_time": float(np.mean(delivered.steps_held)),
            "past_days": found[day].past_days,
            "extrapolated": is_extrapolated,
            "end": labels["end"],
        }
        if "product" in labels:
            row["product"] = labels["product"]
        if rolling:
            row["with_foresight_kw"] = delivered.foreseen_kw
        if prices:
            row["price_per_mw_h"] = _price(prices[labels["direction"]][0], labels)
        rows.append(row)
    revenue = None
    if prices:
        columns = " and ".join(dict.fromkeys(column for _, column in prices.values()))
        lot = lots_of(Timeline.of(case))[0]
        for row in rows:
            row["bid_kw"] = lot.whole_kw(row["offer_kw"])
        revenue = {"currency": case.currency, "column": columns} | _revenue(rows, days, lot)
    if revenue and (unpriced := revenue["days_without_price"]):
        warnings.append(
            f"the revenue leaves out {unpriced:,} days for which the results have no price"
        )
    worth = foresight_worth(foreseen_kw, available_kw, offer_kw > foreseen_kw + TIE)
    return Backtest(
        case=case,
        rows=rows,
        **{key: levels[0][key] for key in ("periods", "failures", "reliability", "offered_share")},
        share_of_time=float(np.mean(offered_steps)) if offered_steps else None,
        levels=sorted(levels, key=lambda level: level["promised"]),
        skipped_because={
            date_of(day).isoformat(): outcome.skipped_because
            for day, outcome in found.items()
            if outcome.skipped_because
        },
        rolling=worth if rolling else None,
        revenue=revenue,
        warnings=tuple(warnings),
        _steps_held=[lot.delivered.steps_held for lot in lots],
        _days=days,
        _provenance=origin,
    )


def _level(promised: float, offers_kw: Floats, available_kw: Floats, days: Ints) -> dict[str, Any]:
    periods, failures = int(np.sum(offers_kw > 0)), int(np.sum(offers_kw > available_kw + TIE))
    trials, fewest, most = _in_days(days[offers_kw > 0], failures)
    return {
        "promised": promised,
        "periods": periods,
        "failures": failures,
        "reliability": 1 - failures / periods if periods else None,
        "lower_bound": float(least_share(trials, most, 0.975)),
        "upper_bound": 1 - float(least_share(trials, trials - fewest, 0.975)),
        "offered_share": float(offers_kw.sum() / available_kw.sum())
        if available_kw.any()
        else None,
    }


def _in_days(day_of_period: Ints, failures: int) -> tuple[int, int, int]:
    """The days, and the same share of failures among them, rounded down and up. The periods of a
    day share its weather, so they are no trials of their own."""
    days, periods = len(set(day_of_period)), max(len(day_of_period), 1)
    return days, failures * days // periods, -(-failures * days // periods)


def _span_s(row: Mapping[str, Any]) -> tuple[float, float]:
    """Its start and its length."""
    start_s, end_s = (datetime.fromisoformat(row[key]).timestamp() for key in ("start", "end"))
    return start_s, end_s - start_s


def _price(series: Dated, row: Mapping[str, Any]) -> float | None:
    start_s, length_s = _span_s(row)
    return with_gaps(series.means(np.array([start_s]), 1, length_s)[0])[0]


def _revenue(rows: Sequence[Mapping[str, Any]], days: Ints, terms: Lot) -> dict[str, Any]:
    """Of whole bids, as a price taker. A bid that fails earns nothing, and costs no penalty."""
    earned, hindsight, unpriced = 0.0, 0.0, set()
    for row, day in zip(rows, days, strict=True):
        if row["price_per_mw_h"] is None:
            unpriced.add(day)
            continue
        per_kw = row["price_per_mw_h"] * _span_s(row)[1] / HOUR_S / 1000
        if row["bid_kw"] <= row["available_kw"] + TIE:
            earned += per_kw * row["bid_kw"]
        # The solver's noise must not cost hindsight a step that the offer has.
        hindsight += max(per_kw, 0) * terms.whole_kw(
            row["available_kw"] + (TIE if terms.step_kw else 0)
        )
    return {
        "earned": earned,
        "hindsight": hindsight,
        "share": earned / hindsight if hindsight else None,
        "days_without_price": len(unpriced),
        "minimum_kw": terms.minimum_kw or None,
        "step_kw": terms.step_kw or None,
    }
