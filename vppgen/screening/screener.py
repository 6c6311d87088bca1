"""Step 1 by screening: cuts rank very many draws, and only those that decide are solved.

The surrogate's residuals are measured on draws near the quantile before it has learnt from them.
With the worst of those on every unsolved draw, Wilks' order statistic is a safe bound; with the
best, it is as high as it could be. Draws in that bracket are solved until its ends meet. The worst
is never a gain: surrogate values that are too low can hide draws that are as bad as they say.
"""

import logging
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from vppgen.arrays import Floats, Ints
from vppgen.estimators.quantiles import TIE, Estimate, Level, rank_of, wilks_rank
from vppgen.model.plant import Plant
from vppgen.runtime.samples import Recorder
from vppgen.screening import searches
from vppgen.screening.settings import ScreeningSettings
from vppgen.screening.surrogate import Ranking, Surrogate, capacity_kw
from vppgen.settings import SAMPLES, Settings
from vppgen.solvers.answers import Answer
from vppgen.solvers.fast_path import FastPath
from vppgen.solvers.statistics import Statistics
from vppgen.uncertainty.samples import Samples

_log = logging.getLogger(__name__)
# Under the size of a tie, so that 90 kW is not bid as 89.
_DIGITS = 7


class Unscreenable(Exception):
    """The message says why."""


class Screened(NamedTuple):
    estimate: Estimate
    """Its levels are the audited draws, and those in the tail."""
    statistics: Statistics
    """Of the solves for cuts."""
    doubt: str | None
    """Which check failed, if any."""
    open_kw: float
    """The bracket's width if it stayed too wide, else 0."""
    width_kw: float


class Screener:
    def __init__(
        self, plant: Plant, options: Settings, bound_alpha: float, settings: ScreeningSettings
    ) -> None:
        """Raises `Unscreenable` if the draws that fit in memory are too few."""
        self._plant, self._settings, self._gap = plant, settings, options.solving.gap
        self._alpha, self._bound_alpha = 1 - plant.case.product.reliability, bound_alpha
        samples = options.capacity.samples or SAMPLES
        self.most_solves = round(max(settings.solves * samples, settings.fewest_solves))
        wanted = max(
            settings.tail_draws * samples / self._alpha, settings.fewest_tail_draws / bound_alpha
        )
        bytes_each = sum(array.nbytes for array in plant.space.extremes(0.0)[:1].arrays.values())
        self._count = min(math.ceil(wanted), settings.most_draws, settings.most_bytes // bytes_each)
        if not wilks_rank(self._count, bound_alpha, settings.confidence):
            raise Unscreenable(f"{self._count:,} draws cannot reach this reliability")
        self._blocks = plant.draws(self._count, options.running.seed, settings.stream)

    def run(self, path: FastPath, g: Recorder, suspects: Samples | None = None) -> Screened:
        """The estimate, from draws that `g` solves. `suspects` give the first cuts."""
        surrogate, spent = Surrogate(self._plant, path, self._settings), Statistics()
        if surrogate.is_diversified:
            try:
                found = self._screen(surrogate, g, suspects)
                if not found.doubt:
                    return found
                raise Unscreenable(found.doubt)
            except Unscreenable as cause:
                _log.info("screening takes the long way, as %s", cause)
            spent = surrogate.session.statistics
            surrogate = Surrogate(self._plant, path, replace(self._settings, small_unit_share=0.0))
        found = self._screen(surrogate, g, suspects)
        return found._replace(statistics=spent + found.statistics)

    def _screen(self, surrogate: Surrogate, g: Recorder, suspects: Samples | None) -> Screened:
        """Raises `Unscreenable` if the plant only seemed diversified."""
        settings, is_diversified = self._settings, surrogate.is_diversified
        if is_diversified and not _survives_extreme_days(surrogate):
            raise Unscreenable("an extreme day has no schedule")
        if suspects:
            surrogate.learn(suspects)
        values_kw = Ranking(surrogate, self._blocks)
        self._search(surrogate, values_kw)
        enough, residuals_kw = settings.material_share if is_diversified else 0.0, list[float]()
        # With no branching a proof changes no schedule, so it can wait until it is known to matter.
        proves = not (is_diversified and surrogate.session.path.settings.node_limit == 0)

        def bound_kw(sample: Samples, found_kw: float) -> float:
            surrogate.load(sample)
            return -surrogate.session.bound_under(-found_kw, self._gap)

        def solve(numbers: Ints, predicted_kw: Floats) -> Floats:
            found_kw = g.of(self._draws(numbers), proves=proves)
            residuals_kw.extend(found_kw - predicted_kw)
            is_missed = found_kw < (1 - max(self._gap, enough)) * predicted_kw - TIE
            if is_missed.any():
                surrogate.learn(self._draws(numbers[is_missed]))
            return found_kw

        first, alphas, alike = g.count, (self._alpha, self._bound_alpha), self._plant.bids_alike
        found = bracketed_quantile(
            values_kw, solve, *alphas, self.most_solves, self._gap, settings, enough, alike
        )
        # The first batch lies at Wilks' rank and above, so only its least residual sets the offer.
        is_first_batch = len(residuals_kw) <= settings.solves_at_a_time
        for place in np.argsort(residuals_kw, kind="stable")[: 1 if is_first_batch else None]:
            g.prove(first + place, bound_kw)
        if not is_diversified:
            # The worst draws tell the explanation what goes wrong.
            g.of(self._draws(lowest(values_kw(), 2)), found.value)
        tail, tail_kw = np.arange(first, g.count), g.finish()[0].capacity_kw[first:]
        # The first draws are as good as any.
        count = settings.audited_if_diversified if is_diversified else settings.audited
        audited = np.arange(min(count, self._count))
        audit_kw = g.of(self._draws(audited), found.value)
        levels = (
            Level(1.0, audit_kw, first + len(tail) + audited, float(tail_kw.max())),
            Level(min(4 * self._alpha, 1.0), tail_kw, tail, found.value),
        )

        material_kw, doubt = settings.material_share * found.value, None
        is_open = found.width > max(material_kw, found.standard_error or 0.0, TIE)
        has_failed = audit_kw < (1 - settings.material_share) * found.lower_bound
        if not surrogate.is_complete:
            doubt = "its search for ways to fail did not come to an end"
        elif is_open and not alike(found.lower_bound, found.lower_bound + found.width):
            doubt = f"its cuts left the offer open by {found.width:.3g} kW"
        elif (has_failed & (values_kw()[audited] > found.value + material_kw)).any():
            doubt = "an audit found a failure that its cuts had not"
        statistics = surrogate.session.statistics
        _log.info("screened %d draws: %s; for cuts, %s", self._count, found, statistics)
        estimate = Estimate(found.value, found.lower_bound, found.standard_error, levels)
        return Screened(estimate, statistics, doubt, found.width if is_open else 0.0, found.width)

    def _search(self, surrogate: Surrogate, values_kw: Ranking) -> None:
        """Take cuts wherever the plant might fail."""
        settings, responses = self._settings, surrogate.responses
        rank, centre_kw = rank_of(self._alpha, self._count), capacity_kw(surrogate.at_centre)
        outages = surrogate.units and searches.OutageSearch(surrogate, surrogate.units)

        def quantile_kw() -> float:
            return float(np.partition(values_kw(), rank)[rank])

        # What the searches measure against once the surrogate has its quantile at 0. The centre
        # has no outage, and may be so far above all draws that none is worth exploring.
        first_kw = quantile_kw() or float(np.median(values_kw())) or centre_kw

        def search_outages(errors: Samples, all_there: Answer | None, is_centre: bool) -> None:
            if not (outages and all_there):
                return
            target_kw = quantile_kw() or first_kw
            if is_centre:
                enough, promised_kw = 1 - settings.material_share, target_kw
            else:
                enough, promised_kw = settings.extreme_day_share, 0.0
            share = outages.run(errors, all_there, target_kw, enough, promised_kw)
            if surrogate.is_diversified and share < settings.extreme_day_share:
                raise Unscreenable("the pool hangs on a few of its units")

        searched = [(responses.centre, surrogate.at_centre, True)]
        # One side after the other, as the way between them is the longest for the solver.
        days = self._plant.extreme_days(settings.stress_past_quantile)
        for side, day in zip((-1, 1), days[::-1], strict=True):
            # An error or outage that does no harm near the forecast may do much further out.
            errors = responses.without_outages(day)
            searched.append((errors, surrogate.solve(errors), False))
            # A probe has no outage, and so more to lose than the draws.
            median_kw = float(np.median(values_kw()))
            margin = max(centre_kw / median_kw, 1.0) if median_kw else 1.0
            searches.probe_steps(surrogate, side, margin * quantile_kw())
        for errors, all_there, is_centre in searched[::-1]:
            search_outages(errors, all_there, is_centre)
        # With no reserve even at the median errors, there is none left to lose.
        if first_kw and not surrogate.is_diversified:
            searches.explore(surrogate, quantile_kw() or first_kw)

    def _draws(self, numbers: Ints) -> Samples:
        places = (divmod(number, len(self._blocks[0])) for number in numbers.tolist())
        return Samples.join([self._blocks[block][at : at + 1] for block, at in places])


def _survives_extreme_days(surrogate: Surrogate) -> bool:
    """Whether each has an integer-feasible solution."""
    plant = surrogate.plant
    for day in () if plant.survives_extreme_days else plant.extreme_days():
        surrogate.load(day)
        if not surrogate.session.has_schedule():
            return False
    return True


@dataclass(frozen=True)
class Bracket:
    value: float
    lower_bound: float
    standard_error: float | None
    width: float
    """By how much solving all draws might raise the bound."""


def bracketed_quantile(
    surrogate: Callable[[], Floats],
    solve: Callable[[Ints, Floats], Floats],
    alpha: float,
    bound_alpha: float,
    most_solves: int,
    gap: float,
    settings: ScreeningSettings,
    enough: float = 0.0,
    bids_alike: Callable[[float, float], bool] = lambda low, high: False,
) -> Bracket:
    """`solve` gets draws' numbers and surrogate values, and may improve the surrogate. Its values
    may be `gap` under the truth. A width of the share `enough` ends it at once. The draws must be
    enough for Wilks' bound."""
    predicted, batch = surrogate(), settings.solves_at_a_time
    rank = rank_of(alpha, len(predicted))
    bound_rank = wilks_rank(len(predicted), bound_alpha, settings.confidence) - 1
    solved, values, residuals = np.zeros(0, dtype=np.int64), np.zeros(0), np.zeros(0)
    tail = lowest(predicted, rank + batch)
    ranks = np.linspace(bound_rank, max(rank, bound_rank + batch - 1), batch)
    new = np.unique(tail[ranks.astype(int).clip(max=len(tail) - 1)])
    while True:
        found = solve(new, predicted[new])
        residuals = np.append(residuals, found - predicted[new])[-settings.residuals_kept :]
        solved, values, predicted = np.append(solved, new), np.append(values, found), surrogate()
        # No residual moves the others among the lowest, of which twice the rank may be looked at.
        last = min(2 * (rank + batch) + len(solved), len(predicted) - 1)
        is_low = predicted <= _smallest(predicted, last) + np.ptp(residuals)
        is_low[solved] = True
        draws = np.flatnonzero(is_low)
        low_predicted, places = predicted[draws], np.searchsorted(draws, solved)
        worst, best = residuals.min(keepdims=True, initial=0), residuals.max(keepdims=True)
        safe, likely, hopeful = (
            _with_residuals(low_predicted, dealt, places, values)
            for dealt in (worst, residuals, best)
        )
        low, middle, high = (
            round(_smallest(outcome, bound_rank), _DIGITS)
            for outcome in (safe, low_predicted, hopeful)
        )
        error = _standard_error(likely, rank, len(predicted), settings.steepest_tail)
        is_open = (safe < high - TIE) & (hopeful > low + TIE) & (safe < hopeful)
        left = most_solves - len(solved)
        # On a plateau, the differences are the solver's own, and no number of solves ends them.
        is_near = high - low <= gap * high and is_open.sum() > left
        is_closed = high - low <= max((error or 0.0) / 2, TIE) or is_near or bids_alike(low, high)
        is_done = (
            is_closed and len(residuals) == settings.residuals_kept
        ) or high - low < enough * high
        if left <= 0 or is_done or len(solved) == len(predicted):
            value = round(_smallest(likely, rank), _DIGITS)
            if error is not None:
                error = math.hypot(error, residuals.std() / math.sqrt(len(residuals)))
            return Bracket(value, min(low, value), error, high - low)
        distance = abs(low_predicted - middle) + np.where(is_open, 0, 1 + 2 * high)
        distance[places] = np.inf
        new = draws[lowest(distance, min(batch, len(draws) - len(solved)))]


def _with_residuals(predicted: Floats, residuals: Floats, solved: Ints, values: Floats) -> Floats:
    """Each draw's true value if it is solved, else its prediction with the residuals in turn."""
    # NumPy is slow to repeat one number.
    dealt = np.resize(residuals, len(predicted)) if len(residuals) > 1 else residuals
    found = (predicted + dealt).clip(min=0)
    found[solved] = values
    return found


def lowest(values: Floats, count: int) -> Ints:
    """The places of the lowest values, in order; of equal ones the earliest."""
    below = np.flatnonzero(values <= _smallest(values, min(count, len(values)) - 1))
    return below[np.argsort(values[below], kind="stable")[:count]]


def _smallest(values: Floats, rank: int) -> float:
    return float(np.partition(values, rank)[rank])


def _standard_error(values: Floats, rank: int, draws: int, steepest: float) -> float | None:
    """Of that order statistic, or None on a plateau."""
    # The number of draws below a value varies by its square root.
    reach = math.sqrt(max(rank, 1) * (1 - rank / draws))
    # A window of twice that is steadier.
    ends = max(rank - round(2 * reach), 0), min(rank + round(2 * reach) + 1, len(values) - 1)
    low, middle, high = np.partition(values, (ends[0], rank, ends[1]))[[ends[0], rank, ends[1]]]
    if min(high - middle, middle - low) <= TIE:
        return None
    # A cliff further down is another way to fail, and says nothing of the slope here.
    rise = high - middle + min(middle - low, steepest * (high - middle))
    return float(rise * reach / (ends[1] - ends[0]))
