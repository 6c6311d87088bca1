"""The cost and the price of reserve in single samples."""

import math

import numpy as np

from vppgen.arrays import Floats
from vppgen.formats.batch import SMALLEST_PRICED_KW, left_step_kw
from vppgen.settings import Pricing
from vppgen.settings.tolerances import TOLERANCES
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
    curve = _Curve(session, quantities_kw.tolist(), pricing, gap)
    # Going up for one sample and down for the next keeps every solve near the last.
    order = range(len(quantities_kw))[:: -1 if place % 2 else 1]
    if pricing == "relaxed" and isinstance(session, FastSession) and session.path.is_in_blocks:
        curve.solve_parametric(session, order)
    else:
        curve.leap(order)
    return np.array(curve.found).reshape(-1, 3)


class _Curve:
    """The relaxation's cost is convex in the quantity. So between two quantities with one price,
    their duals prove that line from below, and mixtures of their schedules reach it."""

    def __init__(self, session: Session, kw: list[float], pricing: Pricing, gap: float) -> None:
        self._session, self._kw, self._pricing, self._gap = session, kw, pricing, gap
        self.found = [_INFEASIBLE] * len(kw)

    def solve_parametric(self, session: FastSession, order: range) -> None:
        """Through all quantities: in compiled code that costs less than a leap saves."""
        while order:
            steps_kw = [left_step_kw(self._kw[at]) for at in order]
            walked = session.solve_parametric(
                np.array([self._kw[at] for at in order]) - steps_kw
            ).tolist()
            for at, step_kw, (cost, price) in zip(order, steps_kw, walked, strict=False):
                self.found[at] = cost + step_kw * price, price, 0.0
            order = order[len(walked) :]
            if order and not self._solve(order[0]) and order.step > 0:
                return
            order = order[1:]

    def leap(self, order: range) -> None:
        """Over the quantities that turn out to lie on a linear piece."""
        done = on_piece = kinks = 0
        while done < len(order):
            # A leap past a kink has to come back, so it only pays where kinks are rare.
            is_leap = on_piece >= 3 * kinks + 3
            to = min(done - 1 + 4 * on_piece, len(order) - 1) if is_leap else done
            is_feasible = self._solve(order[to])
            if done and self._fill_between(order[done - 1], order[to]):
                on_piece += to + 1 - done
            elif done:
                on_piece, kinks = 0, kinks + 1
            if not is_feasible and order.step > 0:
                return
            done = to + 1

    def _solve(self, at: int) -> bool:
        """Whether it is feasible."""
        if answer := priced_answer(self._session, self._kw[at], self._pricing, self._gap):
            self.found[at] = answer.value, answer.price, answer.gap
        return answer is not None

    def _fill_between(self, one: int, other: int) -> bool:
        """Both are solved. Returns whether they lie on one piece."""
        if self._pricing != "relaxed":
            return False
        low, high = sorted((one, other))
        (cost, price, _), (top_cost, top_price, _) = self.found[low], self.found[high]
        if math.isinf(price):
            return math.isinf(top_price)
        kw, rise = self._kw, top_price - price
        span_kw = kw[high] - kw[low]
        if abs(rise) * max(1, span_kw) <= TOLERANCES.answers.linear_piece:
            for at in range(low + 1, high):
                self.found[at] = cost + (top_cost - cost) * (kw[at] - kw[low]) / span_kw, price, 0.0
            return True
        if high - low > 1:
            middle = (low + high) // 2
            if math.isfinite(rise):
                # A single kink lies where the two tangents meet.
                kink_kw = kw[high] - (top_cost - cost - price * span_kw) / rise
                middle = min(range(low + 1, high), key=lambda at: abs(kw[at] - kink_kw))
            self._solve(middle)
            self._fill_between(one, middle)
            self._fill_between(middle, other)
        return False
