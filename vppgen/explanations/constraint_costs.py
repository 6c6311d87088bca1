"""When the user's constraints bind, and what easing them saves, from the duals of a cost."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from vppgen.arrays import Floats, Ints
from vppgen.model.constraints import FAMILIES, shares_of_bounds
from vppgen.model.device_groups import Table
from vppgen.model.plant import Plant
from vppgen.settings.tolerances import TOLERANCES


def constraint_costs(plant: Plant, duals: Sequence[tuple[Ints, Floats]]) -> list[dict[str, Any]]:
    """A row for each bound, the dearest first. Each sample gives some rows and their duals."""
    table, count, found = Table.of("constraints", plant.period), len(plant.program.sense), []
    shares = shares_of_bounds(table)[:, 0, :, 0]
    for bound, family in FAMILIES.items() if duals else ():
        rows = plant.program.rows(family)[..., 0]
        by_sample = (np.bincount(at, abs(values), count)[rows] for at, values in duals)
        # Indexed [sample, constraint, step], for all states together.
        sizes = np.array([(each * (rows >= 0)).sum(axis=1) for each in by_sample])
        sizes[sizes <= TOLERANCES.answers.binding_dual] = 0.0
        for at in np.flatnonzero((rows >= 0).any(axis=(1, 2))).tolist():
            constraint, of_bound = table.rows[at], sizes[:, at]
            steps = np.flatnonzero(of_bound.any(axis=0) & (constraint.over == "step")).tolist()
            found.append(
                {
                    "id": constraint.id,
                    "limit": bound,
                    "over": constraint.over,
                    "binding_share": float(of_bound.any(axis=1).mean()),
                    "binds_at": [plant.period.timeline.edge(step).isoformat() for step in steps],
                    "saving_per_unit": float((of_bound * shares[at]).sum(axis=1).mean()),
                }
            )
    return sorted(found, key=lambda row: -round(row["saving_per_unit"], 9))
