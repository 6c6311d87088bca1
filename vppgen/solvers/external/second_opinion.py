"""What the built-in solver makes of another's claim."""

import numpy as np

from vppgen.arrays import Floats, Ints
from vppgen.formats.batch import left_step_kw
from vppgen.formats.solutions import BadSolutionError
from vppgen.program.program import Goal, Program
from vppgen.settings.tolerances import TOLERANCES
from vppgen.solvers.fast_path import FastPath

_OWN = TOLERANCES.claims


class SecondOpinion:
    """The built-in solver, for claims that carry no proof."""

    def __init__(self, program: Program, goal: Goal) -> None:
        self._program, self._path = program, FastPath(program, goal)

    def check_infeasible(self, parameters: Floats, integer: bool, wording: str) -> None:
        # A quantity at the very edge is feasible or not by tolerance.
        parameters = parameters.copy()
        quantity_kw = parameters[self._program.quantity_parameters]
        parameters[self._program.quantity_parameters] += (
            _OWN.edge * quantity_kw + TOLERANCES.answers.tie_kw * (quantity_kw > 0)
        )
        if self.is_feasible(parameters, integer):
            raise BadSolutionError(f"says '{wording}', but the problem has a solution")

    def is_feasible(self, parameters: Floats, integer: bool) -> bool:
        session = self._path.session(parameters)
        found = session.solve_integer(1.0, np.inf) if integer else session.solve_relaxed()
        return found is not None

    def check_bound(self, parameters: Floats, bound: float, tolerance: float) -> None:
        """Refuse a MILP's bound if a quickly found schedule beats it."""
        found = self._path.session(parameters).solve_integer(1.0, np.inf)
        if found is not None and found.value < bound - tolerance:
            raise BadSolutionError(
                f"rules out values under {bound:.7g}, but {found.value:.7g} is one"
            )

    def check_price(self, parameters: Floats, price: float) -> None:
        """For a quantity so small that a wrong dual leaves no duality gap to speak of."""
        session, slopes = self._path.session(parameters), []
        for factor in (0.5, 2.0):
            session.set_quantity(factor * parameters[self._program.quantity_parameters])
            slopes.append(np.inf if (answer := session.solve_relaxed()) is None else answer.price)
        session.keep_as_start()
        room = _OWN.small_price + _OWN.price_digits * price
        if np.isfinite(slopes[0]) and not slopes[0] - room <= price <= slopes[1] + room:
            raise BadSolutionError(f"has the price {price:.6g}, where it is {slopes[0]:.6g}")

    def left_price(self, parameters: Floats, price: float, binaries: Ints | None) -> float:
        """A proven dual, or the slope from the left if the quantity lies at a kink."""
        session = self._path.session(parameters)
        quantity_kw = parameters[self._program.quantity_parameters].item()
        session.set_quantity(quantity_kw - left_step_kw(quantity_kw))
        own = session.solve_relaxed() if binaries is None else session.solve_fixed(binaries)
        session.keep_as_start()
        return own.price if own and own.price < price - _OWN.dual else price

    def bound(self, parameters: Floats, integer: bool, gap: float) -> tuple[float, float] | None:
        """A lower bound and a solution's value, within the gap of each other."""
        session = self._path.session(parameters)
        answer = session.solve_integer(gap) if integer else session.solve_relaxed()
        session.keep_as_start()
        return None if answer is None else (answer.bound, answer.value)
