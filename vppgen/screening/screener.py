"""Step 1 by screening: cuts rank very many draws, and only those that decide are solved."""

import logging
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from vppgen.arrays import Floats, Ints
from vppgen.estimators.quantiles import TIE, Estimate, Level, rank_of, wilks_rank
from vppgen.model.plant import Plant
from vppgen.runtime.samples import Recorder
from vppgen.screening import searches
from vppgen.screening.bracket import bracketed_quantile, lowest
from vppgen.screening.settings import ScreeningSettings
from vppgen.screening.surrogate import Ranking, Surrogate, capacity_kw
from vppgen.settings import SAMPLES, Settings
from vppgen.solvers.answers import Answer
from vppgen.solvers.fast_path import FastPath
from vppgen.solvers.statistics import Statistics
from vppgen.uncertainty.samples import Samples

_log = logging.getLogger(__name__)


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
        self._blocks = plant.draws(self._count, options.running.seed, 6)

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
        enough = settings.material_share if is_diversified else 0.0

        def solve(numbers: Ints, predicted_kw: Floats) -> Floats:
            found_kw = g.of(self._draws(numbers))
            is_missed = found_kw < (1 - max(self._gap, enough)) * predicted_kw - TIE
            if is_missed.any():
                surrogate.learn(self._draws(numbers[is_missed]))
            return found_kw

        first, alphas = g.count, (self._alpha, self._bound_alpha)
        found = bracketed_quantile(
            values_kw, solve, *alphas, self.most_solves, self._gap, settings, enough
        )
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
        elif is_open:
            doubt = f"its cuts left the offer open by {found.width:.3g} kW"
        elif (has_failed & (values_kw()[audited] > found.value + material_kw)).any():
            doubt = "an audit found a failure that its cuts had not"
        statistics = surrogate.session.statistics
        _log.info("screened %d draws: %s; for cuts, %s", self._count, found, statistics)
        estimate = Estimate(found.value, found.lower_bound, found.standard_error, levels)
        return Screened(estimate, statistics, doubt, found.width if is_open else 0.0)

    def _search(self, surrogate: Surrogate, values_kw: Ranking) -> None:
        """Take cuts wherever the plant might fail."""
        settings, responses = self._settings, surrogate.responses
        rank, centre_kw = rank_of(self._alpha, self._count), capacity_kw(surrogate.at_centre)
        outages = surrogate.units and searches.OutageSearch(surrogate, surrogate.units)

        def quantile_kw() -> float:
            return float(np.partition(values_kw(), rank)[rank])

        # What the searches measure against once the surrogate has its quantile at 0.
        first_kw = quantile_kw() or centre_kw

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

        search_outages(responses.centre, surrogate.at_centre, is_centre=True)
        # One side after the other, as the way between them is the longest for the solver.
        days = self._plant.extreme_days(settings.stress_past_quantile)
        for side, day in zip((-1, 1), days[::-1], strict=True):
            # An error or outage that does no harm near the forecast may do much further out.
            errors = responses.without_outages(day)
            search_outages(errors, surrogate.solve(errors), is_centre=False)
            # A probe has no outage, and so more to lose than the draws.
            median_kw = float(np.median(values_kw()))
            margin = max(centre_kw / median_kw, 1.0) if median_kw else 1.0
            searches.probe_steps(surrogate, side, margin * quantile_kw())
        if not surrogate.is_diversified:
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
