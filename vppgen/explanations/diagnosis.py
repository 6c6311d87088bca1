"""Say why a sample has no schedule: let limits give way, as little as they can, and name them."""

import math

import numpy as np
from scipy import sparse

from vppgen.arrays import Flags, Floats, Ints, Matrix
from vppgen.case.baseline import has_baseline
from vppgen.case.constraints import BOUNDS
from vppgen.case.fields import grid_of, rows_of
from vppgen.errors import some_of
from vppgen.explanations.baseline_misses import baseline_misses
from vppgen.model.constraints import FAMILIES, shares_of_bounds
from vppgen.model.device_groups import Table
from vppgen.model.plant import Plant
from vppgen.program.transforms import (
    picking,
    with_bounds,
    with_columns,
    with_objective,
    with_targets,
)
from vppgen.solvers.highs import Highs, StoppedError

_MOST_NAMED = 5
_MOST_ROWS = 500_000
_NOTICEABLE = 1e-6
_NODES = 200
_PER_KW = 0.01
"""The weight of an excess at the coupling point, against a share of a rating."""
_PER_UNIT_OF_CONSTRAINT = 1e-4
"""So that the user's rule gives way before the grid does."""
_BINDING_DUAL = 1e-9


def broken_limits(plant: Plant, parameters: Floats) -> list[str]:
    """The worst first. Empty if the search for them fails."""
    # Without reserve, the other states can copy the dispatch.
    plant = plant.without_reserve()
    if plant.program.matrix.shape[0] > _MOST_ROWS:
        names = some_of(row.id for row in plant.case.constraints)
        hint = f"the plant is too large to tell more; try it without the constraints {names}"
        return [hint] if plant.case.constraints else []
    if has_baseline(plant.case) and (misses := baseline_misses(plant, parameters)):
        return misses + [f"to follow it, {text}" for text in _worst(plant, parameters, True)[:1]]
    plant = plant.without_baseline()
    # The binaries are seldom to blame, and cost far more time.
    return _worst(plant, parameters, True) or _worst(plant, parameters, False)


def _worst(plant: Plant, parameters: Floats, relax: bool) -> list[str]:
    solved = _least_broken(plant, parameters, relax)
    found = sorted(_named(plant, parameters, *solved), reverse=True) if solved else []
    if not any(badness for badness, _ in found):
        return []
    more = [f"and {len(found) - _MOST_NAMED} more"] if found[_MOST_NAMED:] else []
    return [text for _, text in found[:_MOST_NAMED]] + more


def _least_broken(plant: Plant, parameters: Floats, relax: bool) -> tuple[Floats, Flags] | None:
    """A schedule, and for each row whether easing it would let the others give way less."""
    program = plant.program
    count = program.matrix.shape[1]
    elastic = with_objective(program, "capacity", np.zeros(count))
    # One excess for each branch and step, as a share of the rating.
    sides = program.rows("rating")[:, 0]
    branch, step, _ = np.nonzero(sides >= 0)
    rows, overloads = sides[sides >= 0], sides.shape[0] * sides.shape[1]
    entries = -program.rhs.constant[rows], (rows, branch * sides.shape[1] + step)
    excess: Matrix = sparse.csr_array(entries, shape=(len(program.sense), overloads))
    elastic = with_columns(elastic, "overload", excess, np.ones(overloads))

    rows = (of_meters := program.rows("meter_export"))[of_meters >= 0]
    excess = sparse.csr_array(-picking(rows, len(program.sense)).T)
    elastic = with_columns(elastic, "meter_excess", excess, np.full(len(rows), _PER_KW))
    # One excess for all rows of a bound, which is so the least that it must be eased by.
    shares = shares_of_bounds(Table.of("constraints", plant.period))
    for bound, family in FAMILIES.items() if plant.case.constraints else ():
        is_row = (of_bound := program.rows(family)) >= 0
        factors = -BOUNDS[bound] * np.broadcast_to(shares, is_row.shape)[is_row]
        entries = factors, (of_bound[is_row], np.nonzero(is_row)[0])
        excess = sparse.csr_array(entries, shape=(len(program.sense), len(is_row)))
        weights = np.full(len(is_row), _PER_UNIT_OF_CONSTRAINT)
        elastic = with_columns(elastic, f"{family}_excess", excess, weights)

    voltage = program.columns("voltage_squared")
    export = np.append(program.columns("pcc_p")[:, 0], program.columns("coupling_p")[:, 0])
    soft = np.append(voltage[voltage >= 0], export[export >= 0])
    weights = np.where(np.isin(soft, export), _PER_KW, 1.0)
    for name, sense, limit in (("lowest", "G", program.lower), ("highest", "L", program.upper)):
        is_set = np.isfinite(limit.constant[soft])
        elastic = with_targets(
            elastic, name, soft[is_set], sense, limit[soft[is_set]], weights[is_set]
        )
    free = np.full(len(soft), np.inf)
    problem = with_bounds(elastic, soft, -free, free).problem("capacity", parameters, relax)

    highs = Highs(warm=False)
    highs.add_columns(problem.lower, problem.upper, problem.objective)
    highs.add_rows(*problem.row_bounds, problem.matrix)
    if not relax:
        highs.set_integer(problem.integer)
        highs.limit_nodes(_NODES, _NODES)
    try:
        if not highs.run():
            return None
    except StoppedError:
        return None
    duals = highs.row_duals() if relax else np.zeros(len(program.sense))
    return highs.values()[:count], abs(duals[: len(program.sense)]) > _BINDING_DUAL


def _named(plant: Plant, parameters: Floats, x: Floats, binds: Flags) -> list[tuple[float, str]]:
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

    over = np.append(np.asarray(problem.matrix @ x) - problem.rhs, 0.0)
    for bound, family in FAMILIES.items():
        rows = program.rows(family)[:, 0, :, 0]
        excess = (BOUNDS[bound] * over[rows]).clip(min=0)
        # Steps that do not bind may use the excess too, and a bound that holds may be to blame.
        for at, step, when in worst_steps(np.where(binds[rows] & (rows >= 0), np.inf, excess)):
            constraint, most = case.constraints[at], problem.rhs[rows[at, step]]
            missed = excess[at, step]
            if constraint.over == "period":
                most, missed, when = getattr(constraint, bound), excess[at].sum(), "in the period"
            name, limit_text = f"the constraint {constraint.id}", f"its {bound} of {most:.6g}"
            if missed > _NOTICEABLE:
                value, side = (
                    most + BOUNDS[bound] * missed,
                    "over" if BOUNDS[bound] > 0 else "under",
                )
                found.append(
                    (math.inf, f"{name} comes to {value:.6g}, {side} {limit_text}, {when}")
                )
            else:
                found.append((0.0, f"{name} has a part in that, as it is at {limit_text} {when}"))
    for meters in (kind for kind in plant.meter_limits if kind.field == "export_limit_kw"):
        excess = over[meters.rows[:, 0, :, 0]]
        for at, step, when in worst_steps(excess):
            text = (
                f"the meter {meters.ids[at]} is {excess[at, step]:.4g} kW over its export_limit_kw"
            )
            found.append((_PER_KW * excess[at, step], f"{text} {when}"))
    couplings = rows_of(case, "couplings")
    points = ["the pool" if couplings else "the coupling point"]
    points += [f"the coupling point of {row.id}" for row in couplings]
    exports = [plant.export_kw, program.columns("coupling_p")][: 1 + bool(couplings)]
    export_kw, limit, excess = outside(np.concatenate(exports))
    for at, step, when in worst_steps(excess):
        way, sign = ("import", -1) if export_kw[at, step] < limit[at, step] else ("export", 1)
        flow = f"{points[at]} {way}s {sign * export_kw[at, step]:.4g} kW"
        text = f"{flow}, over its {way}_limit_kw of {abs(limit[at, step]):.4g}, {when}"
        found.append((_PER_KW * excess[at, step], text))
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
            value, limit_pu = (math.sqrt(max(squares[at, step], 0)) for squares in (squared, limit))
            side = "under" if value < limit_pu else "over"
            found.append(
                (
                    excess[at, step],
                    f"bus {grid.buses[at].id} is at {value:.4f} p.u., {side} its limit of "
                    f"{limit_pu:.4g}, {when}",
                )
            )
    return found
