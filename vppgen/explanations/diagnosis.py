"""Say why a sample has no schedule: let limits give way, as little as they can, and name them."""

import math
from typing import cast

import numpy as np
from scipy import sparse

from vppgen.arrays import Floats, Ints, Matrix
from vppgen.case.fields import grid_of
from vppgen.model.plant import Plant
from vppgen.solvers.lp.highs import Highs, StoppedError

_MOST_NAMED = 5
_MOST_ROWS = 500_000
_NOTICEABLE = 1e-6
_NODES = 200
_PER_KW = 0.01
"""The weight of an excess at the coupling point, against a share of a rating."""


def broken_limits(plant: Plant, parameters: Floats) -> list[str]:
    """The worst first. Empty if the search for them fails."""
    if plant.program.matrix.shape[0] > _MOST_ROWS:
        return []
    # The binaries are seldom to blame, and cost far more time.
    for relax in (True, False):
        if (x := _least_broken(plant, parameters, relax)) is not None and (
            found := _named(plant, parameters, x)
        ):
            more = [f"and {len(found) - _MOST_NAMED} more"] if found[_MOST_NAMED:] else []
            return [text for _, text in sorted(found, reverse=True)[:_MOST_NAMED]] + more
    return []


def _least_broken(plant: Plant, parameters: Floats, relax: bool) -> Floats | None:
    """Of the dispatch alone, since without reserve the other states can copy it."""
    problem, program = plant.program.problem("capacity", parameters, relax), plant.program
    dispatch = [own.numbers[:, 0].ravel() for own in program.row_families if own.axes.states]
    rows = np.setdiff1d(np.concatenate(dispatch), -1)
    count = len(problem.lower)
    sides = program.rows("rating")[:, 0]
    voltage = program.columns("voltage_squared")[:, 0].ravel()
    export = plant.export_kw[0, 0, :, 0]
    soft = np.concatenate([voltage[voltage >= 0], export])

    # One excess for each branch and step, as a share of the rating; then one for each soft bound.
    branch, step, _ = np.nonzero(sides >= 0)
    excess = branch * sides.shape[1] + step
    overloads = sides.shape[0] * sides.shape[1]
    over: Matrix = sparse.csr_array(
        (-problem.rhs[sides[sides >= 0]], (sides[sides >= 0], excess)),
        shape=(len(problem.rhs), overloads),
    )
    own, one = sparse.eye_array(count, format="csr")[soft], sparse.eye_array(len(soft))
    matrix = sparse.block_array(
        [[problem.matrix[rows], over[rows], None, None], [own, None, one, -one]], format="csr"
    )
    weights = np.where(np.isin(soft, voltage), 1.0, _PER_KW)
    cost = np.concatenate([np.zeros(count), np.ones(overloads), weights, weights])
    lower, upper = (
        np.pad(problem.lower, (0, len(cost) - count)),
        np.pad(problem.upper, (0, len(cost) - count), constant_values=np.inf),
    )
    lower[soft], upper[soft] = -np.inf, np.inf

    highs = Highs(warm=False)
    highs.add_columns(lower, upper, cost)
    own_bounds = problem.lower[soft], problem.upper[soft]
    row_lower, row_upper = np.hstack([np.array(problem.row_bounds)[:, rows], own_bounds])
    highs.add_rows(row_lower, row_upper, cast(Matrix, matrix))
    if not relax:
        highs.set_integer(np.pad(problem.integer, (0, len(cost) - count)))
        highs.limit_nodes(_NODES, _NODES)
    try:
        return highs.values()[:count] if highs.run() else None
    except StoppedError:
        return None


def _named(plant: Plant, parameters: Floats, x: Floats) -> list[tuple[float, str]]:
    """For each branch and bus its worst step, and how bad that is."""
    case, program = plant.case, plant.program
    problem, found = plant.program.problem("capacity", parameters), []

    def worst_steps(excess: Floats) -> list[tuple[int, int, str]]:
        owners = np.flatnonzero(excess.max(axis=1, initial=0) > _NOTICEABLE)
        steps = [(int(at), int(excess[at].argmax())) for at in owners]
        return [(at, step, f"at {plant.period.timeline.edge(step):%H:%M}") for at, step in steps]

    def outside(columns: Ints) -> tuple[Floats, Floats, Floats]:
        at = columns[:, 0, :, 0]
        limit = np.clip(x[at], problem.lower[at], problem.upper[at])
        return x[at], limit, abs(x[at] - limit) * (at >= 0)

    export_kw, limit, excess = outside(plant.export_kw)
    for _, step, when in worst_steps(excess):
        way, sign = ("import", -1) if export_kw[0, step] < limit[0, step] else ("export", 1)
        flow = f"the coupling point {way}s {sign * export_kw[0, step]:.4g} kW"
        text = f"{flow}, over its {way}_limit_kw of {abs(limit[0, step]):.4g}, {when}"
        found.append((_PER_KW * excess[0, step], text))
    if (grid := grid_of(case)) is not None:
        sides = program.rows("rating")[:, 0]
        used = np.divide(
            np.asarray(problem.matrix @ x)[sides],
            problem.rhs[sides],
            where=sides >= 0,
            out=np.zeros(sides.shape),
        )
        excess = used.max(axis=2) - 1
        flow_kva = np.hypot(
            *(x[program.columns(name)[:, 0, :, 0]] for name in ("flow_p", "flow_q"))
        )
        for at, step, when in worst_steps(excess):
            branch, kva = grid.branches[at], flow_kva[at, step]
            usable = (
                ""
                if kva > (branch.rating_kva or 0)
                else f", of which {kva / (1 + excess[at, step]):.4g} can be used,"
            )
            found.append(
                (
                    excess[at, step],
                    f"{branch.id} carries {kva:.4g} kVA of {branch.rating_kva:.4g}{usable} {when}",
                )
            )
        squared, limit, excess = outside(program.columns("voltage_squared"))
        for at, step, when in worst_steps(excess):
            value, bound = (math.sqrt(max(own[at, step], 0)) for own in (squared, limit))
            side = "under" if value < bound else "over"
            found.append(
                (
                    excess[at, step],
                    f"bus {grid.buses[at].id} is at {value:.4f} p.u., {side} its limit of "
                    f"{bound:.4g}, {when}",
                )
            )
    return found
