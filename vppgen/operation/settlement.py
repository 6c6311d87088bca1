"""What a day's energy earned and cost, and how much of each award was not available."""

from typing import NamedTuple

import numpy as np

from vppgen.arrays import Floats
from vppgen.case.products import ReservePrices
from vppgen.model.device_groups import MWH_PER_KWH
from vppgen.operation.calls import Calls
from vppgen.operation.duties import Duties
from vppgen.operation.equations import MARKET_COSTS, Equations
from vppgen.program.program import Role


class StepMeans(NamedTuple):
    """Indexed [step, device], but for the baseline."""

    out_kw: Floats
    in_kw: Floats
    levels: Floats
    """At each step's end."""
    baseline_kw: Floats


def energy_and_device_costs(equations: Equations, means: StepMeans) -> tuple[float, float]:
    """The cost problem's own terms, on what the devices did. The market sees the baseline."""
    plant, parameters, x = equations.plant, equations.parameters, equations.idle_x.copy()
    program = plant.program
    for columns, values in (
        (equations.out_columns, means.out_kw),
        (equations.in_columns, means.in_kw),
        (equations.level_columns, means.levels),
        (plant.export_kw[0, 0, :, 0], means.baseline_kw),
    ):
        x[columns[columns >= 0]] = values[columns >= 0]
    # Withdrawals and discomfort take the least values that their rows allow.
    rows = np.flatnonzero(program.row_roles == Role.ACCOUNTING)
    measures = np.flatnonzero(program.column_roles == Role.ACCOUNTING)
    matrix = program.matrix[rows]
    left, entries = program.rhs.at(parameters)[rows] - matrix @ x, matrix[:, measures].tocoo()
    x[measures] = program.lower.at(parameters)[measures]
    np.maximum.at(x, measures[entries.col], left[entries.row] / entries.data)
    costs = {name: float(part.at(parameters) @ x) for name, part in plant.cost_parts.items()}
    of_market = sum(costs.pop(name, 0.0) for name in MARKET_COSTS)
    return of_market, sum(costs.values())


def activation_revenue(
    equations: Equations, duties: Duties, calls: Calls, missed_kw: Floats
) -> float:
    """What was missed is shared among the products by their calls, or with none by their awards."""
    plant, revenue = equations.plant, 0.0
    paid = [(at, terms) for at, terms in enumerate(duties.terms) if terms.energy_pay != "unpaid"]
    if not paid:
        return revenue
    timeline, delivered_kw = plant.period.timeline, calls.called_kw.copy()
    short = np.flatnonzero(missed_kw)
    weights = np.abs(calls.called_kw[short])
    sold_kw = duties.sold_kw.sum(axis=1)[calls.steps[short]]
    weights = np.where(weights.any(axis=1, keepdims=True), weights, sold_kw)
    totals = weights.sum(axis=1, keepdims=True)
    delivered_kw[short] -= missed_kw[short, None] * weights / np.where(totals > 0, totals, 1.0)

    day_ahead = np.zeros(timeline.steps)
    if energy := plant.cost_parts.get("energy"):
        per_kw = energy.at(equations.parameters)[plant.export_kw[0, 0, :, 0]]
        day_ahead = -per_kw / (MWH_PER_KWH * equations.hours)
    for at, terms in paid:
        for way, sign, better in (("up", 1, np.maximum), ("down", -1, np.minimum)):
            given = terms.activation_price_per_mwh
            series = getattr(given, way) if isinstance(given, ReservePrices) else given
            price = day_ahead if series is None else np.array(timeline.values(series))
            if terms.energy_pay == "no worse than day-ahead":
                price = better(price, day_ahead)
            kwh = (sign * delivered_kw[:, at]).clip(min=0) * calls.seconds / 3600
            revenue += sign * MWH_PER_KWH * float(kwh @ price[calls.steps])
    return revenue


def unavailable_shares(
    equations: Equations, duties: Duties, calls: Calls, awarded_kw: Floats
) -> tuple[Floats, Floats]:
    """Of each lot's amount × time; and for each moment, the largest share of any award."""
    moments, plant = calls.moments[calls.first :], equations.plant
    missing = {way: moments[f"missing_{way}"] for way in ("up", "down")}
    missing["symmetric"] = np.maximum(missing["up"], missing["down"])
    managed = {duties.products[at].name for at in duties.rules}
    by_lot, by_moment = np.zeros(len(awarded_kw)), np.zeros(len(moments))
    for at, lot in enumerate(plant.lots):
        if awarded_kw[at] > 0:
            span = slice(*np.searchsorted(calls.steps, [lot.steps.start, lot.steps.stop]))
            shares = missing[lot.direction][span]
            if lot.product.name in managed:
                shares = np.maximum(shares, moments["is_alert"][span])
            by_lot[at] = np.average(shares, weights=calls.seconds[span])
            by_moment[span] = np.maximum(by_moment[span], shares)
    return by_lot, by_moment
