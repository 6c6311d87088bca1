"""Gurobi in process, patched between solves."""

from functools import cache
from importlib import import_module, metadata
from importlib.util import find_spec
from typing import Any

import numpy as np
from scipy import sparse

from vppgen.errors import SolverError
from vppgen.formats.solutions import Claim, gurobi_wording, verdict_of
from vppgen.program.program import Problem
from vppgen.settings.tolerances import TOLERANCES
from vppgen.solvers.external.backend import Backend

LICENCE_TOO_SMALL = (
    "this model exceeds the size of your Gurobi licence (2,000 rows and columns for the one in "
    "gurobipy); install a full licence from gurobi.com, or use --solver highs"
)
_SIZE_LIMIT_EXCEEDED = 10010
_INTERRUPTED = 11


def gurobi_options(gap: float, time_limit_s: float | None) -> dict[str, float]:
    options = {
        "Threads": 1,
        "MIPGap": gap,
        "MIPGapAbs": TOLERANCES.integers.absolute_gap,
        "IntFeasTol": TOLERANCES.integers.integrality,
    }
    return options | ({} if time_limit_s is None else {"TimeLimit": time_limit_s})


@cache
def _environment() -> Any:
    """One per process, since each takes a licence."""
    return import_module("gurobipy").Env(params={"OutputFlag": 0})


class Gurobi(Backend):
    remedy = "run `pip install gurobipy`, or put gurobi_cl on the PATH"
    warm = True

    @classmethod
    def version(cls) -> str | None:
        return metadata.version("gurobipy") if find_spec("gurobipy") else None

    def solve(self, problem: Problem, gap: float) -> Claim:
        try:
            return self._solve(problem, gap)
        except import_module("gurobipy").GurobiError as error:
            is_too_large = error.errno == _SIZE_LIMIT_EXCEEDED
            raise SolverError(LICENCE_TOO_SMALL if is_too_large else f"Gurobi: {error}") from None

    def _solve(self, problem: Problem, gap: float) -> Claim:
        is_integer = bool(problem.integer.any())
        if is_integer not in self._kept:
            model = import_module("gurobipy").Model(env=_environment())
            columns = model.addMVar(len(problem.lower), vtype=np.where(problem.integer, "I", "C"))
            sense = np.select([problem.sense == "L", problem.sense == "G"], ["<", ">"], "=")
            rows = model.addMConstr(sparse.csr_matrix(problem.matrix), columns, sense, problem.rhs)
            self._kept[is_integer] = model, columns, rows
        model, columns, rows = self._kept[is_integer]
        rows.RHS = problem.rhs
        columns.LB, columns.UB, columns.Obj = problem.lower, problem.upper, problem.objective
        for name, value in gurobi_options(gap, self.time_limit_s).items():
            model.setParam(name, value)
        model.optimize()
        self.iterations = int(model.IterCount)
        if model.Status == _INTERRUPTED:  # Gurobi catches Ctrl-C, and ends as if at a limit.
            raise KeyboardInterrupt

        wording = gurobi_wording(model.Status)
        if not model.SolCount:
            return Claim(verdict_of(wording), wording)
        duals = rows.Pi if wording == "optimal" and not is_integer else None
        bound = model.ObjBound if is_integer else None
        return Claim(verdict_of(wording), wording, model.ObjVal, columns.X, duals, bound)
