"""To PuLP 3 or 4, and back."""

import math
from typing import Any

import numpy as np

from vppgen.arrays import Floats
from vppgen.errors import InputError
from vppgen.program.program import Problem, Program


def pulp_problem(program: Program, problem: Problem, name: str) -> Any:
    import pulp

    result = pulp.LpProblem(name, pulp.LpMinimize)
    lower, upper = (
        [bound if math.isfinite(bound) else None for bound in bounds.tolist()]
        for bounds in (problem.lower, problem.upper)
    )
    kinds = np.where(problem.integer, pulp.LpInteger, pulp.LpContinuous).tolist()
    described = zip(program.column_names, lower, upper, kinds, strict=True)
    columns = [result.add_variable(*column) for column in described]
    linear = getattr(pulp, "lpSum_vars_coefs", pulp.LpAffineExpression)
    # PuLP 3 knows only the columns that some expression names, so the objective names them all.
    result.setObjective(linear(list(zip(columns, problem.objective.tolist(), strict=True))))
    matrix = problem.matrix
    entries = zip(matrix.indices.tolist(), matrix.data.tolist(), strict=True)
    terms = [(columns[at], coefficient) for at, coefficient in entries]
    starts = matrix.indptr.tolist()
    rows = zip(program.row_names, problem.sense.tolist(), problem.rhs.tolist(), strict=True)
    for at, (row, sense, rhs) in enumerate(rows):
        left = linear(terms[starts[at] : starts[at + 1]] or [(columns[0], 0.0)])
        relation = left <= rhs if sense == "L" else left >= rhs if sense == "G" else left == rhs
        result.addConstraint(relation, row)
    return result


def pulp_values(program: Program, solved: Any) -> Floats:
    """A solved problem's values, checked against all its rows, the user's included."""
    variables = solved.variablesDict()
    if missing := [name for name in program.column_names if name not in variables]:
        raise InputError(f"the PuLP problem is not this model's: it has no {missing[0]}")
    values = {name: variables[name].varValue for name in program.column_names}
    if all(value is None for value in values.values()):
        raise InputError("the PuLP problem has no solution: it is infeasible, or not solved yet")
    for name, value in values.items():
        # PuLP may keep a column from the solver if it is in no row and costs nothing.
        if value is None:
            variables[name].varValue = values[name] = variables[name].valueOrDefault()
    x = np.array(list(values.values()), dtype=float)
    # CBC hands back eight digits, and values even where it found no solution.
    if not solved.valid(1e-5 + 1e-7 * np.abs(x).max()):
        raise InputError("the PuLP problem's values break its rows or bounds: it is not solved")
    return x
