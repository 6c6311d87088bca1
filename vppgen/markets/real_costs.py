"""What holding reserve costs with real schedules.

The relaxation can be much cheaper: at a negative price its batteries burn energy.
"""

import numpy as np

from vppgen.arrays import Floats
from vppgen.execution.preparation import prepared_route
from vppgen.execution.task import SampleSolver
from vppgen.model.plant import Plant
from vppgen.settings import Settings
from vppgen.solvers.answers import Session
from vppgen.uncertainty.samples import Samples

_FEW_BINARIES = 100


def real_costs(
    plant: Plant, samples: Samples, quantities_kw: Floats, room: float, settings: Settings
) -> tuple[Floats, Floats]:
    """Of each rising quantity, over the cost with no reserve: at most, and in the relaxation.
    Both are indexed [sample, quantity], and infinite where it cannot be held.

    Most of a cost is there without any reserve, so the gap is an amount of money: `room`.
    """
    _, first, copy_of = np.unique(samples.as_rows(), axis=0, return_index=True, return_inverse=True)
    pilot_kw = np.linspace(0.0, quantities_kw[-1], 4).tolist()
    solves = 3 * len(first) * len(quantities_kw)
    route = prepared_route(plant, "cost", settings, solves, len(first), pilot_kw)
    # A dear schedule with no reserve would make the reserve look cheap.
    idle_room = 0.0 if plant.program.integer.sum() <= _FEW_BINARIES else room
    with SampleSolver(plant, route, settings, _extra_costs, "real costs", len(first)) as solver:
        found = solver(samples[first], quantities_kw, room, idle_room)
    real, relaxed = found[copy_of.ravel()].swapaxes(0, 1)
    # A schedule that holds more holds less as well.
    return np.minimum.accumulate(real[:, ::-1], axis=1)[:, ::-1], relaxed


def _extra_costs(
    session: Session, _: int, quantities_kw: Floats, room: float, idle_room: float
) -> Floats:
    found, idle = np.full((2, len(quantities_kw)), np.inf), _costs(session, 0.0, idle_room)
    for at, quantity_kw in enumerate(quantities_kw):
        if idle is None or (held := _costs(session, quantity_kw, room)) is None:
            break
        found[:, at] = held - idle
    return found


def _costs(session: Session, quantity_kw: float, room: float) -> Floats | None:
    session.set_quantity(quantity_kw)
    relaxed = session.solve_relaxed()
    real = relaxed and session.solve_integer(room / max(abs(relaxed.value), room, 1e-9))
    return np.array([real.value, relaxed.value]) if real and relaxed else None
