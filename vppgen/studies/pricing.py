"""The cost and the price of reserve in single samples."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from vppgen.arrays import Floats, Ints
from vppgen.execution.preparation import naming
from vppgen.formats.batch import left_step_kw, priced_quantities
from vppgen.model.plant import Plant
from vppgen.solvers.answers import Answer, Route, Session
from vppgen.uncertainty.samples import Samples

Pricing: TypeAlias = Literal["relaxed", "fixed"]


def priced_answer(
    session: Session, quantity_kw: float, pricing: Pricing, gap: float
) -> Answer | None:
    """The price is that of the last kW sold. The cost follows that slope up to the quantity."""
    session.set_quantity(quantity_kw - (step_kw := left_step_kw(quantity_kw)))
    answer = session.solve_relaxed() if pricing == "relaxed" else session.solve_integer(gap)
    if answer is None:
        return None
    rest = step_kw * answer.price
    return Answer(answer.value + rest, answer.bound + rest, answer.price, answer.x)


@dataclass(frozen=True)
class PricingTask:
    plant: Plant
    route: Route
    quantities_kw: Floats
    pricing: Pricing
    gap: float

    def __call__(self, samples: Samples) -> tuple[Floats, Ints]:
        """Indexed [sample, quantity, (cost, price, gap)], where infeasible is (inf, inf, 0);
        and the solver's doubts."""
        _, solved_kw = priced_quantities(self.quantities_kw)
        found = np.tile([np.inf, np.inf, 0.0], (len(samples), len(solved_kw), 1))
        all_parameters = self.plant.parameters(samples)
        session = self.route.session(all_parameters[0])
        upwards = True
        for number, (row, parameters) in enumerate(zip(found, all_parameters, strict=True)):
            with naming(self.plant, samples, number):
                session.load(parameters)
                # Going up for one sample and down for the next keeps every solve near the last.
                for at in range(len(solved_kw))[:: 1 if upwards else -1]:
                    answer = priced_answer(session, solved_kw[at], self.pricing, self.gap)
                    if answer is not None:
                        row[at] = answer.value, answer.price, answer.gap
                    elif upwards:
                        break
            upwards = not upwards
        return at_quantities(found, self.quantities_kw), np.array(session.doubts)


def at_quantities(found: Floats, quantities_kw: Floats) -> Floats:
    """From (cost, price, gap) at each solved quantity to those at each of the curve's."""
    priced_kw, solved_kw = priced_quantities(quantities_kw)
    results = found[:, np.searchsorted(solved_kw, quantities_kw)]
    results[:, :, 1] = found[:, np.searchsorted(solved_kw, priced_kw), 1]
    return results
