"""The whole relaxation as a linopy model, re-solved through its persistent HiGHS."""

import logging
import time

import linopy
import numpy as np
import xarray as xr
from linopy.solvers import Solver

from vppgen.arrays import Floats
from vppgen.program.program import Goal, Program

_SIGNS = {"L": "<=", "G": ">=", "E": "="}


def linopy_seconds(program: Program, goal: Goal, all_parameters: Floats) -> tuple[float, float]:
    """CPU time per problem after a first solve, and the last objective."""
    logging.getLogger("linopy").setLevel(logging.ERROR)
    last, model = program.problem(goal, all_parameters[0], relax=True), linopy.Model()

    def by_column(values: Floats) -> xr.DataArray:
        return xr.DataArray(values, coords={"column": np.arange(len(values))})

    def expression(
        coefficients: Floats, columns: np.ndarray, *dims: str
    ) -> linopy.LinearExpression:
        parts = {"coeffs": ((*dims, "_term"), coefficients), "vars": ((*dims, "_term"), columns)}
        return linopy.LinearExpression(xr.Dataset(parts), model)

    x = model.add_variables(by_column(last.lower), by_column(last.upper), name="x")
    # Linopy pads rows to one length, so the few that samples change, and the long ones, go apart.
    matrix, lengths = last.matrix, np.diff(last.matrix.indptr)
    kind, groups = 2 * program.rhs.varies + (lengths > 4), []
    for rows in (np.flatnonzero(kind == number) for number in np.unique(kind)):
        term = np.arange(lengths[rows].max())
        is_there = term < lengths[rows, None]
        at = (matrix.indptr[rows, None] + term) * is_there
        left = expression(
            matrix.data[at] * is_there, np.where(is_there, matrix.indices[at], -1), "row"
        )
        signs = xr.DataArray([_SIGNS[sense] for sense in last.sense[rows]], dims="row")
        constraint = model.add_constraints(left, signs, xr.DataArray(last.rhs[rows], dims="row"))
        groups.append((rows, constraint))
    priced = np.flatnonzero(last.objective)
    model.add_objective(expression(last.objective[priced], priced))

    options = {"output_flag": False, "threads": 1}
    solver = Solver.from_name("highs", model, "direct", options, track_updates=True)
    solver.solve()
    start = time.process_time()
    for parameters in all_parameters[1:]:
        problem = program.problem(goal, parameters, relax=True)
        if (problem.lower != last.lower).any() or (problem.upper != last.upper).any():
            x.update(lower=by_column(problem.lower), upper=by_column(problem.upper))
        for rows, constraint in groups:
            if (problem.rhs[rows] != last.rhs[rows]).any():
                constraint.update(rhs=xr.DataArray(problem.rhs[rows], dims="row"))
        if (problem.objective != last.objective).any():
            model.add_objective(expression(problem.objective[priced], priced), overwrite=True)
        result, last = solver.solve(model, disallow_rebuild=True), problem
    return (time.process_time() - start) / (len(all_parameters) - 1), result.solution.objective
