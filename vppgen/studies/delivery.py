"""How a period would have gone: decided step by step, and with the reserve held in some steps."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from vppgen.arrays import Flags, Floats
from vppgen.estimators.quantiles import TIE
from vppgen.model.plant import Plant
from vppgen.model.stores import Stores
from vppgen.program.transforms import with_bounds, with_objective, with_parameters
from vppgen.runtime.preparation import spanning_parameters
from vppgen.runtime.samples import settled_kw
from vppgen.settings import SolverSettings
from vppgen.solvers.answers import Route, Session
from vppgen.solvers.choice import route_for
from vppgen.solvers.fast_path import FastPath
from vppgen.uncertainty.past import as_known
from vppgen.uncertainty.samples import Samples

# A fixed level may move this far, or the next solve could fail on the last one's rounding.
_BAND = 1e-6


class Delivered(NamedTuple):
    """What was there on a real day."""

    available_kw: float
    foreseen_kw: float
    steps_held: list[bool]


class Delivery:
    """The capacity problem with more parameters: each level's bounds, and by how much each step
    is let off the reserve. The matrix stays as it is."""

    def __init__(self, plant: Plant, route: Route, settings: SolverSettings, solves: int) -> None:
        self._plant, self._gap, program = plant, settings.gap, plant.program
        self._steps = len(plant.steps)
        stores = Stores.of(plant)
        # What a constraint carries changes only where a block ends, and the plan has fixed that.
        is_device = np.array([table != "constraints" for table, _, _ in stores.labels], dtype=bool)
        by_step = stores.columns[is_device][:, plant.steps]
        self._levels, self._step_of_level = by_step.ravel(), np.indices(by_step.shape)[1].ravel()
        held = program.rows("reserve_held")[0, :, :, 0][:, plant.steps]
        self._bounds = program.lower[self._levels], program.upper[self._levels]
        first, count = program.parameter_count, len(self._levels)
        steered, given = with_parameters(program, "steering", 2 * count + self._steps)
        lower, upper, relief = np.split(np.arange(2 * count + self._steps), [count, 2 * count])
        steered = with_bounds(steered, self._levels, given[lower], given[upper])
        rhs = steered.rhs.replaced(held.ravel(), given[np.tile(relief, len(held))])
        steered = with_objective(
            replace(steered, rhs=rhs), "capacity", steered.objectives["capacity"]
        )
        self.route = route_for(
            steered, "capacity", route.settings if isinstance(route, FastPath) else settings
        )
        if isinstance(self.route, FastPath) and self.route.suits_blocks(solves):
            extremes = np.array(
                [self._parameters(parameters) for parameters in spanning_parameters(plant)]
            )
            # A level may come to be fixed at either of its bounds.
            swapped = extremes.copy()
            swapped[:, first : first + 2 * count] = np.roll(
                extremes[:, first : first + 2 * count], count, axis=1
            )
            self.route.use_blocks(np.vstack([extremes, swapped]))

    def session(self, sample: Samples) -> Session:
        return self.route.session(self._parameters(self._plant.parameters(sample)[0]))

    def outcome(
        self, session: Session, real: Samples, forecast: Samples | None, offer_kw: float
    ) -> Delivered:
        """Given the day's forecast, it is decided step by step."""
        levels, steps_held = None, np.ones(self._steps, dtype=bool)
        available_kw = foreseen_kw = self.capacity_kw(session, real, None, offer_kw)
        if forecast is not None:
            levels = self.rolled_levels(session, real, forecast)
            available_kw = self.capacity_kw(session, real, levels, offer_kw)
        if offer_kw > available_kw + TIE:
            steps_held = self.steps_held(session, real, levels, offer_kw)
        return Delivered(available_kw, max(foreseen_kw, available_kw), steps_held.tolist())

    def capacity_kw(
        self, session: Session, sample: Samples, levels: Floats | None, offer_kw: float
    ) -> float:
        """With these levels fixed. The gap does not decide whether the offer holds."""
        session.load(self._parameters(self._plant.parameters(sample)[0], levels))
        if (answer := session.solve_integer(self._gap)) is None:
            return 0.0
        found_kw = -answer.value
        if found_kw < offer_kw - TIE <= -answer.bound:
            closer = session.solve_integer(0.0, cutoff=TIE - offer_kw)
            found_kw = max(found_kw, -closer.value if closer else 0.0)
        return float(settled_kw(np.array(found_kw)))

    def rolled_levels(self, session: Session, sample: Samples, forecast: Samples) -> Floats:
        """Each step's are those of the schedule with most reserve, for what is known by then.

        Where that has no schedule they stay open, and so do the last step's: NaN.
        """
        period, levels = self._plant.period, np.full(len(self._levels), np.nan)
        if len(levels):
            known = as_known(sample, forecast, period.timeline, period.past)
            known = known[np.array(self._plant.steps)]
            for step, parameters in enumerate(self._plant.parameters(known)[:-1]):
                session.load(self._parameters(parameters, levels))
                if answer := session.solve_integer(self._gap):
                    is_due = np.isnan(levels) & (self._step_of_level <= step)
                    levels[is_due] = session.whole_solution(answer, True)[self._levels[is_due]]
        return levels

    def steps_held(
        self, session: Session, sample: Samples, levels: Floats | None, offer_kw: float
    ) -> Flags:
        """In order of time, each step in which the offer can be held along with those before."""
        parameters, is_held = self._plant.parameters(sample)[0], np.zeros(self._steps, dtype=bool)
        for step in range(self._steps):
            is_held[step] = True
            session.load(
                self._parameters(
                    parameters, levels, self._plant.swings_kw(offer_kw).max() * ~is_held
                )
            )
            session.set_quantity(offer_kw - TIE)
            is_held[step] = session.solve_integer(1.0, cutoff=math.inf) is not None
        return is_held

    def _parameters(
        self, of_sample: Floats, levels: Floats | None = None, let_off_kw: Floats | None = None
    ) -> Floats:
        lower, upper = (bound.at(of_sample) for bound in self._bounds)
        if levels is not None:
            fixed = levels.clip(lower, upper)
            lower, upper = np.fmax(lower, fixed - _BAND), np.fmin(upper, fixed + _BAND)
        relief = np.zeros(self._steps) if let_off_kw is None else -let_off_kw
        return np.concatenate([of_sample, lower, upper, relief])


def foresight_worth(foreseen_kw: Floats, rolled_kw: Floats, fails_anyway: Flags) -> dict[str, Any]:
    """Losses are shares of the reserve that there is with foresight."""
    lost_kw, total_kw = foreseen_kw - rolled_kw, foreseen_kw.sum()
    return {
        "failures_with_foresight": int(fails_anyway.sum()),
        "mean_loss": float(lost_kw.sum() / total_kw) if total_kw else 0.0,
        "worst_loss": float((lost_kw / np.maximum(foreseen_kw, TIE)).max()),
    }
