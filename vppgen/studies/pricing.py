"""The cost and the price of reserve in single samples."""

import math

import numpy as np

from vppgen.arrays import Floats
from vppgen.formats.batch import SMALLEST_PRICED_KW, left_step_kw
from vppgen.settings import Pricing
from vppgen.solvers.answers import Answer, Session
from vppgen.solvers.fast_path import FastSession

_INFEASIBLE = math.inf, math.inf, 0.0


def priced_answer(
    session: Session, quantity_kw: float | Floats, pricing: Pricing, gap: float
) -> Answer | None:
    """The price is that of the last kW sold. The cost follows that slope up to the quantity."""
    each_kw = quantity_kw.ravel().tolist() if isinstance(quantity_kw, np.ndarray) else [quantity_kw]
    steps_kw = [left_step_kw(kw) for kw in each_kw]
    session.set_quantity(quantity_kw - (np.array(steps_kw) if steps_kw[1:] else steps_kw[0]))
    answer = session.solve_relaxed() if pricing == "relaxed" else session.solve_integer(gap)
    if answer is None:
        return None
    rest = sum((answer.prices * (steps_kw if steps_kw[1:] else steps_kw[0])).tolist())
    return Answer(answer.value + rest, answer.bound + rest, answer.prices, answer.x)


def _near_zero(session: Session, _: int, kw: Floats, pricing: Pricing, gap: float) -> Floats:
    kw = kw[kw <= SMALLEST_PRICED_KW]
    last = sample_curve(session, 0, kw[-1:], pricing, gap)
    if pricing == "relaxed" and last[0, 1] == 0:
        # Its duals and its schedule prove the same cost for any less.
        return np.repeat(last, len(kw), axis=0)
    return np.vstack([sample_curve(session, 1, kw[:-1], pricing, gap), last])


def _further_up(session: Session, place: int, kw: Floats, pricing: Pricing, gap: float) -> Floats:
    return sample_curve(session, place, kw[kw > SMALLEST_PRICED_KW], pricing, gap)


CURVE_PARTS = _near_zero, _further_up
"""With next to no reserve, all devices idle. That is nearer to the same in another sample than to
the first quantity, for which every step's price has to be found."""


def sample_curve(
    session: Session, place: int, quantities_kw: Floats, pricing: Pricing, gap: float
) -> Floats:
    """At strictly rising quantities: [quantity, (cost, price, gap)], with (inf, inf, 0) where
    the sample cannot hold one."""
    found = np.full((len(quantities_kw), 3), _INFEASIBLE)
    # Going up for one sample and down for the next keeps every solve near the last.
    way = -1 if place % 2 else 1
    left, left_kw = found[::way], quantities_kw[::way]
    while len(left):
        if pricing == "relaxed" and isinstance(session, FastSession) and session.path.is_in_blocks:
            count = len(solved := _parametric(session, left_kw))
            left[:count, :2], left, left_kw = solved, left[count:], left_kw[count:]
        if not len(left):
            break
        if answer := priced_answer(session, float(left_kw[0]), pricing, gap):
            left[0] = answer.value, answer.price, answer.gap
        elif way > 0:
            break
        left, left_kw = left[1:], left_kw[1:]
    return found


def _parametric(session: FastSession, quantities_kw: Floats) -> Floats:
    """`priced_answer`'s cost and price, for as many of the first quantities as one call solves."""
    steps_kw = np.array([left_step_kw(kw) for kw in quantities_kw.tolist()])
    solved = session.solve_parametric(quantities_kw - steps_kw)
    solved[:, 0] += steps_kw[: len(solved)] * solved[:, 1]
    return solved
