"""HiGHS on the whole exported problem, to compare other solvers with."""

from functools import cached_property
from importlib import metadata

import numpy as np

from vppgen.formats.solutions import Claim, Verdict
from vppgen.program.program import Problem
from vppgen.settings.tolerances import TOLERANCES
from vppgen.solvers.external.backend import Backend
from vppgen.solvers.lp.highs import Highs, StoppedError

_OWN = TOLERANCES.integers


class WholeHighs(Backend):
    remedy = "run `pip install highspy`"
    warm = True

    @classmethod
    def version(cls) -> str | None:
        return metadata.version("highspy")

    @cached_property
    def _solvers(self) -> dict[bool, Highs]:
        return {}

    def solve(self, problem: Problem, gap: float) -> Claim:
        is_integer = bool(problem.integer.any())
        if (highs := self._solvers.get(is_integer)) is None:
            highs = self._solvers[is_integer] = Highs(warm=False, time_limit_s=self.time_limit_s)
            with self.exported(problem) as path:
                highs.read(path)
        else:
            highs.set_row_bounds(np.arange(len(problem.rhs)), *problem.row_bounds)
            highs.set_column_bounds(np.arange(len(problem.lower)), problem.lower, problem.upper)
            highs.set_costs(problem.objective)
        highs.set_options(
            mip_rel_gap=gap,
            mip_abs_gap=_OWN.absolute_gap,
            mip_feasibility_tolerance=_OWN.feasibility,
        )
        try:
            if not highs.run():
                return Claim(Verdict.INFEASIBLE, "infeasible")
        except StoppedError:
            return Claim(Verdict.STOPPED, "time limit")
        return Claim(
            *((Verdict.STOPPED, "time limit") if highs.stopped else (Verdict.OPTIMAL, "optimal")),
            objective=highs.objective(),
            x=highs.values(),
            duals=None if is_integer else highs.row_duals(),
            bound=highs.integer_bound() if is_integer else None,
        )
