"""HiGHS on the whole exported problem, to compare other solvers with."""

from importlib import metadata

import numpy as np

from vppgen.formats.solutions import Claim, Verdict, verdict_of
from vppgen.program.program import Problem
from vppgen.settings.tolerances import TOLERANCES
from vppgen.solvers.external.backend import Backend
from vppgen.solvers.lp.highs import Highs, StoppedError


class WholeHighs(Backend):
    remedy = "run `pip install highspy`"
    warm = True

    @classmethod
    def version(cls) -> str | None:
        return metadata.version("highspy")

    def solve(self, problem: Problem, gap: float) -> Claim:
        is_integer = bool(problem.integer.any())
        if (highs := self._kept.get(is_integer)) is None:
            highs = self._kept[is_integer] = Highs(warm=False, time_limit_s=self.time_limit_s)
            with self.exported(problem) as path:
                highs.read(path)
        else:
            highs.set_row_bounds(np.arange(len(problem.rhs)), *problem.row_bounds)
            highs.set_column_bounds(np.arange(len(problem.lower)), problem.lower, problem.upper)
            highs.set_costs(problem.objective)
        highs.set_gap(gap)
        highs.set_options(mip_feasibility_tolerance=TOLERANCES.integers.feasibility)
        try:
            if not highs.run():
                return Claim(Verdict.INFEASIBLE, "infeasible")
        except StoppedError:
            return Claim(Verdict.STOPPED, "time limit")
        wording = "time limit" if highs.stopped else "optimal"
        duals, bound = (None, highs.integer_bound()) if is_integer else (highs.row_duals(), None)
        return Claim(verdict_of(wording), wording, highs.objective(), highs.values(), duals, bound)
