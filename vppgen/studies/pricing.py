"""The cost and the price of reserve in single samples."""

import numpy as np

from vppgen.arrays import Floats
from vppgen.formats.batch import left_step_kw
from vppgen.settings import Pricing
from vppgen.solvers.answers import Answer, Session


def priced_answer(
    session: Session, quantity_kw: float | Floats, pricing: Pricing, gap: float
) -> Answer | None:
    """The price is that of the last kW sold. The cost follows that slope up to the quantity."""
    steps_kw = np.array([left_step_kw(own) for own in np.ravel(quantity_kw).tolist()])
    session.set_quantity(quantity_kw - steps_kw)
    answer = session.solve_relaxed() if pricing == "relaxed" else session.solve_integer(gap)
    if answer is None:
        return None
    rest = sum((steps_kw * answer.prices).tolist())
    return Answer(answer.value + rest, answer.bound + rest, answer.prices, answer.x)


def sample_curve(
    session: Session, place: int, quantities_kw: Floats, pricing: Pricing, gap: float
) -> Floats:
    """Indexed [quantity, (cost, price, gap)], where infeasible is (inf, inf, 0)."""
    found = np.tile([np.inf, np.inf, 0.0], (len(quantities_kw), 1))
    # Going up for one sample and down for the next keeps every solve near the last.
    upwards = place % 2 == 0
    for at in range(len(quantities_kw))[:: 1 if upwards else -1]:
        if (answer := priced_answer(session, quantities_kw[at], pricing, gap)) is not None:
            found[at] = answer.value, answer.price, answer.gap
        elif upwards:
            break
    return found
