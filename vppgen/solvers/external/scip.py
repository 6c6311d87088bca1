"""SCIP, through PySCIPOpt."""

from importlib import import_module
from importlib.util import find_spec

import numpy as np

from vppgen.formats.solutions import Claim, verdict_of
from vppgen.interrupts import interruptible
from vppgen.program.program import Problem
from vppgen.settings.tolerances import TOLERANCES
from vppgen.solvers.external.backend import Backend


class Scip(Backend):
    remedy = "run `pip install pyscipopt`"

    @classmethod
    def version(cls) -> str | None:
        if not find_spec("pyscipopt"):
            return None
        model = import_module("pyscipopt").Model()
        return f"{model.getMajorVersion()}.{model.getMinorVersion()}.{model.getTechVersion()}"

    def solve(self, problem: Problem, gap: float) -> Claim:
        scip = import_module("pyscipopt")
        model, is_integer = scip.Model(), bool(problem.integer.any())
        model.hideOutput()
        with self.exported(problem) as path:
            model.readProblem(str(path))
        model.setParams({"limits/gap": gap, "limits/absgap": TOLERANCES.integers.absolute_gap})
        model.setParam("misc/catchctrlc", False)
        if self.time_limit_s is not None:
            model.setParam("limits/time", self.time_limit_s)
        if is_integer:
            model.setParam("numerics/feastol", TOLERANCES.integers.feasibility)
        else:
            # With any of these on, the duals are zeros.
            model.setPresolve(scip.SCIP_PARAMSETTING.OFF)
            model.setHeuristics(scip.SCIP_PARAMSETTING.OFF)
            model.disablePropagation()
        interruptible(model.optimizeNogil, model.interruptSolve)
        self.iterations = model.getNLPIterations()

        wording = model.getStatus()
        if not model.getNSols():
            return Claim(verdict_of(wording), wording)
        best = model.getBestSol()
        values = {column.name: best[column] for column in model.getVars()}
        x = np.array([values[name] for name in self.program.column_names])
        duals = None
        if wording == "optimal" and not is_integer:
            # SCIP keeps a row of one column as a bound, and getDualsolLinear gives 0 for those.
            found = {row.name: model.getDualSolVal(row) for row in model.getConss(False)}
            duals = np.array([found[name] for name in self.program.row_names])
        bound = model.getDualbound() if is_integer else None
        return Claim(verdict_of(wording), wording, model.getObjVal(), x, duals, bound)
