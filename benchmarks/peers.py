"""The two ways that vppgen is measured against, on its own exported matrices."""

import time

import highspy
import numpy as np

from vppgen.arrays import Floats
from vppgen.program.program import Goal, Problem, Program


def _row_bounds(problem: Problem) -> tuple[Floats, Floats]:
    return (
        np.where(problem.sense == "L", -np.inf, problem.rhs),
        np.where(problem.sense == "G", np.inf, problem.rhs),
    )


def _loaded(problem: Problem) -> highspy.Highs:
    highs = highspy.Highs()
    for name, value in {"output_flag": False, "threads": 1, "mip_rel_gap": 0.01}.items():
        highs.setOptionValue(name, value)
    matrix, columns = problem.matrix, np.arange(len(problem.lower))
    highs.addVars(len(columns), problem.lower, problem.upper)
    highs.changeColsCost(len(columns), columns, problem.objective)
    entries = (matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data)
    highs.addRows(len(problem.rhs), *_row_bounds(problem), *entries)
    if problem.integer.any():
        highs.changeColsIntegrality(len(columns), columns, problem.integer.astype(np.uint8))
    return highs


def _solve(highs: highspy.Highs) -> None:
    highs.run()
    status = highs.getModelStatus()
    if status not in (highspy.HighsModelStatus.kOptimal, highspy.HighsModelStatus.kInfeasible):
        raise RuntimeError(f"a peer's solve ended with {status}")


def baseline_seconds(
    program: Program, goal: Goal, all_parameters: Floats, relax: bool = False
) -> float:
    """CPU time per problem from scratch. The paper's way is each MILP to a 1% gap."""
    start = time.process_time()
    for parameters in all_parameters:
        _solve(_loaded(program.problem(goal, parameters, relax)))
    return (time.process_time() - start) / len(all_parameters)


def warm_peer_seconds(program: Program, goal: Goal, all_parameters: Floats) -> float:
    """CPU time per problem with the whole relaxation kept in the solver, after a first solve."""
    last = program.problem(goal, all_parameters[0], relax=True)
    highs = _loaded(last)
    _solve(highs)
    start = time.process_time()
    for parameters in all_parameters[1:]:
        problem = program.problem(goal, parameters, relax=True)
        rows = np.flatnonzero(problem.rhs != last.rhs)
        highs.changeRowsBounds(len(rows), rows, *(side[rows] for side in _row_bounds(problem)))
        columns = np.flatnonzero((problem.lower != last.lower) | (problem.upper != last.upper))
        highs.changeColsBounds(
            len(columns), columns, problem.lower[columns], problem.upper[columns]
        )
        columns = np.flatnonzero(problem.objective != last.objective)
        highs.changeColsCost(len(columns), columns, problem.objective[columns])
        _solve(highs)
        last = problem
    return (time.process_time() - start) / (len(all_parameters) - 1)
