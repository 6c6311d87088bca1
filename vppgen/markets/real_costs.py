"""What holding reserve costs with real schedules.

The relaxation can be much cheaper: at a negative price its batteries burn energy.
"""

from dataclasses import dataclass

import numpy as np

from vppgen.arrays import Floats
from vppgen.execution.preparation import naming, prepared_route
from vppgen.execution.running import Runtime
from vppgen.model.plant import Plant
from vppgen.solvers.answers import Route, Session
from vppgen.uncertainty.samples import Samples

_FEW_BINARIES = 100


def real_costs(
    plant: Plant, samples: Samples, quantities_kw: Floats, room: float, how: Runtime
) -> tuple[Floats, Floats]:
    """Of each rising quantity, over the cost with no reserve: at most, and in the relaxation.
    Both are indexed [sample, quantity], and infinite where it cannot be held.

    Most of a cost is there without any reserve, so the gap is an amount of money: `room`.
    """
    rows = np.column_stack(list(vars(samples).values()))
    _, first, copy_of = np.unique(rows, axis=0, return_index=True, return_inverse=True)
    pilot_kw = np.linspace(0.0, quantities_kw[-1], 4).tolist()
    route = prepared_route(
        plant, "cost", how, 3 * len(first) * len(quantities_kw), len(first), pilot_kw
    )
    with how.pool(_CostTask(plant, route, quantities_kw, room), plant.case) as pool:
        chunks = pool.map(samples[first], on_done=how.counter("real costs", len(first)))
    real, relaxed = np.concatenate([found for (found,) in chunks])[copy_of.ravel()].swapaxes(0, 1)
    # A schedule that holds more holds less as well.
    return np.minimum.accumulate(real[:, ::-1], axis=1)[:, ::-1], relaxed


@dataclass(frozen=True)
class _CostTask:
    plant: Plant
    route: Route
    quantities_kw: Floats
    room: float

    def __call__(self, samples: Samples) -> tuple[Floats]:
        all_parameters = self.plant.parameters(samples)
        session = self.route.session(all_parameters[0])
        found = np.full((len(samples), 2, len(self.quantities_kw)), np.inf)
        for at, parameters in enumerate(all_parameters):
            with naming(self.plant, samples, at):
                session.load(parameters)
                self._fill(session, found[at])
        return (found,)

    def _fill(self, session: Session, found: Floats) -> None:
        # A dear schedule with no reserve would make the reserve look cheap.
        is_small = self.plant.program.integer.sum() <= _FEW_BINARIES
        if (idle := _costs(session, 0.0, 0.0 if is_small else self.room)) is None:
            return
        for at, quantity_kw in enumerate(self.quantities_kw):
            if (held := _costs(session, quantity_kw, self.room)) is None:
                return
            found[:, at] = held - idle


def _costs(session: Session, quantity_kw: float, room: float) -> Floats | None:
    session.set_quantity(quantity_kw)
    relaxed = session.solve_relaxed()
    real = relaxed and session.solve_integer(room / max(abs(relaxed.value), room, 1e-9))
    return np.array([real.value, relaxed.value]) if real and relaxed else None
