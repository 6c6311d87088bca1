"""Three searches for ways to fail that no cut shows yet. None depends on the user's seed.

Cuts bound the capacity from above, and know only the limits that have bound so far. So steps are
stressed one by one, outages are screened against an inner bound, and exploratory samples go far
out at random. Each only chooses samples to solve, whose cuts then join the surrogate.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri

from vppgen.arrays import Floats
from vppgen.estimators.quantiles import TIE
from vppgen.model.plant import SCARCE
from vppgen.screening.inner_bound import InnerBound
from vppgen.screening.responses import Units
from vppgen.screening.surrogate import Ranking, Surrogate, capacity_kw
from vppgen.solvers.answers import Answer
from vppgen.uncertainty.samples import Samples

# A draw's inner bound and surrogate value take about so many numbers for each step.
_NUMBERS_PER_STEP = 20
_DRAWS_FOR_MEDIAN = 101


def probe_steps(surrogate: Surrogate, side: int, harmful_kw: float) -> None:
    """The worst step decides, so under errors with a memory each needs a cut of its own.

    A stretch of steps is cleared if it keeps `harmful_kw` with all of them far out. On side 1
    meters have more to import.
    """
    plant, centre, settings = surrogate.plant, surrogate.responses.centre, surrogate.settings
    paths = [kind for kind in plant.errors_that_act if kind in plant.period.per_step]
    if not paths or len(plant.steps) == 1:
        return
    alpha = 1 - plant.case.product.reliability
    depth = max(-float(ndtri(alpha / len(plant.steps))), 0) + settings.stress_past_quantile
    far = plant.space.corner({kind: side * depth * SCARCE.get(kind, 1) for kind in paths}).arrays

    def stressed_kw(steps: Sequence[int]) -> float:
        is_inside = np.isin(np.arange(plant.period.timeline.steps), steps)
        moved = {kind: np.where(is_inside, far[kind], centre.arrays[kind]) for kind in paths}
        return capacity_kw(surrogate.solve(Samples({**centre.arrays, **moved})))

    for first in range(0, len(plant.steps), settings.steps_at_a_time):
        stretch = plant.steps[first : first + settings.steps_at_a_time]
        if stressed_kw(stretch) < harmful_kw and len(stretch) > 1:
            for step in stretch:
                stressed_kw([step])


class OutageSearch:
    """Contingency screening. A step with room to spare has no duals, however few the units that
    carry it. So this looks from below, and solves the draws whose inner bound falls shortest."""

    def __init__(self, surrogate: Surrogate, units: Units) -> None:
        plant, settings = surrogate.plant, surrogate.settings
        alpha = 1 - plant.case.product.reliability
        numbers = plant.space.dimension + _NUMBERS_PER_STEP * len(plant.steps)
        count = min(
            round(settings.outage_tail_draws / alpha), settings.most_outage_numbers // numbers
        )
        surrogate.is_complete &= count * alpha >= settings.fewest_outage_tail_draws
        blocks = [
            Samples({kind.array: block.arrays[kind.array] for kind in surrogate.responses.outages})
            for block in plant.space.independent(count, 0, 7)
        ]
        self._surrogate, self._units, self._outages = surrogate, units, Samples.join(blocks)
        self._lost = units.lost(self._outages)
        ordinary = self._under(surrogate.responses.centre)[:_DRAWS_FOR_MEDIAN]
        self._ordinary_kw = Ranking(surrogate, [ordinary])

    def run(
        self,
        errors: Samples,
        all_there: Answer,
        quantile_kw: float,
        enough: float,
        promised_kw: float = 0.0,
    ) -> float:
        """The least share of its target that a draw was found with, or may still have, under one
        sample's errors. The target is its surrogate value, or the quantile if that is less.

        Every draw's inner bound is to reach the share `enough`. A small loss still breaks a
        promise, so the search then goes on for as long as it gives more than false alarms.
        """
        surrogate, settings = self._surrogate, self._surrogate.settings
        samples, inner = self._under(errors), InnerBound(self._units, self._lost, all_there)
        values_kw, is_solved = Ranking(surrogate, [samples]), np.zeros(len(samples), dtype=bool)
        median_kw = float(np.median(self._ordinary_kw()))
        small_kw = settings.small_alarm_share * (median_kw - quantile_kw)
        false_alarms, least_found, shares_left = 0, 1.0, []
        for inner_kw, most_solves in (
            (inner.by_step_kw, settings.solves_by_step),
            (inner.by_schedule_kw, settings.solves_by_schedule),
        ):
            for solves in range(most_solves + 1):
                targets_kw = np.minimum(values_kw(), quantile_kw)
                shares = inner_kw() / targets_kw.clip(min=TIE)
                shares[is_solved | (targets_kw * (1 - shares).clip(max=1) <= TIE)] = 1.0
                worst = int(shares.argmin())
                share, target_kw = float(shares[worst]), targets_kw[worst]
                is_small = (1 - share) * target_kw < small_kw
                patience = settings.small_false_alarms if is_small else settings.false_alarms
                if share >= (enough if false_alarms >= patience else 1.0) or solves == most_solves:
                    break
                is_solved[worst], sample = True, samples[np.array([worst])]
                # An alarm is false if the draw loses under half of what was left open.
                harmless = (1 + share) / 2
                found = inner.mixed_kw(worst) / target_kw if surrogate.is_diversified else 0.0
                is_near = (1 - found) * target_kw <= max(small_kw / 2, TIE)
                # With a bound far under 0, even holding nothing would lose under half.
                if found <= max(harmless, 0.0) or not is_near:
                    if relaxed := surrogate.solve(sample, promised_kw):
                        inner.add(relaxed, sample)
                    found = capacity_kw(relaxed) / target_kw
                least_found = min(least_found, found)
                if share >= enough:
                    false_alarms = false_alarms + 1 if found > harmless else 0
            shares_left.append(share)
        by_step, by_schedule = shares_left
        surrogate.is_complete &= by_step >= enough
        return min(by_schedule, least_found)

    def _under(self, errors: Samples) -> Samples:
        """Every draw of outages, with that one sample's errors."""
        alike = {
            name: np.broadcast_to(values, (len(self._outages), *values.shape[1:]))
            for name, values in errors.arrays.items()
        }
        return Samples({**alike, **self._outages.arrays})


def explore(surrogate: Surrogate, quantile_kw: float) -> None:
    """Solve random samples far out that the cuts take for harmless, until many in a row are."""
    space, settings, quiet = surrogate.plant.space, surrogate.settings, 0
    normals, count = space.normals(0, 4), settings.exploring_at_a_time
    deviations = max(-float(ndtri(1 - surrogate.plant.case.product.reliability)), 1.0)
    furthest = deviations + settings.exploring_past_quantile
    for _ in range(settings.exploring_rounds):
        points = normals.latin_hypercube(count)
        is_wide = normals.uniform(count) * normals.dimension < settings.wide_coordinates
        is_wide[:, : space.score_count] = True
        points[is_wide] *= deviations / settings.exploring_deviations
        points = points.clip(-furthest, furthest)
        values_kw = Ranking(surrogate, [space.at(points)])
        for at, point in enumerate(points):
            if (value_kw := values_kw()[at]) < settings.surprise_share * quantile_kw:
                continue
            quiet = 0 if _finds_failure(surrogate, point, value_kw, quantile_kw) else quiet + 1
            if quiet == settings.quiet_samples or not surrogate.is_complete:
                return
    surrogate.is_complete = False


def _finds_failure(
    surrogate: Surrogate, point: Floats, value_kw: float, quantile_kw: float
) -> bool:
    """Whether the point gives far less than its surrogate value, or fails where that held."""
    settings = surrogate.settings
    least_kw = settings.surprise_share * min(quantile_kw, value_kw)
    held_kw = (1 - settings.material_share) * quantile_kw if value_kw >= quantile_kw else 0.0
    relaxed = surrogate.solve(surrogate.plant.space.at(point[None]))
    if relaxed is None or capacity_kw(relaxed) < max(least_kw, held_kw):
        return True
    # The binaries always cost a little. Only a jump is another way to fail.
    least_kw *= settings.surprise_share
    if _schedule(surrogate, relaxed, least_kw):
        return False
    return _cut_at_edge(surrogate, point, least_kw)


def _cut_at_edge(surrogate: Surrogate, point: Floats, least_kw: float) -> bool:
    """Whether bisection towards the median gave a cut, where only the binaries fail."""
    plant, session = surrogate.plant, surrogate.session
    holds, fails, last = 0.0, 1.0, None
    for _ in range(surrogate.settings.bisections):
        share = (holds + fails) / 2
        relaxed = surrogate.solve(plant.space.at(share * point[None]))
        if found := relaxed and _schedule(surrogate, relaxed, least_kw):
            holds, last = share, found
        else:
            fails = share
    if last is None:
        # With no schedule all the way in, there is no edge to describe.
        surrogate.is_complete = False
        return False
    surrogate.load(plant.space.at(fails * point[None]))
    session.set_quantity(least_kw)
    if cut := session.cut_with_binaries_of(last):
        shift = cut.slope[plant.program.quantity_parameters].sum() * least_kw
        surrogate.keep(cut._replace(constant=cut.constant + shift))
    return cut is not None


def _schedule(surrogate: Surrogate, relaxed: Answer, least_kw: float) -> Answer | None:
    """An integer-feasible solution of at least that capacity, if a dive finds one."""
    found = surrogate.session.dive(relaxed, 0.0, -least_kw)
    return found if found and capacity_kw(found) >= least_kw else None
