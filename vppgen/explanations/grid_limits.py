"""The limits of the grid and of the meters that bind, and what easing them would give."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from vppgen.arrays import Floats, Ints
from vppgen.case.fields import grid_of
from vppgen.model.plant import Plant
from vppgen.settings.tolerances import TOLERANCES
from vppgen.uncertainty.samples import Samples

_SAME_KW = 1e-5
_MOST_METERS_APART = 5
Limit: TypeAlias = tuple[str, tuple[str, ...], str]
"""A table, the ids of rows that are eased together, and a field."""


class Relaxation(NamedTuple):
    sample: Samples
    x: Floats
    row_duals: Floats
    column_duals: Floats
    """Both end in a 0, which the index −1 of a missing row or column reads."""

    @classmethod
    def of(
        cls, plant: Plant, sample: Samples, x: Floats, sources: Ints, duals: Floats
    ) -> "Relaxation":
        """From what `relaxed_duals` gives."""
        whole = np.bincount(sources, duals, minlength=sum(plant.program.matrix.shape)).astype(float)
        whole[abs(whole) <= TOLERANCES.answers.binding_dual] = 0.0
        return cls(sample, x, *(np.append(part, 0.0) for part in np.split(whole, [-len(x)])))


def binding_limits(plant: Plant, relaxations: Sequence[Relaxation]) -> list[dict[str, Any]]:
    worth: dict[Limit, Floats] = defaultdict(lambda: np.zeros(len(relaxations)))
    for at, relaxation in enumerate(relaxations):
        for find in (_ratings, _voltages, _coupling_point, _meters):
            for limit, kw_per_unit in find(plant, relaxation):
                worth[limit][at] += kw_per_unit
    for field in {field for table, _, field in worth if table == "meters"}:
        alike = [limit for limit in worth if limit[::2] == ("meters", field)]
        if len(alike) > _MOST_METERS_APART:
            alike.sort(key=lambda limit: -worth[limit].sum())
            ids = tuple(limit[1][0] for limit in alike)
            worth["meters", ids, field] = np.sum([worth.pop(limit) for limit in alike], axis=0)
    rows: list[dict[str, Any]] = [
        {"table": table, "id": ids[0], "together_with": list(ids[1:]), "limit": field}
        | {"kw_per_unit": float(own.mean()), "binding_share": float((own > 0).mean())}
        for (table, ids, field), own in sorted(worth.items(), key=lambda item: item[0])
    ]
    return sorted(rows, key=lambda row: (-row["binding_share"], row["table"], -row["kw_per_unit"]))


def _ratings(plant: Plant, own: Relaxation) -> Iterator[tuple[Limit, float]]:
    if (grid := grid_of(plant.case)) is None:
        return
    program = plant.program
    sides, flows, most_kva = program.rows("rating"), program.columns("flow_p"), program.rhs.constant
    is_tight = np.append(np.asarray(program.matrix @ own.x) >= most_kva - _SAME_KW, False)
    for owner, state, step, side in np.argwhere(own.row_duals[sides]):
        # Of full branches in series only one has a dual, but all must be eased.
        flow_kw = abs(own.x[flows[:, state, step, 0]])
        in_series = is_tight[sides[:, state, step]].any(axis=1)
        in_series &= abs(flow_kw - flow_kw[owner]) < _SAME_KW
        ids = tuple(grid.branches[at].id for at in np.union1d(np.flatnonzero(in_series), owner))
        row = sides[owner, state, step, side]
        slope = most_kva[row] / (grid.branches[owner].rating_kva or math.inf)
        yield ("branches", ids, "rating_kva"), abs(own.row_duals[row]) * slope


def _voltages(plant: Plant, own: Relaxation) -> Iterator[tuple[Limit, float]]:
    program, grid = plant.program, grid_of(plant.case)
    for bus, columns in zip(
        grid.buses if grid else (), program.columns("voltage_squared"), strict=True
    ):
        for column in columns[own.column_duals[columns] != 0]:
            dual = own.column_duals[column]
            field, bound = ("v_min_pu", program.lower) if dual > 0 else ("v_max_pu", program.upper)
            yield ("buses", (bus.id,), field), abs(dual) * 2 * math.sqrt(bound.constant[column])


def _coupling_point(plant: Plant, own: Relaxation) -> Iterator[tuple[Limit, float]]:
    duals = own.column_duals[plant.export_kw]
    for dual in duals[duals != 0]:
        yield ("network", ("pcc",), "import_limit_kw" if dual > 0 else "export_limit_kw"), abs(dual)


def _meters(plant: Plant, own: Relaxation) -> Iterator[tuple[Limit, float]]:
    for limit in plant.meter_limits:
        by_step = abs(own.row_duals[limit.rows]).sum(axis=(1, 3))
        if limit.room:
            by_step *= limit.room.is_set_by_limit(own.sample)[0]
        for at in np.flatnonzero(worth := by_step.sum(axis=1)).tolist():
            yield ("meters", (limit.ids[at],), limit.field), worth[at]
