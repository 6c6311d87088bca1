"""The duals of every row of a solved problem. The fast path has most rows substituted out, so they
come from one more solve of the whole LP, when they are first asked for."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vppgen.arrays import DataFrame, Floats, data_frame
from vppgen.case.parsing import suggestion
from vppgen.errors import InputError, SolverError
from vppgen.formats import name_table
from vppgen.model.plant import Plant
from vppgen.program.program import Goal
from vppgen.solvers.highs import Highs

_DIGITS = 10


@dataclass(frozen=True)
class Duals:
    plant: Plant
    goal: Goal
    parameters: Floats
    x: Floats | None
    """The solution whose binaries stay; None for the relaxation."""

    def table(self, family: str | None) -> DataFrame:
        known = [each.name for each in self.plant.program.row_families if each.present.any()]
        if family is not None and family not in known:
            raise InputError(
                f"the model has no family of rows '{family}'{suggestion(family, known) or '.'} "
                f"It has {', '.join(known)}"
            )
        return self._all.copy() if family is None else self._all[self._all["family"] == family]

    @cached_property
    def _all(self) -> DataFrame:
        program = self.plant.program
        problem = program.problem(self.goal, self.parameters, relax=True)
        if self.x is not None:
            binaries = program.switches.column
            problem = problem.with_fixed(binaries, np.rint(self.x[binaries]))
        highs = Highs(warm=False)
        highs.add_columns(problem.lower, problem.upper, problem.objective)
        highs.add_rows(*problem.row_bounds, problem.matrix)
        if not highs.run():
            raise SolverError("the whole LP has no optimum at this solution, and so no duals")
        duals = highs.row_duals() * (-1 if self.goal == "capacity" else 1)
        rows = (row for row in name_table.name_rows(self.plant) if row[1] == "row")
        table = data_frame(rows, columns=name_table.HEADER).drop(columns=["kind", "index"])
        table = table.astype({"step": "Int64", "segment": "Int64"}).set_index("name")
        return table.assign(dual=duals.round(_DIGITS) + 0.0)
