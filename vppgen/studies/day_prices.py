"""What a day's reserve costs, along the Aumann–Shapley path from none to a quantity in every lot.

Blocks cannot be priced apart, as reserve in one moves energy into others. The cost of each stretch
of the path is a difference of the whole day's optima. The lots share it in proportion to their
duals (Aumann and Shapley).
"""

import hashlib
import math
from dataclasses import dataclass
from functools import partial
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from vppgen.arrays import Flags, Floats
from vppgen.case.aggregation import coarsened, sub_pools
from vppgen.case.fields import Case, is_declared, meter_ids
from vppgen.case.uncertainty import ERROR_KINDS
from vppgen.errors import SolverError
from vppgen.model.plant import compile_plant
from vppgen.runtime.preparation import built_in_session
from vppgen.runtime.running import each_part
from vppgen.runtime.samples import Chunk, SampleSolver, total_statistics
from vppgen.settings import Settings
from vppgen.solvers.answers import Session
from vppgen.solvers.statistics import Statistics
from vppgen.studies.curve import SupplyCurve
from vppgen.studies.pricing import priced_answer

_AT_A_TIME, _MOST_BY_DEFAULT, _WANTED_ERROR = 20, 60, 0.1
_PARTS_OF_THE_FIRST = (0.9, 0.5, 0.1)
# A tenth of a cent. Under it a price is the noise of subtracting two costs.
_FREE_PER_MW_H = 1e-3


class SubPoolCosts(NamedTuple):
    """The sub-pools that were priced at the forecast."""

    quantities_kw: Floats
    """Indexed [sub-pool, point, lot]."""
    costs: Floats
    """Indexed [sub-pool, point], over the cost with no reserve."""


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
    sub_pool_costs: SubPoolCosts | None = None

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


def sharing_path(
    case: Case,
    identity: str,
    planned_kw: Floats,
    ends_kw: Floats,
    shares: Floats,
    settings: Settings,
) -> SharingPath:
    """Each sub-pool holds the same part of a lot as in the plan, and all are priced at the
    forecast. The largest tells how samples differ from that."""
    pools = sub_pools(case)
    weights = planned_kw + 1e-6 * (planned_kw.sum(axis=1, keepdims=True) + 1e-6)
    weights /= weights.sum(axis=0)
    quantities_kw = shares[:, None] * ends_kw * weights[:, None]
    task = partial(_at_forecast, pools, quantities_kw)
    identity += hashlib.sha256(quantities_kw.tobytes()).hexdigest()
    found = each_part(task, len(pools), settings, "prices", identity)
    each, holds = zip(*(_carried_on(chunk.numbers) for chunk in found), strict=True)
    forecast = (np.array(each) * weights[:, None]).sum(axis=0)
    prices, is_held = forecast[None], np.all(holds, axis=0)[None]
    statistics, errors = total_statistics(found), {"sampling_error": 0.0, "stand_in_error": 0.0}
    sizes_kw = np.diff(shares)[:, None] * ends_kw
    forecast_cost = float((forecast * sizes_kw).sum())

    if has_errors(case) and ends_kw.any():
        largest = int((weights * ends_kw).sum(axis=1).argmax())
        shift = forecast - each[largest]
        prices, is_held, errors["sampling_error"], work = _sampled(
            coarsened(pools[largest]), quantities_kw[largest], shift, sizes_kw, settings
        )
        statistics += work
        totals = [(pool_prices * sizes_kw).sum() for pool_prices in each]
        errors["stand_in_error"] = float(np.std(totals) / forecast_cost) if forecast_cost else 0.0
    basis = {
        "samples": len(prices),
        "step_minutes": coarsened(pools[0]).time.step_minutes,
        "sub_pools": len(pools),
        "meters_each": max(len(meter_ids(pool)) for pool in pools),
    }
    rises = (np.array(each) * np.diff(quantities_kw, axis=1)).sum(axis=2)
    costs = np.pad(np.cumsum(rises, axis=1), ((0, 0), (1, 0)))
    sub_pool_costs = SubPoolCosts(quantities_kw, costs)
    return SharingPath(shares, ends_kw, prices, is_held, basis | errors, statistics, sub_pool_costs)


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
    prices, is_held = map(np.array, zip(*map(_carried_on, known), strict=True))
    quantities_kw = np.append(points_kw[:-1], end_kw)
    totals = prices[:, :, 0] @ np.diff(quantities_kw)
    basis = {"samples": len(prices), "step_minutes": case.time.step_minutes, "sub_pools": 1}
    basis |= {"meters_each": len(meter_ids(case)), "stand_in_error": 0.0}
    basis["sampling_error"] = _sampling_error(totals, supply._risk)
    shares = quantities_kw / end_kw if end_kw else np.array([0.0, 1.0])
    return SharingPath(shares, np.array([end_kw]), prices, is_held, basis, supply.statistics)


def has_errors(case: Case) -> bool:
    declared = (is_declared(case, kind) for kind in ERROR_KINDS)
    return bool(case.history or case.fleets or any(declared))


def _at_forecast(
    pools: list[Case], quantities_kw: Floats, settings: Settings, number: int
) -> Chunk:
    plant = compile_plant(coarsened(pools[number]))
    parameters = plant.parameters_of(plant.usual_sample)
    session = built_in_session(plant.program, "cost", settings.solving, parameters)
    hours = np.array([lot.hours for lot in plant.period.lots])
    return Chunk(_prices(session, 0, quantities_kw[number], hours), session.statistics)


def _sampled(
    pool: Case, quantities_kw: Floats, shift: Floats, sizes_kw: Floats, settings: Settings
) -> tuple[Floats, Flags, float, Statistics]:
    """Prices moved by `shift`, what is held, and the standard error of the day's covering cost as
    a share. Unless a number is set, samples are added until that is small."""
    plant, chosen = compile_plant(pool), settings.day
    forecast, hours = (
        plant.parameters_of(plant.usual_sample),
        [lot.hours for lot in plant.period.lots],
    )
    session = built_in_session(plant.program, "cost", settings.solving, forecast)
    session.solve_relaxed()
    session.keep_as_start()
    found = list[Floats]()
    count = chosen.price_samples or _AT_A_TIME
    with SampleSolver(plant, session.path, settings, _prices, "prices of samples", count) as solver:
        while True:
            drawn = plant.space.latin_hypercube(count, settings.running.seed + len(found))
            found += list(solver(drawn, quantities_kw, np.array(hours)))
            prices, is_held = map(np.array, zip(*map(_carried_on, found), strict=True))
            # A sample with no schedule has no cost. It counts against the reliability instead.
            prices = (prices[~np.isnan(found)[:, 0, 0]] + shift).clip(min=0)
            if not len(prices):
                if len(found) < _MOST_BY_DEFAULT:
                    continue
                raise SolverError("no sample can hold the least part of the offers, to price them")
            error = _sampling_error((prices * sizes_kw).sum(axis=(1, 2)), chosen.risk)
            if chosen.price_samples or error <= _WANTED_ERROR or len(found) >= _MOST_BY_DEFAULT:
                return prices, is_held, error, solver.statistics


def _sampling_error(costs: Floats, risk: float) -> float:
    """The standard error of the cost that covers the share `risk`, as a share of that cost."""
    share, normal = min(max(risk, 0.01), 0.99), NormalDist()
    spread = math.sqrt(share * (1 - share)) / normal.pdf(normal.inv_cdf(share))
    needed = float(covering(costs, risk))
    return spread * float(costs.std()) / math.sqrt(len(costs)) / needed if needed else 0.0


def _prices(session: Session, place: int, quantities_kw: Floats, hours: Floats) -> Floats:
    """Per kW, indexed [row, lot]: of as much of the first stretch as is held, then of each
    stretch. NaN where nothing is held, or not the stretch's end."""
    # Going up for one sample and down for the next keeps every solve near the last.
    prices = _of_stretches(session, quantities_kw, hours, upwards=place % 2 == 0)
    first = prices[:1]
    for share in _PARTS_OF_THE_FIRST:
        if np.isnan(first).any():
            first = _of_stretches(session, share * quantities_kw[:2], hours, upwards=True)
    return np.vstack([first, prices])


def _of_stretches(session: Session, quantities_kw: Floats, hours: Floats, upwards: bool) -> Floats:
    costs, duals = np.full(len(quantities_kw), np.nan), np.full(quantities_kw.shape, np.nan)
    for at in range(len(costs))[:: 1 if upwards else -1]:
        if (answer := priced_answer(session, quantities_kw[at], "relaxed", 0.0)) is not None:
            costs[at], duals[at] = answer.value, answer.prices
        elif upwards:
            break
    sizes_kw = np.diff(quantities_kw, axis=0)
    # Where all duals are 0, any cost is shared by the hour.
    keys = (duals[:-1] + duals[1:]) / 2 + 1e-12 * hours
    rises, sums = np.diff(costs).clip(min=0), (keys * sizes_kw).sum(axis=1)
    return np.asarray(keys * (rises / np.where(sums == 0, np.inf, sums))[:, None])


def _carried_on(prices: Floats) -> tuple[Floats, Flags]:
    is_held = ~np.isnan(prices[:, 0])
    last = np.maximum.accumulate(np.where(is_held, np.arange(len(prices)), 0))
    return np.nan_to_num(prices[last])[1:], is_held[1:]
