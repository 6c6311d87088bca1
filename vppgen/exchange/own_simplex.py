"""The block simplex as one of the solvers that `bench` times."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from vppgen.arrays import Floats
from vppgen.errors import SolverError
from vppgen.formats.solutions import Claim, Verdict
from vppgen.model.plant import Plant
from vppgen.program.program import Goal
from vppgen.runtime.preparation import spanning_parameters
from vppgen.settings import SolverSettings
from vppgen.solvers.fast_path import FastPath, FastSession
from vppgen.solvers.highs import StoppedError


class Outcome(NamedTuple):
    claim: Claim
    price_per_kw: float
    note: str
    """Which methods worked, if HiGHS had a part."""


@dataclass
class OwnSimplex:
    """For problems of one goal and kind. Each starts from where the last one ended, and the first
    includes the presolve."""

    plant: Plant
    settings: SolverSettings
    _session: FastSession | None = field(default=None, init=False)

    def solve(self, goal: Goal, parameters: Floats, is_lp: bool) -> Outcome:
        session = self._session = self._session or self._opened(goal, parameters, is_lp)
        before, gap = dict(session.statistics.solves), self.settings.gap
        session.load(parameters)
        try:
            answer = session.solve_relaxed() if is_lp else session.solve_integer(gap)
        except StoppedError:
            return Outcome(Claim(Verdict.STOPPED, "time limit"), np.nan, "")
        solves = session.statistics.solves.items()
        used = [method for method, count in solves if count > before.get(method, 0)]
        note = (
            f"solved by {', '.join(used)}" if any("highs" in name.lower() for name in used) else ""
        )
        if answer is None:
            return Outcome(Claim(Verdict.INFEASIBLE, "infeasible"), np.nan, note)
        verdict = Verdict.OPTIMAL if answer.gap <= gap else Verdict.STOPPED
        x = session.whole_solution(answer, not is_lp)
        return Outcome(Claim(verdict, verdict.name.lower(), answer.value, x), answer.price, note)

    def _opened(self, goal: Goal, parameters: Floats, is_lp: bool) -> FastSession:
        # A tight relaxation has another optimum than the exported LP.
        tight = goal == "capacity" and not is_lp
        path = FastPath(self.plant.program, goal, self.settings, tight)
        path.use_blocks(np.vstack([spanning_parameters(self.plant), parameters]))
        if not path.is_in_blocks:
            raise SolverError("; ".join(path.warnings) or "the block simplex is not available")
        return path.session(parameters)
