"""Some of a large pool's meters on their own, where no limit that joins them can bind."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse

from vppgen.arrays import Flags, Floats, Ints
from vppgen.model.plant import Plant
from vppgen.program.program import Program, Role
from vppgen.program.transforms import sliced, with_bounds
from vppgen.solvers.presolve.reduction import components

_FEWEST_METERS, _DRAWN_PER_ROOT = 200, 2.0
_SHARED_ROLES = [Role.GRID, Role.SHARED]
_COLUMNS_APART = 75_000


def apart(plant: Plant) -> Iterator[Plant]:
    """A plant with no reserve, in parts whose costs add up. A day's tableaus are dense, so only
    one part's are in memory at a time."""
    width = plant.program.matrix.shape[1]
    if (count := width // _COLUMNS_APART) < 2 or plant.reaches_shared_limits:
        yield plant
        return
    program, is_limit = _unlimited(plant.program)
    is_shared = np.isin(program.row_roles, _SHARED_ROLES)
    label = components(sparse.csr_array(sparse.diags_array(1.0 * ~is_shared) @ program.matrix))
    ends = np.cumsum(np.bincount(label[:width], minlength=label.max() + 1))
    of_column, of_row = np.split((count * ends // (width + 1))[label], [width])
    is_in_all = program.column_roles == Role.GRID
    is_in_all[program.reserve_columns] = is_in_all[program.columns("one")] = True
    is_joining = is_shared.copy()
    is_joining[program.quantity_rows] = True
    # The first part buys what the loads draw.
    unloaded = replace(program, rhs=program.rhs.where(~is_shared, 0.0))
    for part in range(count):
        has_row = np.where(is_joining, ~is_limit, of_row == part)
        whole = replace(plant, program=unloaded if part else program)
        yield whole.sliced(has_row, is_in_all | (of_column == part))


def has_stand_in(plant: Plant) -> bool:
    """Whether it has many meters, and no limit that joins them can bind."""
    meters = {name for group in plant.groups for name in group.table.meters()}
    return len(meters) >= _FEWEST_METERS and not plant.reaches_shared_limits


def stand_in(plant: Plant, program: Program, x: Floats, parameters: Floats) -> Program:
    """A few meters that stand for how all would move from the schedule x of a cost problem with
    the plant's columns.

    With the weight w, a drawn meter's schedule z counts as x + w·(z − x), and the others stay at x.
    So it is exact at x, and its error grows only with the distance from there.
    """
    is_joining = np.isin(program.row_roles, [Role.PLAIN, *_SHARED_ROLES])
    is_joining[program.switches.off_row] = is_joining[program.switches.on_row] = False
    weights = _weights(plant, program, np.flatnonzero(~is_joining), parameters)
    joining, local = (
        sparse.diags_array(1.0 * flags) @ program.matrix for flags in (is_joining, ~is_joining)
    )
    weighted = replace(
        program,
        matrix=sparse.csr_array(local + joining @ sparse.diags_array(weights)),
        rhs=program.rhs + np.asarray(joining @ ((weights - 1) * x)),
        objectives={"cost": program.objectives["cost"].times(sparse.diags_array(weights))},
    )
    # The weights would overload single lines, which the pool does not.
    weighted, is_limit = _unlimited(weighted)
    has_row = (np.asarray(abs(local) @ (weights == 0)) == 0) & ~is_limit
    return sliced(weighted, has_row, weights > 0)


def _unlimited(program: Program) -> tuple[Program, Flags]:
    """With no bounds on flows and voltages; and the rows that limit several meters."""
    flows = np.flatnonzero(program.column_roles == Role.GRID)
    free = with_bounds(program, flows, *np.full((2, len(flows)), [[-np.inf], [np.inf]]))
    return free, np.isin(program.row_roles, _SHARED_ROLES) & (program.sense != "E")


def _weights(plant: Plant, program: Program, local_rows: Ints, parameters: Floats) -> Floats:
    """By column. A meter's chance grows with its power, so a large plant stands for itself."""
    names, entries = dict[str, int](), list[tuple[Ints, Ints, Ints]]()
    for kind, group in enumerate(plant.groups):
        meter = np.array([names.setdefault(name, len(names)) for name in group.table.meters()], int)
        for _, columns in group.injection_kw:
            is_there = columns >= 0
            owners = meter[np.nonzero(is_there)[0]]
            entries.append((owners, columns[is_there], np.full(len(owners), 1 << kind)))
    meters, columns, kind_bits = map(np.concatenate, zip(*entries, strict=True))
    width = program.matrix.shape[1]
    ties = sparse.csr_array((np.ones(len(meters)), (meters, columns)), shape=(len(names), width))
    part = components(sparse.csr_array(sparse.vstack([ties, program.matrix[local_rows]])))[:width]
    size_kw = np.bincount(part[columns], program.upper.at(parameters)[columns], part.max() + 1)
    np.bitwise_or.at(kinds := np.zeros(len(size_kw), dtype=int), part[columns], kind_bits)
    # Evenly along this order, so that each mix of devices and each size gets its share.
    order = np.lexsort((size_kw, kinds))
    order = order[size_kw[order] > 0]
    weights = np.ones(len(size_kw))
    if len(order):
        share = _DRAWN_PER_ROOT / math.sqrt(len(order))
        chance = (share * size_kw[order] / np.median(size_kw[order])).clip(max=1)
        weights[order] = (np.diff(np.floor(np.cumsum(chance) + 0.5), prepend=0) > 0) / chance
    return weights[part]
