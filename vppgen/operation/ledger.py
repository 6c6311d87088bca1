"""The accounts of a simulation, day by day."""

from collections import defaultdict
from datetime import date
from typing import Any

import numpy as np

from vppgen.case.dated import date_of, on_the_clock
from vppgen.case.fields import DEVICE_TABLES, Case
from vppgen.case.timeline import Timeline
from vppgen.errors import InputError, some_of
from vppgen.operation.days import TradedDay
from vppgen.operation.delivery import Hour, Operated
from vppgen.operation.simulation import Simulation, Trace
from vppgen.operation.trading import Outcomes
from vppgen.readers.state import state_table
from vppgen.solvers.statistics import Statistics

_REVENUES = "capacity_revenue", "energy_revenue", "activation_revenue"
_COSTS = "device_cost", "penalties"
_COMPARED = "hindsight_profit", "energy_alone_profit"
_ENERGIES = "called_kwh", "missed_kwh", "traded_kwh"
_POWERS = "p_nom_kw", "p_max_kw", "p_charge_kw", "p_discharge_kw"
_NO_RESULT = "`results` have no price for some blocks, so the bids for those lost"
_NO_MEAN = "hindsight is paid the highest price that won, as no mean price is known"
_NO_PRICE = "the case has no price for reserve, so every bid wins and is paid nothing"
# A day's further warnings are seldom of another kind.
_MOST_WARNINGS = 12


class Ledger:
    def __init__(self) -> None:
        self._rows, self._awards = list[dict[str, Any]](), list[dict[str, Any]]()
        self._days_of_warning = defaultdict[str, list[date]](list)
        self._skipped: dict[str, str] = {}
        self._prices, self._gained_kwh = list[float](), list[tuple[float, float]]()
        self._worst: Hour | None = None
        self._levels: dict[str, float] = {}
        self._statistics, self._has_results = Statistics(), False

    def skip(self, day: int, reason: str) -> None:
        self._skipped[date_of(day).isoformat()] = reason
        self._days_of_warning[f"skipped, as {reason.partition(', with ')[0]}"].append(date_of(day))

    def enter(self, day: int, found: TradedDay, operated: Operated) -> None:
        plant, traded, outcomes = found.plant, found.traded, Outcomes.of(found.plant)
        awarded_kw, factors = (
            traded.dispatch.awarded_kw,
            [lot.product.penalty_factor for lot in plant.lots],
        )
        self._awards += [
            {"product": lot.product.name}
            | lot.labels()
            | {"awarded_kw": float(awarded_kw[at])}
            | {"price_per_mw_h": float(1000 * traded.pay[at] / awarded_kw[at] / lot.hours)}
            | {"available_share": 1 - float(operated.unavailable_share[at])}
            for at, lot in enumerate(plant.lots)
            if awarded_kw[at]
        ]
        capacity_kwh = sum(battery.capacity_kwh for battery in plant.case.batteries)
        self._rows.append(
            {"date": date_of(day).isoformat(), "profit": 0.0}
            | {"capacity_revenue": float(traded.pay.sum())}
            | {key: getattr(operated, key) for key in (*_REVENUES[1:], "device_cost")}
            | {"penalties": float(traded.pay * factors @ operated.unavailable_share)}
            | {key: getattr(traded, key) for key in _COMPARED}
            | {key: getattr(operated, key) for key in _ENERGIES}
            | {"available_share": _share(operated.available_s, operated.awarded_s)}
            | {"cycles": operated.discharged_kwh / capacity_kwh if capacity_kwh else None}
            | {"stored_kwh": operated.stored_kwh[1]}
            | {"awarded_s": operated.awarded_s, "gap_s": operated.gap_s}
        )
        self._prices.append(float(np.mean(_real_prices(found))))
        planned_kwh = sum(
            row.capacity_kwh
            * (row.reachable_soc(plant.case.product.duration_hours) - row.soc_initial)
            for row in plant.case.batteries
        )
        self._gained_kwh.append((operated.stored_kwh[1] - operated.stored_kwh[0], planned_kwh))
        if self._worst is None or operated.worst_hour.score > self._worst.score:
            self._worst = operated.worst_hour
        self._levels = dict(zip(operated.carried.keys, operated.carried.levels, strict=True))
        self._statistics += traded.dispatch.statistics
        self._has_results |= not np.isnan(outcomes.highest).all()
        doubts = {
            _NO_RESULT: np.isnan(outcomes.highest).any(),
            _NO_MEAN: outcomes.lacks_mean,
            _NO_PRICE: np.isinf(outcomes.highest).any(),
            "the schedule could not hold all awards": traded.dispatch.shortfall_kw.max() > 1e-3,
        }
        for text in (*traded.warnings, *(text for text, applies in doubts.items() if applies)):
            self._days_of_warning[text].append(date_of(day))

    def closed(
        self, case: Case, facts: dict[str, Any], warnings: list[str], trace: Trace | None
    ) -> Simulation:
        if not (rows := self._rows):
            reasons = [f"{day}: {reason}" for day, reason in self._skipped.items()]
            raise InputError(f"none of these days can be used. {some_of(dict.fromkeys(reasons))}")
        if not self._has_results:
            raise InputError(
                "`results` have no price for any of these days, so no bid can be cleared"
            )
        per_kwh = float(np.mean(self._prices)) / 1000
        for row, (real_kwh, planned_kwh) in zip(rows, self._gained_kwh, strict=True):
            row["energy_revenue"] += per_kwh * real_kwh
            row["profit"] = sum(row[key] for key in _REVENUES) - sum(row[key] for key in _COSTS)
            row |= {key: row[key] + per_kwh * planned_kwh for key in _COMPARED}
        summed = "profit", *_REVENUES, *_COSTS, *_COMPARED, *_ENERGIES, "gap_s"
        totals: dict[str, Any] = {key: sum(row[key] for row in rows) for key in summed}
        available_s = sum((row["available_share"] or 0.0) * row["awarded_s"] for row in rows)
        totals["available_share"] = _share(available_s, sum(row["awarded_s"] for row in rows))
        totals["cycles"] = sum(row["cycles"] for row in rows) if case.batteries else None
        totals |= {"days": len(rows), "skipped_because": self._skipped}
        totals |= {"power_kw": _power_kw(case), "worst_hour": self._worst_hour(case)}
        return Simulation(
            case=case,
            end_state=state_table(case, self._levels),
            warnings=(*warnings, *self._warnings()),
            statistics=self._statistics,
            _facts=facts | totals,
            _rows=rows,
            _awards=self._awards,
            _trace=trace,
        )

    def _warnings(self) -> list[str]:
        by_count = sorted(self._days_of_warning.items(), key=lambda item: -len(item[1]))
        count = len(self._rows) + len(self._skipped)
        found = [
            text if len(days) == count else f"on {some_of(days)}: {text}"
            for text, days in by_count[:_MOST_WARNINGS]
        ]
        more = len(by_count) - len(found)
        return found + [
            f"{more:,} rarer warnings of single days are left out; `day` shows them"
        ] * (more > 0)

    def _worst_hour(self, case: Case) -> dict[str, Any] | None:
        if (hour := self._worst) is None or not any(hour.score):
            return None
        found: dict[str, Any] = {
            "start": on_the_clock(hour.start_s, Timeline.of(case).local).isoformat()
        }
        found |= dict(
            zip(("missed_kwh", "unavailable_s", "called_kwh"), map(float, hour.score), strict=True)
        )
        curves = ("baseline_kw", "called_kw", "export_kw", "stored_kwh")
        found["minutes"] = ((hour.times_s - hour.start_s) / 60).round(3).tolist()
        return found | {key: getattr(hour, key).round(3).tolist() for key in curves}


def _share(part: float, whole: float) -> float | None:
    return min(part / whole, 1.0) if whole else None


def _real_prices(day: TradedDay) -> np.ndarray:
    """Per MWh, by step."""
    plant = day.plant
    if (costs := plant.cost_parts.get("energy")) is None:
        return np.zeros(1)
    per_kw = costs[plant.export_kw[0, 0, :, 0]].at(plant.parameters(day.actual)[0])
    return -1000 * per_kw / plant.period.hours


def _power_kw(case: Case) -> float:
    """Of all devices together, each by the larger of its two ways."""
    rows = (row for table in DEVICE_TABLES for row in getattr(case, table))
    return sum(max(getattr(row, name, None) or 0.0 for name in _POWERS) for row in rows)
