"""Step 1 by screening: dual cuts rank very many draws, and only those that decide are solved."""

import logging
import math

import numpy as np

from vppgen.arrays import Floats, Ints
from vppgen.estimators import bracketing
from vppgen.estimators.quantiles import TIE, Estimate, Level, rank_of, wilks_rank
from vppgen.execution.evaluations import Recorder, sample_capacity
from vppgen.execution.preparation import extreme_days, prepared_route
from vppgen.execution.scouting import CutSurrogate, Ranking
from vppgen.execution.task import SampleSolver, Solved
from vppgen.model.block import Block
from vppgen.model.plant import Plant
from vppgen.settings import SAMPLES, Settings
from vppgen.solvers.answers import Route
from vppgen.solvers.choice import built_in
from vppgen.uncertainty.samples import Samples

# So many draws are expected below the quantile, and so many are solved at most, per `samples`.
_BELOW, _FEWEST_BELOW, _SOLVED, _FEWEST_SOLVED = 0.4, 20, 0.4, 100
_MOST_DRAWS, _MOST_BYTES = 5_000_000, 100e6
# Where the draws lie from which cuts are taken, in multiples of the quantile's rank.
_LEARNT_RANKS, _MOST_ROUNDS = (1, 0.5, 2, 0.1, 4, 0.8, 1.3, 10), 8
_AUDITED = 20
# A pool that averages its members is smooth, and its solves are dear.
_AVERAGE_RANKS, _AVERAGE_AUDITED, _PAST_QUANTILE = (1,), 2, 0.5
_MANY_COLUMNS, _ALIKE = 20_000, 0.6
# Beyond this share of the capacity, the offer would lose too much to the cuts' errors.
_WIDEST_SHARE = 0.03


class Unscreenable(Exception):
    """A check has failed. The message says which."""


class _Draws:
    def __init__(self, plant: Plant, alpha: float, bound_alpha: float, settings: Settings) -> None:
        one = plant.space.extremes(0.0)[:1].arrays.values()
        most = min(_MOST_DRAWS, int(_MOST_BYTES / sum(own.nbytes for own in one)))
        below = max(_BELOW * (settings.capacity.samples or SAMPLES), _FEWEST_BELOW)
        self.count = min(math.ceil(max(below / alpha, _FEWEST_BELOW / bound_alpha)), most)
        if not wilks_rank(self.count, bound_alpha, bracketing.CONFIDENCE):
            raise Unscreenable(f"{self.count:,} draws cannot reach this reliability")
        self.blocks = list(plant.space.independent(self.count, settings.running.seed, 6))

    def __getitem__(self, numbers: Ints) -> Samples:
        places = (divmod(own, len(self.blocks[0])) for own in numbers.tolist())
        return Samples.join([self.blocks[block][at : at + 1] for block, at in places])


def screened_estimate(
    plant: Plant, settings: Settings, bound_alpha: float
) -> tuple[Estimate, Recorder, Solved, Route]:
    """Raises `Unscreenable`."""
    alpha, gap = 1 - plant.case.product.reliability, settings.solving.gap
    draws = _Draws(plant, alpha, bound_alpha, settings)
    most = round(max(_SOLVED * (settings.capacity.samples or SAMPLES), _FEWEST_SOLVED))
    route = prepared_route(plant, "capacity", settings, 2 * most, 1, has_pilots=False)
    cuts = CutSurrogate(plant, built_in(route), may_average=True)
    guesses, rank = cuts.ranking(draws.blocks), rank_of(alpha, draws.count)
    is_known = isinstance(plant, Block) and plant.plan.is_followable
    is_average = cuts.is_average and (is_known or cuts.survives(extreme_days(plant)))
    if cuts.is_average and not is_average:
        cuts = CutSurrogate(plant, built_in(route))
        guesses = cuts.ranking(draws.blocks)

    def quantile_kw() -> float:
        return float(np.partition(guesses(), rank)[rank])

    with SampleSolver(plant, route, settings, sample_capacity, "capacity", 0) as solver:
        g, enough = Recorder(plant.space, solver, gap), _WIDEST_SHARE * is_average
        # The first draws are as good as any. They are solved now, while the solver is near them.
        audited = np.arange(min(_AVERAGE_AUDITED if is_average else _AUDITED, draws.count))
        audit_kw = g.of(draws[audited], quantile_kw())
        if is_average:
            cuts.learn_extremes(extreme_days(plant, _PAST_QUANTILE))
            cuts.probe_steps(alpha, quantile_kw(), _steps_together(plant))
            _refine(cuts, guesses, draws, rank, _AVERAGE_RANKS)
            cuts.keep_as_start()
        else:
            _refine(cuts, guesses, draws, rank, _LEARNT_RANKS)
            cuts.probe_steps(alpha, quantile_kw())
            cuts.scout(alpha, quantile_kw() or cuts.centre_kw)
            _refine(cuts, guesses, draws, rank, _LEARNT_RANKS)
        if not cuts.is_complete:
            raise Unscreenable("its search for ways to fail did not come to an end")

        def solve(numbers: Ints, guessed_kw: Floats) -> Floats:
            found_kw = g.of(draws[numbers])
            is_missed = found_kw < (1 - max(gap, enough)) * guessed_kw - TIE
            if is_missed.any():
                cuts.learn_from(draws[numbers[is_missed]])
            return found_kw

        found = bracketing.bracketed_quantile(guesses, solve, alpha, bound_alpha, most, gap, enough)
        if found.width > max(_WIDEST_SHARE * found.value, found.standard_error or 0.0, TIE):
            raise Unscreenable(f"its cuts left the offer open by {found.width:.3g} kW")
        if not is_average:
            # The worst draws tell the explanation what goes wrong.
            g.of(draws[np.argsort(guesses(), kind="stable")[:2]], found.value)
    has_failed = audit_kw < (1 - _WIDEST_SHARE) * found.lower_bound
    if (has_failed & (guesses()[audited] > (1 + _WIDEST_SHARE) * found.value)).any():
        raise Unscreenable("an audit found a failure that its cuts had not")

    statistics = cuts.statistics + solver.statistics
    logging.getLogger(__name__).info("screened %d draws: %s; %s", draws.count, found, statistics)
    near = np.arange(len(audited), g.count)
    near_kw = g.finish()[0].capacity_kw[near]
    levels = (
        Level(1.0, audit_kw, audited, float(near_kw.max())),
        Level(min(4 * alpha, 1.0), near_kw, near, found.value),
    )
    estimate = Estimate(found.value, found.lower_bound, found.standard_error, levels)
    solved = Solved(warnings=tuple(solver.warnings), statistics=statistics)
    return estimate, g, solved, route


def _steps_together(plant: Plant) -> int:
    """Where solves are dear, steps whose errors are alike share a cut. What that misses shows in
    the errors that the bracket measures."""
    errors = (getattr(plant.case.uncertainty, kind) for kind in plant.errors_that_act)
    memories_h = [own.correlation_hours for own in errors if own.correlation_hours is not None]
    if plant.program.matrix.shape[1] < _MANY_COLUMNS or not memories_h:
        return 1
    return max(1, int(-math.log(_ALIKE) * min(memories_h) / plant.period.hours))


def _refine(
    cuts: CutSurrogate, guesses: Ranking, draws: _Draws, rank: int, multiples: tuple[float, ...]
) -> None:
    """Solve relaxations in the tail, until they give no new cut."""
    ranks = np.unique((np.array(multiples) * rank).astype(int).clip(max=draws.count - 1))
    for _ in range(_MOST_ROUNDS):
        if not cuts.learn_from(draws[bracketing.lowest(guesses(), ranks[-1] + 1)[ranks]]):
            return
