"""From offers to ladders of bids: the rungs that a market's terms allow, and their prices.

One lot is priced on its supply curve, by the market's rule. A day's rungs are priced together, so
that all of them, each paid its own price, earn what holding them costs.
"""

import math
from typing import Any

import numpy as np

from vppgen.arrays import Floats
from vppgen.bidding.terms import ROUNDING_KW, Ladder, Terms
from vppgen.case.aggregation import sub_pools
from vppgen.case.blocks import lots_of
from vppgen.case.fields import DEVICE_TABLES, Case
from vppgen.case.timeline import Timeline
from vppgen.errors import InputError
from vppgen.model.plant import Plant, compile_plant
from vppgen.runtime.preparation import built_in_session, prepared_route
from vppgen.runtime.samples import SampleSolver
from vppgen.settings import Settings
from vppgen.solvers.answers import ABSOLUTE_GAP, Session
from vppgen.studies.curve import SupplyCurve, quantile_by_column
from vppgen.studies.day import Day
from vppgen.studies.day_prices import (
    SubPoolCosts,
    has_errors,
    path_points,
    rising_prices,
    sharing_path,
)
from vppgen.studies.pricing import priced_answer
from vppgen.uncertainty.samples import Samples

_FEW_BINARIES = 100
_TRIED_SAMPLES = 20
_MOST_RUNGS_ON_THE_PATH = 20
# In devices times steps: what is checked whole, and what can be checked at all.
_SMALL, _LARGE = 10_000, 30_000
# For the solver's gap, and for real schedules that are not the cheapest.
_MARGIN = 0.01


def real_costs(
    plant: Plant, samples: Samples, quantities_kw: Floats, room: float, settings: Settings
) -> tuple[Floats, Floats]:
    """Of each rising quantity, over the cost with no reserve: at most, and in the relaxation.
    Both are indexed [sample, quantity], and infinite where it cannot be held.

    The relaxation can be much cheaper: at a negative price its batteries burn energy.
    Most of a cost is there without any reserve, so the gap is an amount of money: `room`.
    """
    _, first, copy_of = np.unique(samples.as_rows(), axis=0, return_index=True, return_inverse=True)
    pilot_kw = np.linspace(0.0, quantities_kw[-1], 4).tolist()
    solves = 3 * len(first) * len(quantities_kw)
    route = prepared_route(plant, "cost", settings, solves, len(first), pilot_kw)
    # A dear schedule with no reserve would make the reserve look cheap.
    idle_room = 0.0 if plant.program.integer.sum() <= _FEW_BINARIES else room
    with SampleSolver(plant, route, settings, _extra_costs, "real costs", len(first)) as solver:
        found = solver(samples[first], quantities_kw, room, idle_room)
    real, relaxed = found[copy_of.ravel()].swapaxes(0, 1)
    # A schedule that holds more holds less as well.
    return np.minimum.accumulate(real[:, ::-1], axis=1)[:, ::-1], relaxed


def _extra_costs(
    session: Session, _: int, quantities_kw: Floats, room: float, idle_room: float
) -> Floats:
    found, idle = np.full((2, len(quantities_kw)), np.inf), _costs(session, 0.0, idle_room)
    for at, quantity_kw in enumerate(quantities_kw):
        if idle is None or (held := _costs(session, quantity_kw, room)) is None:
            break
        found[:, at] = held - idle
    return found


def _costs(session: Session, quantity_kw: float, room: float) -> Floats | None:
    session.set_quantity(quantity_kw)
    relaxed = session.solve_relaxed()
    real = relaxed and session.solve_integer(room / max(abs(relaxed.value), room, 1e-9))
    return np.array([real.value, relaxed.value]) if real and relaxed else None


def curve_ladder(
    case: Case, supply: SupplyCurve, offer_kw: float | None, terms: Terms, settings: Settings
) -> tuple[Ladder, list[str]]:
    """Of one block in one direction, with warnings."""
    quantities_kw, risk = terms.quantities_kw(offer_kw), settings.curve.risk
    priced_kw = quantities_kw[quantities_kw <= supply.quantities_kw[-1] + ROUNDING_KW]
    prices = _prices(case, supply, priced_kw, terms, settings)
    ladder = Ladder(priced_kw[np.isfinite(prices)], prices[np.isfinite(prices)])
    if len(ladder.quantities_kw) == len(quantities_kw):
        return ladder, []
    why = "the curve ends there; run again with a higher --max-quantity"
    if len(ladder.quantities_kw) < len(priced_kw):
        why = f"over {1 - risk:.3g} of the outcomes cannot hold more; lower --risk"
        is_too_safe = risk > case.product.reliability
        why += " to the reliability" if is_too_safe else ", or run more --steps"
    return ladder, [f"no bid goes past {ladder.quantities_kw.max(initial=0):g} kW, as {why}"]


def _prices(
    case: Case, supply: SupplyCurve, quantities_kw: Floats, terms: Terms, settings: Settings
) -> Floats:
    """Whichever rungs are taken, they earn what real schedules cost in the share `risk`."""
    plant, risk, adds_up = compile_plant(case), settings.curve.risk, terms.adds_up
    if not len(quantities_kw):
        return quantities_kw
    above = np.searchsorted(supply.quantities_kw, quantities_kw - ROUNDING_KW)
    ladder_cost = np.nanmax([0.0, *supply.table.total_cost_mean[: above[-1] + 1]])
    room = settings.solving.gap * float(ladder_cost)
    if terms.market == "cleared":
        prices = quantile_by_column(supply.prices_per_kw, risk)[above]
        # Marginal prices cover a convex cost. Most plants' cost is near enough to that.
        if plant.program.integer.any():
            some = supply._samples[:_TRIED_SAMPLES]
            real, relaxed = real_costs(plant, some, quantities_kw, room, settings)
            if (real > relaxed + 2 * room + ABSOLUTE_GAP).any():
                real, _ = real_costs(plant, supply._samples, quantities_kw, room, settings)
                prices = np.maximum(prices, quantile_by_column(real, risk) / quantities_kw)
        return np.maximum.accumulate(prices) if adds_up else prices

    if len(supply.costs) * len(quantities_kw) > 10**8:
        raise InputError("there are too many bids for pay-as-bid prices; use a larger step")
    costs = real_costs(plant, supply._samples, quantities_kw, room, settings)[0].clip(min=0)
    needed = quantile_by_column(costs, risk)
    if not adds_up:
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


def day_ladders(
    day: Day, terms: Terms, settings: Settings
) -> tuple[list[Ladder], dict[str, Any] | None, list[str]]:
    """One for each offer; what the prices rest on; and warnings."""
    rungs_kw = [terms.quantities_kw(offer["offer_kw"]) for offer in day.offers]
    ends_kw = np.array([lot_kw.max(initial=0.0) for lot_kw in rungs_kw])
    if not ends_kw.any():
        return [Ladder(none_kw, none_kw) for none_kw in rungs_kw], None, []
    shares = np.unique(
        np.concatenate([lot_kw / lot_kw.max(initial=1e-9) for lot_kw in rungs_kw]).round(9)
    )
    if len(shares) > _MOST_RUNGS_ON_THE_PATH:
        shares = np.empty(0)
    shares = np.union1d(shares, path_points(settings.day.steps).round(9))
    sharing = sharing_path(
        day.case, day.summary()["case_hash"], day._planned_kw, ends_kw, shares, settings
    )

    costs, warnings = sharing.covering_costs(settings.day.risk), []
    total = float(costs[-1].sum())
    assert sharing.sub_pool_costs is not None
    if (checked := _excess(day.case, sharing.sub_pool_costs, settings)) is None:
        checked = 0.0, False
        warnings.append(
            "the prices come from the relaxation in longer steps alone, as no real schedule of "
            "the whole day could be found to check them; they may be under the cost"
        )
    excess, is_whole = checked
    is_exact = is_whole and not has_errors(day.case)
    needed = (1 + _MARGIN) * max(total + (excess if is_exact else max(excess, 0.0)), 0.0)
    correction = needed / total - 1 if total > 0 else None
    if total <= 0:
        hours = np.array([lot.hours for lot in lots_of(Timeline.of(day.case))])
        costs, total = shares[:, None] * ends_kw * hours, float((ends_kw * hours).sum())
    if (short := 1 - sharing.is_held[:, -1].mean()) > 1 - settings.day.risk and has_errors(
        day.case
    ):
        warnings.append(
            f"{short:.0%} of the priced samples cannot hold all bids at once, since the "
            "reliability is for each block; their last price stands for the rest"
        )
    ladders = [
        _ladder(lot_kw, np.interp(lot_kw / max(end_kw, 1e-9), shares, cost) * needed / total, terms)
        for lot_kw, end_kw, cost in zip(rungs_kw, ends_kw, costs.T, strict=True)
    ]
    return ladders, sharing.basis | {"correction": correction, "day_cost": needed}, warnings


def _ladder(quantities_kw: Floats, costs: Floats, terms: Terms) -> Ladder:
    if not terms.adds_up or not len(costs):
        return Ladder(quantities_kw, costs / quantities_kw)
    return Ladder(quantities_kw, rising_prices(quantities_kw, costs))


def _excess(
    case: Case, sub_pool_costs: SubPoolCosts, settings: Settings
) -> tuple[float, bool] | None:
    """What real schedules in the case's own steps cost at the forecast beyond the sub-pools, and
    whether that is known of the whole case. Else it is scaled up from the largest sub-pool."""
    quantities_kw, costs = (
        sub_pool_costs.quantities_kw.sum(axis=0),
        sub_pool_costs.costs.sum(axis=0),
    )
    scale = 1.0
    if not (is_whole := _size(case) <= _SMALL or len(sub_pool_costs.quantities_kw) == 1):
        largest = int(sub_pool_costs.quantities_kw[:, -1].sum(axis=1).argmax())
        scale = quantities_kw[-1].sum() / sub_pool_costs.quantities_kw[largest, -1].sum()
        case, quantities_kw = sub_pools(case)[largest], sub_pool_costs.quantities_kw[largest]
        costs = sub_pool_costs.costs[largest]
    if _size(case) > _LARGE or not (
        real := _real_cost(compile_plant(case), quantities_kw, settings)
    ):
        return None
    point, cost = real
    rest = costs[-1] / costs[point] if costs[point] > 0 else 1.0
    return float((cost - costs[point]) * rest * scale), is_whole and point == len(costs) - 1


def _size(case: Case) -> int:
    return Timeline.of(case).steps * sum(len(getattr(case, table)) for table in DEVICE_TABLES)


def _real_cost(plant: Plant, quantities_kw: Floats, settings: Settings) -> tuple[int, float] | None:
    """The furthest point that the relaxation holds, and its cost over that of no reserve. What
    whole binaries add is taken at the furthest point for which diving finds them."""
    forecast = plant.parameters_of(plant.usual_sample)
    session = built_in_session(plant.program, "cost", settings.solving, forecast)

    def solved(point: int) -> tuple[float, float | None] | None:
        if (relaxed := priced_answer(session, quantities_kw[point], "relaxed", 0.0)) is None:
            return None
        near = session.solve_relaxed()
        real = near and session.dive(near, 0.0 if not point else math.inf)
        return relaxed.value, real.value - near.value if real and near else None

    furthest, idle = None, None
    for point in range(len(quantities_kw) - 1, 0, -1):
        if found := solved(point):
            furthest = furthest or (point, found[0])
            if found[1] is not None and (idle := solved(0)):
                return furthest[0], furthest[1] - idle[0] + max(found[1] - (idle[1] or 0.0), 0.0)
    return None
