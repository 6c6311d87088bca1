"""A solution in the user's terms."""

import numpy as np
import pandas as pd

from vppgen.arrays import Floats, Ints
from vppgen.case.constraints import COUPLINGS
from vppgen.case.fields import grid_of
from vppgen.case.kinds import QUANTITIES
from vppgen.model.device_groups import Table
from vppgen.model.plant import Plant
from vppgen.program.builder import Terms
from vppgen.program.names import Axes


def schedule_table(plant: Plant, x: Floats) -> pd.DataFrame:
    """The coupling point's export, then each device's own power and its level at the step's end.
    Last comes the export of each grid, if there are several."""
    period = plant.period
    network = grid_of(plant.case)
    pcc = Axes(
        "pcc", ((network and network.pcc_bus) or "pcc",), period.axes.states, period.axes.steps
    )
    parts = [(pcc, {"p_kw": [(1.0, plant.export_kw)]}, dict[str, Ints]())] + [
        (
            group.table.axes,
            group.readings,
            {name: level.columns for name, level in group.levels.items()},
        )
        for group in plant.groups
        if group.table.rows
    ]
    if (couplings := Table.of(COUPLINGS, period)).rows:
        parts.append((couplings.axes, {"p_kw": [(1.0, plant.program.columns("coupling_p"))]}, {}))
    times = np.array([period.timeline.edge(step).isoformat() for step in range(pcc.shape[2])])
    # A missing column has the index -1, which then reads as 0.
    padded = np.append(x, 0.0)

    def reading(terms: Terms) -> Floats:
        return np.ravel(sum(factor * padded[columns] for factor, columns in terms))

    frames = []
    for axes, readings, levels in parts:
        owner, state, step, _ = np.indices(axes.shape).reshape(4, -1)
        labels = {
            "table": axes.table,
            "id": np.array(axes.owners, dtype=object)[owner],
            "state": np.array(axes.states)[state],
            "step": step + 1,
            "time": times[step],
        }
        numbers: dict[str, Floats | float] = dict.fromkeys(QUANTITIES, np.nan)
        numbers |= {name: reading(terms) for name, terms in readings.items()}
        numbers |= {name: np.where(at < 0, np.nan, x[at]).ravel() for name, at in levels.items()}
        frames.append(pd.DataFrame(labels | numbers))
    return pd.concat(frames, ignore_index=True)
