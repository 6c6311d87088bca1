"""What the rungs of a single lot's ladder cost, from its supply curve and by its market's rule."""

import numpy as np

from vppgen.arrays import Floats
from vppgen.errors import InputError
from vppgen.model.plant import Plant
from vppgen.runtime.preparation import prepared_route
from vppgen.runtime.samples import SampleSolver
from vppgen.settings import Settings
from vppgen.solvers.answers import ABSOLUTE_GAP, Session
from vppgen.studies.curve import SupplyCurve, quantile_by_column
from vppgen.studies.fixed_baseline import baseline_costs
from vppgen.uncertainty.samples import Samples

ROUNDING_KW = 1e-9
_FEW_BINARIES = 100
_TRIED_SAMPLES = 20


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


def rung_prices(
    plant: Plant,
    supply: SupplyCurve,
    quantities_kw: Floats,
    pricing: str,
    adds_up: bool,
    settings: Settings,
) -> Floats:
    """Per kW. Whichever rungs are taken, they earn what real schedules cost in the share `risk`."""
    if not len(quantities_kw):
        return quantities_kw
    prices = _around_baseline(plant, supply, quantities_kw, pricing, adds_up, settings)
    return with_baseline_cost(plant, supply, quantities_kw, prices, adds_up, settings.curve.risk)


def with_baseline_cost(
    plant: Plant,
    supply: SupplyCurve,
    quantities_kw: Floats,
    prices: Floats,
    adds_up: bool,
    risk: float,
) -> Floats:
    """A baseline that was chosen for the rungs is a joint cost, which they share by the kW."""
    cost = quantile_by_column(baseline_costs(plant, supply._samples)[:, None], risk)
    sold_kw = quantities_kw[np.isfinite(prices)].max(initial=ROUNDING_KW)
    return prices + cost / (sold_kw if adds_up else quantities_kw)


def _around_baseline(
    plant: Plant,
    supply: SupplyCurve,
    quantities_kw: Floats,
    pricing: str,
    adds_up: bool,
    settings: Settings,
) -> Floats:
    risk = settings.curve.risk
    above = np.searchsorted(supply.quantities_kw, quantities_kw - ROUNDING_KW)
    ladder_cost = np.nanmax([0.0, *supply.table.total_cost_mean[: above[-1] + 1]])
    room = settings.solving.gap * float(ladder_cost)
    if pricing == "cleared":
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
