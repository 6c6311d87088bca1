"""What a day's reserve costs, along the Aumann–Shapley path from none to a quantity in every lot.

Blocks cannot be priced apart, as reserve in one moves energy into others. The cost of each stretch
of the path is a difference of the whole day's optima. The lots share it in proportion to their
duals (Aumann and Shapley).
"""

import math
from dataclasses import dataclass, replace
from functools import partial
from statistics import NormalDist
from typing import Any

import numpy as np

from vppgen.arrays import Flags, Floats
from vppgen.case.fields import Case, meter_ids
from vppgen.errors import SolverError
from vppgen.formats.batch import SMALLEST_PRICED_KW
from vppgen.model.plant import Plant
from vppgen.runtime.preparation import built_in_session
from vppgen.runtime.samples import SampleSolver
from vppgen.settings import Settings
from vppgen.solvers.answers import Session
from vppgen.solvers.fast_path import FastPath, FastSession
from vppgen.solvers.statistics import Statistics
from vppgen.studies.curve import SupplyCurve
from vppgen.studies.offers import digest
from vppgen.studies.plan import solved_whole
from vppgen.studies.pricing import priced_answer

# A larger day has fewer samples, at fewer points of the path.
_COLUMNS_IN_ALL_SOLVES = 1_000_000
_FEWEST_SAMPLES, _USUAL_SAMPLES, _MOST_SAMPLES = 4, 20, 60
# A tenth of a cent. Under it a price is the noise of subtracting two costs.
_FREE_PER_MW_H = 1e-3


@dataclass(frozen=True)
class SharingPath:
    shares: Floats
    """Of the way, rising from 0 to 1."""
    ends_kw: Floats
    prices_per_kw: Floats
    """Indexed [sample, stretch, lot]. Past what a sample can hold, its last price goes on."""
    is_held: Flags
    """Indexed [sample, stretch]."""
    basis: dict[str, Any]
    """What stood in for the case, and the errors that come of it."""
    statistics: Statistics
    forecast_cost: float = 0.0

    def scaled_to(self, cost: float, work: Statistics, basis: dict[str, float]) -> "SharingPath":
        """So that the forecast has this cost, if it had any."""
        factor = max(cost, 0.0) / self.forecast_cost if self.forecast_cost > 1e-6 else 1.0
        prices, statistics = factor * self.prices_per_kw, self.statistics + work
        return replace(self, prices_per_kw=prices, basis=self.basis | basis, statistics=statistics)

    def costs(self) -> Floats:
        """Each lot's part up to each point, as [sample, point, lot]."""
        stretches = self.prices_per_kw * np.diff(self.shares)[:, None] * self.ends_kw
        return np.pad(np.cumsum(stretches, axis=1), ((0, 0), (1, 0), (0, 0)))

    def covering_costs(self, risk: float) -> Floats:
        """Indexed [point, lot]: enough in that share of outcomes, for each lot and for the day."""
        costs = self.costs()
        each, day = covering(costs, risk), covering(costs[:, -1].sum(axis=1), risk)
        return each * (max(day / total, 1.0) if (total := each[-1].sum()) > 0 else 1.0)


def covering(values: Floats, risk: float) -> Floats:
    """Over the first axis, what a new value stays under with that probability, or the largest."""
    rank = min(max(math.ceil(risk * (len(values) + 1) - 1e-9), 1), len(values))
    return np.asarray(np.sort(values, axis=0)[rank - 1])


def rising_prices(quantities_kw: Floats, costs: Floats) -> Floats:
    """Per kW of each rung, from the costs up to each. A market takes the cheapest rungs first, so
    those that fall are pooled, which keeps what all earn."""
    from scipy.optimize import isotonic_regression

    sizes_kw = np.diff(quantities_kw, prepend=0.0)
    prices = isotonic_regression(np.diff(costs, prepend=0.0) / sizes_kw, weights=sizes_kw).x
    return np.asarray(prices.clip(min=0))


def without_noise(prices_per_kw: Floats, hours: Floats | float) -> Floats:
    return np.where(1000 * abs(prices_per_kw) < _FREE_PER_MW_H * hours, 0.0, prices_per_kw)


def path_points(steps: int) -> Floats:
    """Closer together towards the end, where the cost climbs."""
    return np.asarray(1 - np.linspace(1, 0, steps + 1) ** 2)


def cost_session(plant: Plant, settings: Settings) -> FastSession:
    """At the forecast."""
    forecast = plant.parameters_of(plant.usual_sample)
    return built_in_session(plant.program, "cost", settings.solving, forecast)


def forecast_prices(plant: Plant, session: Session, quantities_kw: Floats) -> tuple[Floats, Flags]:
    """Per kW, as [stretch, lot], along these points; and whether each stretch is held. Past what is
    held, the last marginal prices go on."""
    return _going_on(plant, quantities_kw, _along(quantities_kw, session))


def _along(quantities_kw: Floats, session: Session) -> Floats:
    return np.array([_priced(point_kw, session) for point_kw in _points(quantities_kw)])


def _going_on(plant: Plant, quantities_kw: Floats, found: Floats) -> tuple[Floats, Flags]:
    prices = _of_stretches(plant, quantities_kw, found)
    is_held = ~np.isnan(prices[:, 0])
    last = np.nan_to_num(found[is_held.sum(), 1:])
    return np.where(is_held[:, None], prices, last), is_held


def sharing_path(
    day: Plant, awarded_kw: Floats, ends_kw: Floats, shares: Floats, settings: Settings
) -> SharingPath:
    """The forecast's prices, moved by how each sample differs from it in longer steps."""
    quantities_kw, plant = awarded_kw + shares[:, None] * ends_kw, solved_whole(day)
    session = cost_session(plant, settings)
    found, path, statistics = _along(quantities_kw, session), session.path, session.statistics
    del session
    forecast, is_held = _going_on(plant, quantities_kw, found)
    prices, is_held, errors = forecast[None], is_held[None], {"stand_in_error": 0.0}
    sizes_kw = np.diff(quantities_kw, axis=0)
    if day.has_errors and ends_kw.any():
        solves = _COLUMNS_IN_ALL_SOLVES // day.in_longer_steps.program.matrix.shape[1]
        count = min(max(solves // _USUAL_SAMPLES, 3), len(quantities_kw))
        points = np.unique(np.linspace(0, len(quantities_kw) - 1, count).astype(int))
        found, points_kw = found[points], quantities_kw[points]
        if plant is not day.in_longer_steps:
            session = cost_session(plant := day.in_longer_steps, settings)
            found, path = _along(points_kw, session), session.path
            statistics += session.statistics
        count = min(max(solves // count, _FEWEST_SAMPLES), _MOST_SAMPLES)
        usual = _of_stretches(plant, points_kw, found)
        drawn, work = _sampled(
            plant, path, points_kw, settings.day.price_samples or count, settings
        )
        stretch = np.searchsorted(points, np.arange(len(forecast)), side="right") - 1
        differences, holds = map(np.array, zip(*map(_carried_on, drawn - usual), strict=True))
        prices, is_held = (forecast + differences[:, stretch]).clip(min=0), holds[:, stretch]
        statistics += work
        if plant is not solved_whole(day):
            coarse = np.where(np.isnan(usual[stretch]), forecast, usual[stretch])
            both = ((of_steps * sizes_kw).sum() for of_steps in (coarse, forecast))
            errors["stand_in_error"] = relative_error(*both)
    costs = (prices * sizes_kw).sum(axis=(1, 2))
    basis = basis_of(plant.case, costs, settings.day.risk) | errors
    return SharingPath(
        shares, ends_kw, prices, is_held, basis, statistics, float((forecast * sizes_kw).sum())
    )


def basis_of(case: Case, costs: Floats, risk: float) -> dict[str, Any]:
    """The `pricing` of an answer that rests on these costs of the case's samples."""
    basis = {"samples": len(costs), "step_minutes": case.time.step_minutes, "sub_pools": 1}
    basis |= {"meters_each": len(meter_ids(case)), "sampling_error": _sampling_error(costs, risk)}
    return basis | {"stand_in_error": 0.0}


def relative_error(estimate: float, true: float) -> float:
    """As a share of the estimate, or of the truth if that is 0."""
    scale = next((abs(cost) for cost in (estimate, true) if abs(cost) > 1e-6), 1.0)
    return float(abs(true - estimate) / scale)


def path_of_curve(case: Case, supply: SupplyCurve, end_kw: float) -> SharingPath:
    """With one lot, the path is the supply curve, as far as `end_kw`."""
    points_kw = supply.quantities_kw[: max(int(np.sum(supply.quantities_kw < end_kw)), 1) + 1]
    costs = supply.costs[np.isfinite(supply.costs[:, 0]), : len(points_kw)]
    if not len(costs):
        raise SolverError("no sample has a schedule, to price the offer")
    rises = np.diff(np.where(np.isfinite(costs), costs, np.nan)).clip(min=0)
    stretches = rises / np.diff(points_kw).clip(min=1e-12)
    # A sample that fails within the first stretch goes on at the price of its first kW.
    first = supply.prices_per_kw[np.isfinite(supply.costs[:, 0]), :1]
    known = np.hstack([np.where(np.isfinite(first), first, np.nan), stretches])[:, :, None]
    prices, is_held = (np.array(part)[:, 1:] for part in zip(*map(_carried_on, known), strict=True))
    quantities_kw = np.append(points_kw[:-1], end_kw)
    totals = prices[:, :, 0] @ np.diff(quantities_kw)
    basis = basis_of(case, totals, supply._risk)
    shares = quantities_kw / end_kw if end_kw else np.array([0.0, 1.0])
    return SharingPath(shares, np.array([end_kw]), prices, is_held, basis, supply.statistics)


def _sampled(
    plant: Plant, path: FastPath, points_kw: Floats, count: int, settings: Settings
) -> tuple[Floats, Statistics]:
    """The prices between these points in so many samples."""
    drawn = plant.space.latin_hypercube(count, settings.running.seed)
    questions = tuple(partial(_priced, point_kw) for point_kw in _points(points_kw))
    with SampleSolver(plant, path, settings, questions, "prices of samples", count) as solver:
        found = solver(drawn[plant.space.alike_in_a_row(drawn)], digest(points_kw))
    by_sample = found.reshape(count, len(points_kw), -1)
    prices = [_of_stretches(plant, points_kw, of_sample) for of_sample in by_sample]
    return np.array(prices), solver.statistics


def _sampling_error(costs: Floats, risk: float) -> float:
    """The standard error of the cost that covers the share `risk`, as a share of that cost."""
    share, normal = min(max(risk, 0.01), 0.99), NormalDist()
    spread = math.sqrt(share * (1 - share)) / normal.pdf(normal.inv_cdf(share))
    needed = float(covering(costs, risk))
    return spread * float(costs.std()) / math.sqrt(len(costs)) / needed if needed > 1e-6 else 0.0


def _points(quantities_kw: Floats) -> Floats:
    """With a little of every lot that rises, since nothing has no price."""
    return quantities_kw.clip(min=quantities_kw[-1].clip(max=SMALLEST_PRICED_KW))


def _priced(quantities_kw: Floats, session: Session, *_: object) -> Floats:
    """The cost and each lot's marginal price, or NaN."""
    if (answer := priced_answer(session, quantities_kw, "relaxed", 0.0)) is None:
        return np.full(1 + len(quantities_kw), np.nan)
    return np.append(answer.value, answer.prices)


def _of_stretches(plant: Plant, quantities_kw: Floats, priced: Floats) -> Floats:
    """Per kW, indexed [stretch, lot]. NaN where the stretch's end is not held."""
    sizes_kw = np.diff(quantities_kw, axis=0)
    duals, least_kw = priced[:, 1:], _points(quantities_kw) - quantities_kw
    costs = priced[:, 0] - (duals * least_kw).sum(axis=1)
    # Where all duals are 0, any cost is shared by the hour.
    keys = (duals[:-1] + duals[1:]) / 2 + 1e-12 * np.array([lot.hours for lot in plant.lots])
    rises, sums = np.diff(costs).clip(min=0), (keys * sizes_kw).sum(axis=1)
    return np.asarray(keys * (rises / np.where(sums == 0, np.inf, sums))[:, None])


def _carried_on(prices: Floats) -> tuple[Floats, Flags]:
    is_held = ~np.isnan(prices[:, 0])
    last = np.maximum.accumulate(np.where(is_held, np.arange(len(prices)), 0))
    return np.nan_to_num(prices[last]), is_held
