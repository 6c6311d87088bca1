"""Find the ways in which a plant can fail, and keep each as a cut that guesses the capacity."""

from collections.abc import Iterable, Sequence
from functools import cached_property, partial

import numpy as np
from scipy.special import ndtri

from vppgen.arrays import Floats, Matrix
from vppgen.estimators.quantiles import TIE
from vppgen.model.plant import SCARCE, Plant
from vppgen.screening.cover import AbsenceScouts
from vppgen.screening.guesses import Guess, Losses, Ranking
from vppgen.screening.pools import Members
from vppgen.screening.responses import Features, Responses
from vppgen.solvers.answers import Answer
from vppgen.solvers.fast_path import Cut, FastPath
from vppgen.solvers.presolve.binaries import Binaries
from vppgen.solvers.statistics import Statistics
from vppgen.uncertainty.samples import Samples

# Scouts are spread so that a failure of probability α meets about one in nine.
_SCOUT_DEVIATIONS = 1.2
_FURTHEST_PAST_QUANTILE = 1.8
_SCOUTS_AT_A_TIME, _MOST_ROUNDS = 64, 20
_QUIET_SCOUTS = 56
# A scout that is far out in hundreds of cars, meters and steps at once shows nothing that happens.
_WIDE_COORDINATES = 24
# A scout with less than this share of the capacity, and of its guess, has found a way to fail.
_SURPRISE = 0.8
_CLOSE_GUESS = 1e-3
_BISECTIONS = 8
_SMALL_MEMBER = 0.05
# A scout that is this far under the quantile, against its guess, has found a way to fail as well.
_CLEARLY_UNDER = 0.97
# Extreme days lie under the quantile, so on them absences are covered less closely.
_COVERED_FAR_OUT = 0.9
_PAST_QUANTILE, _STEPS_IN_A_STRETCH = 0.5, 16


class CutSurrogate:
    """The relaxation's capacity is concave in the parameters, so the duals of one sample bound it
    for all. The guess is the least such bound, and 0 past a feasibility cut."""

    def __init__(self, plant: Plant, path: FastPath, may_average: bool = False) -> None:
        self._plant, self._guesses = plant, list[Guess]()
        self._responses = Responses(plant)
        self._session = path.session(self._responses.base)
        self._members: Members | None = None
        self.is_complete = True
        """False if some failure could not be described, or the scouts kept finding new ones."""
        self.is_average = False
        """Whether the duals show a pool of many small members."""
        self.hangs_on_few = False
        """Whether some absences take, or may take, far more than their parts."""
        self.numbers_each = plant.space.dimension + 4 * len(plant.steps)

        self._usual = relaxed = self._session.solve_relaxed()
        self.centre_kw = -relaxed.value if relaxed else 0.0
        if relaxed:
            members = Members(plant, self._responses.absences)
            parts_kw = members.parts_kw(relaxed.x, self._session.priced_costs())
            is_small = parts_kw.max(initial=0) < _SMALL_MEMBER * self.centre_kw
            is_plain = (
                Binaries.of(plant.program).exclusive.all() and not plant.program.has_grid_limits
            )
            self.is_average = bool(may_average and is_small and is_plain)
            self._members = members if self._responses.absences else None
        if not self.is_average:
            self._responses.add_absences()
        self._keep_cuts(relaxed, self._responses.centre)

    @property
    def statistics(self) -> Statistics:
        return self._session.statistics

    def ranking(self, blocks: Iterable[Samples]) -> Ranking:
        members, features = self._members, self._responses.features
        return Ranking(
            self._guesses,
            [(features(own), members.lost(own) if members else None) for own in blocks],
        )

    def guess(self, points: Floats) -> Floats:
        return self.ranking([self._plant.space.at(points)])()

    def learn(self, points: Floats) -> None:
        self.learn_from(self._plant.space.at(points))

    def learn_from(self, samples: Samples) -> bool:
        """Whether that gave a new cut."""
        count = len(self._guesses)
        for at in range(len(samples)):
            self._relaxed(samples[at : at + 1])
        return len(self._guesses) > count

    def learn_absences(self, capacity_kw: float) -> None:
        centre = self._responses.centre
        self._search_absences(centre, self._usual, capacity_kw, _CLEARLY_UNDER, capacity_kw)

    def learn_extreme(self, day: Samples, capacity_kw: float) -> None:
        """An error or absence that does no harm near the forecast may do much further out."""
        errors = self._responses.with_all_there(day)
        self._search_absences(errors, self._relaxed(errors), capacity_kw, _COVERED_FAR_OUT)

    def extreme_days(self) -> list[Samples]:
        return self._plant.extreme_days(_PAST_QUANTILE)[::-1]

    def probe_steps(self, alpha: float, capacity_kw: float, sides: Sequence[int] = (1, -1)) -> None:
        """The worst step decides, so under errors with a memory each needs a cut of its own.

        A stretch of steps that does no harm when all are far out is cleared. On side
        1 meters have more to import.
        """
        plant, centre = self._plant, self._responses.centre
        paths = [kind for kind in plant.errors_that_act if kind in plant.period.per_step]
        depth = max(-float(ndtri(alpha / len(plant.steps))), 0) + _PAST_QUANTILE

        def harms(steps: Sequence[int], side: int) -> bool:
            scores = {kind: side * depth * SCARCE.get(kind, 1) for kind in paths}
            far = plant.space.corner(scores).arrays
            is_inside = np.isin(np.arange(plant.period.timeline.steps), steps)
            moved = {kind: np.where(is_inside, far[kind], centre.arrays[kind]) for kind in paths}
            relaxed = self._relaxed(Samples({**centre.arrays, **moved}))
            return (-relaxed.value if relaxed else 0.0) < capacity_kw

        for side in sides if paths and plant.steps[1:] else ():
            for first in range(0, len(plant.steps), _STEPS_IN_A_STRETCH):
                stretch = plant.steps[first : first + _STEPS_IN_A_STRETCH]
                for step in stretch if harms(stretch, side) and stretch[1:] else ():
                    harms([step], side)

    def survives(self, samples: Iterable[Samples]) -> bool:
        """Whether each has a real schedule."""
        for sample in samples:
            self._session.load(self._plant.parameters(sample)[0])
            if not self._session.has_schedule():
                return False
        return True

    def scout(self, alpha: float, capacity_kw: float) -> None:
        """Solve samples far out that the cuts take for harmless, until many in a row are."""
        self.learn_absences(capacity_kw)
        for day in self.extreme_days() if self._members else ():
            self.learn_extreme(day, capacity_kw)
        normals, deviations = self._plant.space.normals(0, 4), max(-float(ndtri(alpha)), 1.0)
        furthest, quiet = deviations + _FURTHEST_PAST_QUANTILE, 0
        for _ in range(_MOST_ROUNDS):
            points = normals.latin_hypercube(_SCOUTS_AT_A_TIME)
            is_wide = normals.uniform(_SCOUTS_AT_A_TIME) * normals.dimension < _WIDE_COORDINATES
            is_wide[:, : self._plant.space.score_count] = True
            points[is_wide] *= deviations / _SCOUT_DEVIATIONS
            points = points.clip(-furthest, furthest)
            guesses_kw = self.ranking([self._plant.space.at(points)])
            for at, point in enumerate(points):
                if (guess_kw := guesses_kw()[at]) < _SURPRISE * capacity_kw:
                    continue
                expected_kw = min(capacity_kw, guess_kw)
                under_kw = _CLEARLY_UNDER * capacity_kw * (guess_kw >= capacity_kw)
                quiet = 0 if self._finds_failure(point, expected_kw, under_kw) else quiet + 1
                if quiet == _QUIET_SCOUTS or not self.is_complete:
                    return
        self.is_complete = False

    @cached_property
    def _absence_scouts(self) -> AbsenceScouts | None:
        members, own = self._members, self._responses
        return AbsenceScouts(self._plant, members, own.absences, own.centre) if members else None

    def _search_absences(
        self,
        errors: Samples,
        all_there: Answer | None,
        capacity_kw: float,
        enough: float,
        promised_kw: float = 0.0,
    ) -> None:
        if self._absence_scouts and all_there:
            solve = partial(self._relaxed, promised_kw=promised_kw)
            searched = self._absence_scouts.search(
                errors, all_there, self.ranking, solve, capacity_kw, enough
            )
            self.hangs_on_few |= searched.least_share < _COVERED_FAR_OUT
            self.is_complete &= searched.is_complete

    def _finds_failure(self, point: Floats, expected_kw: float, under_kw: float) -> bool:
        relaxed, least_kw = self._relaxed(self._at(point)), _SURPRISE * expected_kw
        if relaxed is None or -relaxed.value < max(least_kw, under_kw):
            return True
        # The binaries always cost a little. Only a leap is another way to fail.
        least_kw *= _SURPRISE
        if self._schedule(relaxed, least_kw) is not None:
            return False
        holds, fails, last = 0.0, 1.0, None
        for _ in range(_BISECTIONS):
            share = (holds + fails) / 2
            relaxed = self._relaxed(self._at(share * point))
            if found := relaxed and self._schedule(relaxed, least_kw):
                holds, last = share, found
            else:
                fails = share
        self._session.load(self._plant.parameters(self._at(fails * point))[0])
        self._session.set_quantity(least_kw)
        if cut := last and self._session.cut_with_binaries_of(last):
            shift = cut.slope[self._plant.program.quantity_parameters].sum() * least_kw
            self._keep(cut._replace(constant=cut.constant + shift))
        # With no schedule all the way in, there is no edge to describe.
        self.is_complete &= last is not None
        return bool(cut)

    def _schedule(self, relaxed: Answer, least_kw: float) -> Answer | None:
        found = self._session.dive(relaxed, 0.0, -least_kw)
        return found if found and -found.value >= least_kw else None

    def _relaxed(self, sample: Samples, promised_kw: float = 0.0) -> Answer | None:
        """Solves a sample, and keeps its cut if that tells something new. Under `promised_kw` the
        least difference is news."""
        self._session.load(self._plant.parameters(sample)[0])
        relaxed = self._session.solve_relaxed()
        capacity_kw = -relaxed.value if relaxed else 0.0
        close_kw = TIE if capacity_kw < promised_kw else _CLOSE_GUESS * capacity_kw
        if self.ranking([sample])().item() > capacity_kw + close_kw:
            self._keep_cuts(relaxed, sample)
        return relaxed

    def _keep_cuts(self, relaxed: Answer | None, sample: Samples) -> None:
        """Of the sample that has just been solved."""
        cut, members = self._session.cut(relaxed), self._members
        if not (cut and members and relaxed and self.is_average):
            self._keep(cut)
        if cut and members and relaxed and -relaxed.value > TIE:
            self._guesses.append(self._by_members(members, cut, relaxed, sample))

    def _by_members(self, members: Members, cut: Cut, relaxed: Answer, sample: Samples) -> Guess:
        responses, lost = self._responses, members.lost(sample)
        assert self._usual is not None
        cost, usual_x = self._session.priced_costs(), self._usual.x
        if lost.nnz and not self.is_average:
            all_there = self._plant.parameters(responses.with_all_there(sample))[0]
            apart = self._session.best_apart(all_there, cost)
            usual_x = usual_x if apart is None else apart
        own_kw, usual_kw = (members.parts_kw(x, cost) for x in (relaxed.x, usual_x))
        parts_kw = members.completed(own_kw, sample, usual_kw)
        is_meter = np.arange(len(parts_kw)) < members.meter_count
        meters_kw, cars_kw = parts_kw.clip(min=0) * is_meter, parts_kw * ~is_meter
        online_kw = max(-relaxed.value + _of_one(lost, cars_kw), TIE)
        whole_kw = online_kw + _of_one(lost, meters_kw)
        terms_kw = responses.terms(-cut.slope, has_absences=False) * whole_kw / online_kw
        constant_kw = whole_kw - _of_one(responses.features(sample), terms_kw)
        return Guess(False, constant_kw, terms_kw, Losses(meters_kw / whole_kw, cars_kw))

    def _keep(self, cut: Cut | None) -> None:
        self.is_complete &= cut is not None
        if cut is not None:
            constant_kw = -cut.constant - float((cut.slope * self._responses.base).sum())
            terms_kw = self._responses.terms(-cut.slope, has_absences=True)
            self._guesses.append(Guess(cut.is_feasibility, constant_kw, terms_kw))

    def _at(self, point: Floats) -> Samples:
        return self._plant.space.at(point[None])


def _of_one(sample: "Matrix | Features", terms_kw: Floats) -> float:
    return float(np.asarray(sample @ terms_kw).item())
