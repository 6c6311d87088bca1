"""Step 1 by screening: dual cuts rank very many draws, and only those that decide are solved."""

import logging
import math
from itertools import cycle

import numpy as np

from vppgen.arrays import Floats, Ints
from vppgen.estimators import bracketing
from vppgen.estimators.quantiles import TIE, Estimate, Level, rank_of, wilks_rank
from vppgen.model.plant import Plant
from vppgen.runtime.preparation import fallback_warnings, prepared_route
from vppgen.runtime.samples import Recorder, SampleSolver, Solved, sample_capacity
from vppgen.screening.scouting import CutSurrogate
from vppgen.settings import SAMPLES, Settings
from vppgen.solvers.answers import Route
from vppgen.solvers.choice import built_in
from vppgen.uncertainty.samples import Samples

# So many draws are expected below the quantile, and so many are solved at most, per `samples`.
_BELOW, _FEWEST_BELOW, _SOLVED, _FEWEST_SOLVED = 0.4, 20, 0.4, 100
_MOST_DRAWS, _MOST_BYTES = 5_000_000, 100e6
_AUDITED = 20
# A pool that averages its members is smooth, and its solves are dear.
_AVERAGE_AUDITED = 2
# Beyond this share of the capacity, the offer would lose too much to the cuts' errors.
_WIDEST_SHARE = 0.03
_log = logging.getLogger(__name__)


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
        self.blocks = plant.draws(self.count, settings.running.seed, 6)

    def __getitem__(self, numbers: Ints) -> Samples:
        places = (divmod(own, len(self.blocks[0])) for own in numbers.tolist())
        return Samples.join([self.blocks[block][at : at + 1] for block, at in places])


class _Screen:
    """The draws, and the cuts that rank them."""

    def __init__(self, plant: Plant, cuts: CutSurrogate, draws: _Draws) -> None:
        self._alpha = 1 - plant.case.product.reliability
        self.draws, self._rank = draws, rank_of(self._alpha, draws.count)
        self.cuts, self.guesses = cuts, cuts.ranking(draws.blocks)

    def quantile_kw(self) -> float:
        return float(np.partition(self.guesses(), self._rank)[self._rank])

    def explore(self) -> None:
        """Take cuts in the tail, and wherever the plant might fail."""
        cuts = self.cuts
        if cuts.is_average:
            cuts.learn_absences(self.quantile_kw())
            # One side after the other, as the way between them is the longest for the solver.
            for side, day in zip(cycle((-1, 1)), cuts.extreme_days()):
                cuts.learn_extreme(day, self.quantile_kw())
                cuts.probe_steps(self._alpha, self._harmful_kw(), [side])
            if cuts.hangs_on_few:
                raise Unscreenable("the pool hangs on a few of its members")
        else:
            cuts.probe_steps(self._alpha, self._harmful_kw())
            cuts.scout(self._alpha, self.quantile_kw() or cuts.centre_kw)
        if not cuts.is_complete:
            raise Unscreenable("its search for ways to fail did not come to an end")

    def _harmful_kw(self) -> float:
        """The quantile, for a probe: with all cars and meters there, it has more to lose."""
        usual_kw = float(np.median(self.guesses()))
        margin = max(self.cuts.centre_kw / usual_kw, 1.0) if usual_kw else 1.0
        return margin * self.quantile_kw()

    def bracket(self, g: Recorder, bound_alpha: float, most: int, gap: float) -> bracketing.Bracket:
        enough = _WIDEST_SHARE * self.cuts.is_average

        def solve(numbers: Ints, guessed_kw: Floats) -> Floats:
            found_kw = g.of(self.draws[numbers])
            is_missed = found_kw < (1 - max(gap, enough)) * guessed_kw - TIE
            if is_missed.any():
                self.cuts.learn_from(self.draws[numbers[is_missed]])
            return found_kw

        found = bracketing.bracketed_quantile(
            self.guesses, solve, self._alpha, bound_alpha, most, gap, enough
        )
        if found.width > max(_WIDEST_SHARE * found.value, found.standard_error or 0.0, TIE):
            raise Unscreenable(f"its cuts left the offer open by {found.width:.3g} kW")
        return found


def screened_estimate(
    plant: Plant, settings: Settings, bound_alpha: float
) -> tuple[Estimate, Recorder, Solved, Route]:
    """Raises `Unscreenable`."""
    draws = _Draws(plant, 1 - plant.case.product.reliability, bound_alpha, settings)
    route = prepared_route(plant, "capacity", settings, 2 * _most(settings), 1, has_pilots=False)
    cuts = CutSurrogate(plant, path := built_in(route), may_average=True)
    if cuts.is_average:
        try:
            if plant.survives_extreme_days or cuts.survives(plant.extreme_days()):
                return _estimate(plant, route, _Screen(plant, cuts, draws), settings, bound_alpha)
        except Unscreenable as cause:
            _log.info("screening takes the long way, as %s", cause)
        cuts = CutSurrogate(plant, path)
    return _estimate(plant, route, _Screen(plant, cuts, draws), settings, bound_alpha)


def _most(settings: Settings) -> int:
    """Draws to solve."""
    return round(max(_SOLVED * (settings.capacity.samples or SAMPLES), _FEWEST_SOLVED))


def _estimate(
    plant: Plant, route: Route, screen: _Screen, settings: Settings, bound_alpha: float
) -> tuple[Estimate, Recorder, Solved, Route]:
    alpha, gap = 1 - plant.case.product.reliability, settings.solving.gap
    draws, guesses, is_average = screen.draws, screen.guesses, screen.cuts.is_average
    with SampleSolver(plant, route, settings, sample_capacity, "capacity", 0) as solver:
        g = Recorder(plant.space, solver, gap)
        # The first draws are as good as any.
        audited = np.arange(min(_AVERAGE_AUDITED if is_average else _AUDITED, draws.count))
        audit_kw = g.of(draws[audited], screen.quantile_kw())
        screen.explore()
        found = screen.bracket(g, bound_alpha, _most(settings), gap)
        if not is_average:
            # The worst draws tell the explanation what goes wrong.
            g.of(draws[bracketing.lowest(guesses(), 2)], found.value)
    has_failed = audit_kw < (1 - _WIDEST_SHARE) * found.lower_bound
    if (has_failed & (guesses()[audited] > (1 + _WIDEST_SHARE) * found.value)).any():
        raise Unscreenable("an audit found a failure that its cuts had not")

    statistics = screen.cuts.statistics + solver.statistics
    _log.info("screened %d draws: %s; %s", draws.count, found, statistics)
    near = np.arange(len(audited), g.count)
    near_kw = g.finish()[0].capacity_kw[near]
    levels = (
        Level(1.0, audit_kw, audited, float(near_kw.max())),
        Level(min(4 * alpha, 1.0), near_kw, near, found.value),
    )
    estimate = Estimate(found.value, found.lower_bound, found.standard_error, levels)
    solved = Solved(warnings=tuple(fallback_warnings(statistics, route)), statistics=statistics)
    return estimate, g, solved, route
