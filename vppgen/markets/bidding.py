"""From a run to a ladder of bids."""

import json
import math
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import numpy as np

from vppgen.arrays import DataFrame, Figure, Floats, data_frame
from vppgen.case.timeline import Timeline
from vppgen.errors import InputError
from vppgen.execution.running import with_workers
from vppgen.files import UNFINISHED, PathLike
from vppgen.markets.real_costs import real_costs
from vppgen.model.plant import compile_plant
from vppgen.report.results import Result, write_table
from vppgen.report.words import kilowatts
from vppgen.settings import CurveSettings, Progress, Settings, SolverSettings
from vppgen.settings.checks import MARKET, QUANTITY, Number
from vppgen.solvers.answers import ABSOLUTE_GAP
from vppgen.studies.curve import quantile_by_column
from vppgen.studies.study import Study, load_study

_MOST_RUNGS = 100_000
_ROUNDING_KW = 1e-9
_TRIED_SAMPLES = 20
_COLUMNS = ["quantity_kw", "price_per_kw", "price_per_mw_h"]


@dataclass(frozen=True, kw_only=True, eq=False)
class Bids(Result):
    """The answer of `bid`."""

    offer_kw: float | None
    shortfall_kw: float
    """How far the offer is under the least that can be bid."""
    warnings: tuple[str, ...]
    _rows: Floats = field(repr=False)
    _terms: dict[str, Any] = field(repr=False)

    @property
    def table(self) -> DataFrame:
        """One row per rung, with its cumulative quantity."""
        return data_frame(self._rows, columns=_COLUMNS)

    def summary(self) -> dict[str, Any]:
        rows = [dict(zip(_COLUMNS, row, strict=True)) for row in self._rows.tolist()]
        found = {"offer_kw": self.offer_kw, "shortfall_kw": self.shortfall_kw, "bids": rows}
        return self._terms | found | {"warnings": list(self.warnings)}

    def plot(self) -> Figure:
        from vppgen.report.decision_charts import ladder_chart

        return ladder_chart(self._rows[:, 0], self._rows[:, 1], self._terms["currency"])

    def write(self, folder: PathLike) -> list[Path]:
        """Write `bids.csv` and `bids.json`."""
        return write_table(folder, "bids", self.table, self.summary())


def bid(
    study: Study | PathLike,
    *,
    step_kw: float = 1.0,
    minimum_kw: float = 0.0,
    market: Literal["cleared", "pay-as-bid"] = "cleared",
    divisible: bool = True,
    risk: float | None = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Bids:
    """The multiples of `step_kw` from `minimum_kw` up to the offer, each with its price.

    `study` is a run or its folder. `risk` is by default the run's.
    """
    Number(1e-6, 1e12)("step-kw", step_kw)
    QUANTITY("minimum-kw", minimum_kw)
    MARKET("market", market)
    study = study if isinstance(study, Study) else _finished(Path(study))
    supply, offer_kw, case = study.supply, study.capacity.offer_kw, study.case
    curve = CurveSettings(risk=supply._risk if risk is None else risk)
    summary = study.summary()
    warnings = list(summary["warnings"])

    first = max(1, math.ceil(minimum_kw / step_kw - _ROUNDING_KW))
    last = math.floor((offer_kw or 0.0) / step_kw + _ROUNDING_KW)
    if last - first >= _MOST_RUNGS:
        raise InputError(
            f"a step of {step_kw:g} kW gives over {_MOST_RUNGS:,} bids; use a larger one"
        )
    quantities_kw = np.round(np.arange(first, max(last + 1, first)) * float(step_kw), 9)
    quantities_kw = quantities_kw[quantities_kw <= (offer_kw or 0.0)]
    shortfall_kw = 0.0 if len(quantities_kw) else first * step_kw - (offer_kw or 0.0)
    if offer_kw is None:
        warnings.append("there is no bid, as the run has no offer")
    elif not len(quantities_kw):
        warnings.append(_too_small(offer_kw, first * step_kw, minimum_kw))

    priced_kw = quantities_kw[quantities_kw <= supply.quantities_kw[-1] + _ROUNDING_KW]
    of_run = SolverSettings.among(summary["settings"]["curve"])
    settings = Settings.of(
        curve, gap=of_run.gap, node_limit=of_run.node_limit, workers=workers, progress=progress
    )
    with with_workers(settings) as settings:
        prices = _prices(study, priced_kw, market, divisible, settings)
    rows = np.column_stack([priced_kw, prices, prices * 1000 / case.product.duration_hours])
    rows = rows[np.isfinite(prices)]
    if len(rows) < len(quantities_kw):
        why = "the curve ends there; run again with a higher --max-quantity"
        if len(rows) < len(priced_kw):
            why = f"over {1 - curve.risk:.3g} of the outcomes cannot hold more; lower --risk"
            is_too_safe = curve.risk > case.product.reliability
            why += " to the reliability" if is_too_safe else ", or run more --steps"
        warnings.append(f"no bid goes past {rows[-1, 0] if len(rows) else 0:g} kW, as {why}")

    timeline = Timeline.of(case)
    start, end = (timeline.edge(step).isoformat() for step in (0, timeline.steps))
    terms: dict[str, Any] = {"format_version": 1}
    terms |= {key: summary[key] for key in ("name", "currency", "reliability", "case_hash", "seed")}
    terms |= {"direction": case.product.direction, "start": start, "end": end}
    terms |= {"market": market, "divisible": divisible, "risk": curve.risk}
    terms |= {"step_kw": step_kw, "minimum_kw": minimum_kw}
    return Bids(
        offer_kw=offer_kw,
        shortfall_kw=shortfall_kw,
        warnings=tuple(warnings),
        _rows=rows,
        _terms=terms,
    )


def _too_small(offer_kw: float, least_kw: float, minimum_kw: float) -> str:
    least = "the minimum" if math.isclose(least_kw, minimum_kw) else "the first possible bid"
    pool = (
        f"; it would take about {math.ceil(least_kw / offer_kw):,} such plants" if offer_kw else ""
    )
    return (
        f"there is no bid: the offer of {kilowatts(offer_kw, down=True)} is "
        f"{kilowatts(least_kw - offer_kw)} under {least} of {least_kw:,g} kW{pool}"
    )


def _prices(
    study: Study, quantities_kw: Floats, market: str, divisible: bool, settings: Settings
) -> Floats:
    """Whichever rungs are taken, they earn what real schedules cost in the share `risk`."""
    supply, plant, risk = study.supply, compile_plant(study.case), settings.curve.risk
    if not len(quantities_kw):
        return quantities_kw
    above = np.searchsorted(supply.quantities_kw, quantities_kw - _ROUNDING_KW)
    ladder_cost = np.nanmax([0.0, *supply.table.total_cost_mean[: above[-1] + 1]])
    room = settings.solving.gap * float(ladder_cost)
    if market == "cleared":
        prices = quantile_by_column(supply.prices_per_kw, risk)[above]
        # Marginal prices cover a convex cost. Most plants' cost is near enough to that.
        if plant.program.integer.any():
            some = supply._samples[:_TRIED_SAMPLES]
            real, relaxed = real_costs(plant, some, quantities_kw, room, settings)
            if (real > relaxed + 2 * room + ABSOLUTE_GAP).any():
                real, _ = real_costs(plant, supply._samples, quantities_kw, room, settings)
                prices = np.maximum(prices, quantile_by_column(real, risk) / quantities_kw)
        return np.maximum.accumulate(prices) if divisible else prices

    if len(supply.costs) * len(quantities_kw) > 10**8:
        raise InputError("there are too many bids for pay-as-bid prices; use a larger step")
    costs = real_costs(plant, supply._samples, quantities_kw, room, settings)[0].clip(min=0)
    needed = quantile_by_column(costs, risk)
    if not divisible:
        return needed / quantities_kw
    rungs_kw, is_held = np.diff(quantities_kw, prepend=0.0), np.isfinite(costs)
    rises = np.where(is_held, np.diff(np.where(is_held, costs, 0.0), prepend=0.0), np.inf)
    prices, earned = quantile_by_column(rises, risk) / rungs_kw, 0.0
    for at in np.flatnonzero(np.isfinite(prices)):
        # A market takes the cheapest rungs first, so none may undercut the one below it. And
        # samples may leap at different rungs, too few at each to show in its own quantile.
        covering = (needed[at] - earned) / rungs_kw[at]
        prices[at] = max(prices[max(at - 1, 0) : at + 1].max(), covering)
        earned += prices[at] * rungs_kw[at]
    return prices


def _finished(folder: Path) -> Study:
    if not folder.is_dir():
        return load_study(folder)
    if unfinished := sorted((folder / UNFINISHED).glob("run-*")):
        raise InputError(
            "holds an unfinished run, so any results in it are older. Give the same `vppgen run` "
            f"again to finish it, or delete {unfinished[0]}",
            str(folder),
        )
    for name in ("results.h5", "summary.json"):
        if not (folder / name).is_file():
            raise InputError(f"holds no finished run: it has no {name}", str(folder))
    study = load_study(folder)
    stored = study.summary()
    with suppress(ValueError, KeyError, TypeError):
        stated = json.loads((folder / "summary.json").read_bytes())
        if all(stated[key] == stored[key] for key in ("case_hash", "seed", "offer_kw")):
            return study
    raise InputError("holds no finished run: summary.json does not match results.h5", str(folder))
