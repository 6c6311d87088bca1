"""Find the absences that no known schedule covers.

Cuts bound the capacity from above, and know only the steps that have decided so far. A step with
room to spare has no duals, however few the members that carry it. So this looks from below: at what
a schedule still delivers without the members that a draw lacks. That only tells which to solve.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from vppgen.arrays import Flags, Floats, Matrix
from vppgen.case.uncertainty import AbsenceKind
from vppgen.estimators.quantiles import TIE
from vppgen.model.plant import Plant
from vppgen.screening.guesses import Ranking
from vppgen.screening.pools import Members
from vppgen.solvers.answers import Answer
from vppgen.uncertainty.samples import Samples

# So many of the draws are expected to show a failure of probability α.
_DRAWS_BELOW, _FEWEST_BELOW, _MOST_NUMBERS = 20, 3, 100_000_000
_MOST_SOLVES_BY_STEP, _MOST_SOLVES_AS_A_WHOLE = 200, 20
# Among many members the cover stays a little short, though nothing is lost. That is soon
# accepted if it is under this share of the way from the median to the quantile.
_MOST_FALSE_ALARMS, _MOST_SMALL_FALSE_ALARMS, _SMALL_SHARE = 30, 3, 0.5
_DRAWS_FOR_MEDIAN = 101


class Searched(NamedTuple):
    least_share: float
    """Of what was expected of a draw, the least that was found or is left open."""
    is_complete: bool


class _Cover:
    """What the known schedules deliver in each draw."""

    def __init__(self, members: Members, lost: Matrix, all_there: Answer) -> None:
        self._members, self._lost = members, lost
        self._usual_kw = self._parts_kw(all_there)
        # A direction that is not sold has no swing.
        self._is_sold = self._usual_kw[0].any(axis=0)
        self._by_step_kw, self._whole_kw = self._left_kw(*self._usual_kw)

    def by_step_kw(self) -> Floats:
        """With the best schedule for each step, and no regard for shared limits."""
        least_kw: Floats = self._by_step_kw.min(axis=0, initial=np.inf)
        return least_kw

    def as_a_whole_kw(self) -> Floats:
        """With one schedule for all steps, and the worst that shared limits can do."""
        return self._whole_kw

    def add(self, relaxed: Answer, sample: Samples) -> None:
        by_step_kw, whole_kw = self._left_kw(
            *(
                self._members.completed(own_kw, sample, usual_kw)
                for own_kw, usual_kw in zip(self._parts_kw(relaxed), self._usual_kw, strict=True)
            )
        )
        np.maximum(self._by_step_kw, by_step_kw, out=self._by_step_kw)
        np.maximum(self._whole_kw, whole_kw, out=self._whole_kw)

    def _parts_kw(self, relaxed: Answer) -> list[Floats]:
        return [-relaxed.value * own for own in self._members.swing_shares(relaxed.x)]

    def _left_kw(self, swings_kw: Floats, at_risk_kw: Floats) -> tuple[Floats, Floats]:
        meters = self._members.meter_count
        swings_kw, at_risk_kw = swings_kw[:, self._is_sold], at_risk_kw[:, self._is_sold]
        at_risk_kw[:meters] = 0.0
        left_kw = swings_kw[:meters].sum(axis=0)[:, None] - self._lost_kw(swings_kw)
        worst_kw = left_kw - self._lost_kw(at_risk_kw) if at_risk_kw.any() else left_kw
        return left_kw, worst_kw.min(axis=0, initial=np.inf)

    def _lost_kw(self, parts_kw: Floats) -> Floats:
        """Indexed [state and step, draw], as minima along a short last axis are slow."""
        return np.ascontiguousarray((self._lost @ parts_kw).T)


class _Alarms:
    """When to stop. A small loss still breaks a promise, so a search goes on to a full cover,
    unless that gives only false alarms: draws that lose under half of what was left open."""

    def __init__(self, enough: float, median_to_quantile_kw: float) -> None:
        self._enough, self._small_kw = enough, _SMALL_SHARE * median_to_quantile_kw
        self._false_in_a_row = 0

    def lets_pass(self, covered_share: float, expected_kw: float) -> bool:
        is_small = (1 - covered_share) * expected_kw < self._small_kw
        most = _MOST_SMALL_FALSE_ALARMS if is_small else _MOST_FALSE_ALARMS
        return covered_share >= (self._enough if self._false_in_a_row >= most else 1.0)

    def count(self, covered_share: float, true_share: float) -> None:
        if covered_share >= self._enough:
            is_false = true_share > (1 + covered_share) / 2
            self._false_in_a_row = self._false_in_a_row + 1 if is_false else 0


def _covered_worst(covered_kw: Floats, expected_kw: Floats, is_solved: Flags) -> tuple[int, float]:
    """The draw, and its share."""
    shares = covered_kw / expected_kw.clip(min=TIE)
    shares[is_solved | (expected_kw * (1 - shares).clip(max=1) <= TIE)] = 1.0
    return (worst := int(shares.argmin())), float(shares[worst])


class AbsenceScouts:
    """Draws of who is absent or offline, the same whatever the seed."""

    def __init__(
        self, plant: Plant, members: Members, absences: list[AbsenceKind], centre: Samples
    ) -> None:
        """`centre` has the median errors."""
        alpha, space = 1 - plant.case.product.reliability, plant.space
        # A draw's cover and guess take some 20 numbers for each step.
        most = _MOST_NUMBERS // (space.dimension + 20 * len(plant.steps))
        self._count = min(round(_DRAWS_BELOW / alpha), most)
        self._are_enough = self._count * alpha >= _FEWEST_BELOW
        blocks = [
            Samples({own.array: block.arrays[own.array] for own in absences})
            for block in space.independent(self._count, 0, 7)
        ]
        self._absent = Samples.join(blocks)
        self._members, self._lost = members, members.lost(self._absent)
        self._ordinary = self._under(centre)[:_DRAWS_FOR_MEDIAN]

    def search(
        self,
        errors: Samples,
        all_there: Answer,
        ranking: Callable[[list[Samples]], Ranking],
        solve: Callable[[Samples], Answer | None],
        capacity_kw: float,
        enough: float,
    ) -> Searched:
        """Under one sample's errors, solve the draw that is covered worst, until each is covered
        for the share `enough` of its guess, or of the capacity if that is less."""
        samples = self._under(errors)
        cover, guesses_kw = _Cover(self._members, self._lost, all_there), ranking([samples])
        alarms = _Alarms(enough, float(np.median(ranking([self._ordinary])())) - capacity_kw)
        is_solved, least_shares = np.zeros(self._count, dtype=bool), []
        found = 1.0
        for covered_kw, most_solves in (
            (cover.by_step_kw, _MOST_SOLVES_BY_STEP),
            (cover.as_a_whole_kw, _MOST_SOLVES_AS_A_WHOLE),
        ):
            for solves in range(most_solves + 1):
                expected_kw = np.minimum(guesses_kw(), capacity_kw)
                worst, share = _covered_worst(covered_kw(), expected_kw, is_solved)
                if alarms.lets_pass(share, expected_kw[worst]) or solves == most_solves:
                    break
                is_solved[worst] = True
                if relaxed := solve(sample := samples[np.array([worst])]):
                    cover.add(relaxed, sample)
                true_share = -relaxed.value / expected_kw[worst] if relaxed else 0.0
                alarms.count(share, true_share)
                found = min(found, true_share)
            least_shares.append(share)
        by_step, as_a_whole = least_shares
        return Searched(min(as_a_whole, found), by_step >= enough and self._are_enough)

    def _under(self, errors: Samples) -> Samples:
        alike = {
            name: np.broadcast_to(own, (self._count, *own.shape[1:]))
            for name, own in errors.arrays.items()
        }
        return Samples({**alike, **self._absent.arrays})
