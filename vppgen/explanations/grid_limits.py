"""The ratings and voltage limits that bind, and what easing them would give."""

import math
from collections import defaultdict
from typing import Any

import numpy as np

from vppgen.arrays import Floats, Ints
from vppgen.model.plant import Plant
from vppgen.settings.tolerances import TOLERANCES

_SAME_KW = 1e-5


def binding_limits(
    plant: Plant, relaxations: list[tuple[Floats, Ints, Floats]]
) -> list[dict[str, Any]]:
    """From solutions, each with its limits' rows or columns and their duals."""
    if (network := plant.case.network) is None:
        return []
    program, row_count = plant.program, plant.program.matrix.shape[0]
    sides, flows = program.rows("rating"), program.columns("flow_p")
    # The owner, state and step of each limit of the grid.
    place = np.full((sum(program.matrix.shape), 3), -1)
    for numbers, first in ((sides, 0), (program.columns("voltage_squared"), row_count)):
        place[first + numbers[numbers >= 0]] = np.argwhere(numbers >= 0)[:, :3]

    values: dict[tuple[str, tuple[str, ...], str], Floats] = defaultdict(
        lambda: np.zeros(len(relaxations))
    )
    for sample, (x, sources, duals) in enumerate(relaxations):
        binding = (abs(duals) > TOLERANCES.answers.binding_dual) & (place[sources, 0] >= 0)
        is_tight = np.append(
            np.asarray(program.matrix @ x) >= program.rhs.constant - _SAME_KW, False
        )
        for source, dual in zip(sources[binding].tolist(), duals[binding].tolist(), strict=True):
            owner, state, step = place[source]
            if source < row_count:
                # Of full branches in series only one has a dual, but all must be eased.
                flow_kw = abs(x[flows[:, state, step, 0]])
                in_series = is_tight[sides[:, state, step]].any(axis=1) & (
                    abs(flow_kw - flow_kw[owner]) < _SAME_KW
                )
                ids = tuple(
                    network.branches[at].id for at in np.union1d(np.flatnonzero(in_series), owner)
                )
                slope = program.rhs.constant[source] / (
                    network.branches[owner].rating_kva or math.inf
                )
                values["branches", ids, "rating_kva"][sample] += abs(dual) * slope
            else:
                field, bound = (
                    ("v_min_pu", program.lower) if dual > 0 else ("v_max_pu", program.upper)
                )
                slope = 2 * math.sqrt(bound.constant[source - row_count])
                values["buses", (network.buses[owner].id,), field][sample] += abs(dual) * slope
    rows: list[dict[str, Any]] = [
        {"table": table, "id": ids[0], "together_with": list(ids[1:]), "limit": field}
        | {"kw_per_unit": float(own.mean()), "binding_share": float((own > 0).mean())}
        for (table, ids, field), own in values.items()
    ]
    return sorted(rows, key=lambda row: (-row["binding_share"], row["table"], -row["kw_per_unit"]))
