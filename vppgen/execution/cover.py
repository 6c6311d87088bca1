"""Find the absences that no known schedule covers.

Cuts bound the capacity from above, and know only the steps that have decided so far. A step with
room to spare has no duals, however few the members that carry it. So this looks from below: at what
a schedule still delivers without the members that a draw lacks.
"""

from collections.abc import Callable

import numpy as np

from vppgen.arrays import Floats
from vppgen.case.uncertainty import AbsenceKind
from vppgen.estimators.quantiles import TIE
from vppgen.execution.guesses import Ranking
from vppgen.execution.pools import Members
from vppgen.model.plant import Plant
from vppgen.solvers.answers import Answer
from vppgen.uncertainty.samples import Samples

# So many of the draws are expected to show a failure of probability α.
_DRAWS_BELOW, _MOST_NUMBERS = 20, 10_000_000
_MOST_SOLVES = 40


class Cover:
    """It leaves out limits that members share, so it only tells which draws to solve."""

    def __init__(self, plant: Plant, members: Members, absences: list[AbsenceKind]) -> None:
        alpha, space = 1 - plant.case.product.reliability, plant.space
        count = min(round(_DRAWS_BELOW / alpha), _MOST_NUMBERS // space.dimension)
        drawn = Samples.join(list(space.independent(count, 0, 7)))
        self._absent = {own.array: drawn.arrays[own.array] for own in absences}
        self._members, self._lost = members, members.lost(drawn)

    def search(
        self,
        errors: Samples,
        all_there: Answer,
        ranking: Callable[[list[Samples]], Ranking],
        solve: Callable[[Samples], Answer | None],
        capacity_kw: float,
        enough: float,
    ) -> float:
        """Under one sample's errors, solve the draw that is covered worst, until each is covered
        for the share `enough` of its guess, or of the capacity if that is less.

        Returns the least such share that was found or is left open.
        """
        members, count = self._members, self._lost.shape[0]
        samples = Samples({**errors[np.zeros(count, dtype=int)].arrays, **self._absent})
        usual_kw = -all_there.value * members.swing_shares(all_there.x)
        # A direction that is not sold has no swing.
        is_sold = usual_kw.any(axis=0)
        guesses_kw, covered_kw, least = ranking([samples]), self._left_kw(usual_kw[:, is_sold]), 1.0
        for solves in range(_MOST_SOLVES + 1):
            expected_kw = np.minimum(guesses_kw(), capacity_kw)
            shares = np.where(expected_kw > TIE, covered_kw / expected_kw.clip(min=TIE), 1.0)
            worst = int(shares.argmin())
            if shares[worst] >= enough or solves == _MOST_SOLVES:
                break
            relaxed, covered_kw[worst] = solve(sample := samples[worst : worst + 1]), np.inf
            least = min(least, -relaxed.value / expected_kw[worst] if relaxed else 0.0)
            if relaxed:
                own_kw = -relaxed.value * members.swing_shares(relaxed.x)
                swings_kw = members.completed(own_kw, sample, usual_kw)[:, is_sold]
                covered_kw = np.maximum(covered_kw, self._left_kw(swings_kw))
        return float(min(least, shares[worst]))

    def _left_kw(self, swings_kw: Floats) -> Floats:
        """By draw, in its worst step."""
        all_kw = swings_kw[: self._members.meter_count].sum(axis=0)
        left_kw: Floats = (all_kw - np.asarray(self._lost @ swings_kw)).min(axis=1, initial=np.inf)
        return left_kw
