"""Find the ways in which a plant can fail, and keep each as a cut that guesses the capacity."""

import numpy as np
from scipy.special import ndtri

from vppgen.arrays import Floats
from vppgen.model.plant import Plant
from vppgen.solvers.answers import Answer
from vppgen.solvers.fast_path import Cut, FastPath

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


class CutSurrogate:
    """The relaxation's capacity is concave in the parameters, so the duals of one sample bound it
    for all. The guess is the least such bound, and 0 past a feasibility cut."""

    def __init__(self, plant: Plant, path: FastPath) -> None:
        self._plant = plant
        centre = self._parameters(np.zeros((1, plant.space.dimension)))[0]
        self._session = path.session(centre)
        self._cuts: list[Cut] = []
        self.numbers_each = len(centre) + plant.space.dimension
        self.is_complete = True
        """False if some failure could not be described, or the scouts kept finding new ones."""

    def guess(self, points: Floats) -> Floats:
        return self._guess(self._parameters(points))

    def learn(self, points: Floats) -> None:
        for parameters in self._parameters(points):
            self._relaxed(parameters)

    def scout(self, alpha: float, capacity_kw: float) -> None:
        """Solve samples far out that the cuts take for harmless, until many in a row are."""
        normals, deviations = self._plant.space.normals(0, 4), max(-float(ndtri(alpha)), 1.0)
        furthest, quiet = deviations + _FURTHEST_PAST_QUANTILE, 0
        for _ in range(_MOST_ROUNDS):
            points = normals.latin_hypercube(_SCOUTS_AT_A_TIME)
            is_wide = normals.uniform(_SCOUTS_AT_A_TIME) * normals.dimension < _WIDE_COORDINATES
            is_wide[:, : self._plant.space.score_count] = True
            points[is_wide] *= deviations / _SCOUT_DEVIATIONS
            points = points.clip(-furthest, furthest)
            for point, parameters in zip(points, self._parameters(points), strict=True):
                if (guess_kw := self._guess(parameters[None]).item()) < _SURPRISE * capacity_kw:
                    continue
                expected_kw = min(capacity_kw, guess_kw)
                quiet = 0 if self._finds_failure(point, parameters, expected_kw) else quiet + 1
                if quiet == _QUIET_SCOUTS:
                    return
        self.is_complete = False

    def _finds_failure(self, point: Floats, parameters: Floats, expected_kw: float) -> bool:
        relaxed, least_kw = self._relaxed(parameters), _SURPRISE * expected_kw
        if relaxed is None or -relaxed.value < least_kw:
            return True
        # The binaries always cost a little. Only a leap is another way to fail.
        least_kw *= _SURPRISE
        if self._schedule(relaxed, least_kw) is not None:
            return False
        holds, fails, last = 0.0, 1.0, None
        for _ in range(_BISECTIONS):
            share = (holds + fails) / 2
            relaxed = self._relaxed(self._parameters(share * point[None])[0])
            if found := relaxed and self._schedule(relaxed, least_kw):
                holds, last = share, found
            else:
                fails = share
        self._session.load(self._parameters(fails * point[None])[0])
        self._session.set_quantity(least_kw)
        if cut := last and self._session.cut_with_binaries_of(last):
            shift = cut.slope[self._plant.program.quantity_parameters].sum() * least_kw
            self._cuts.append(cut._replace(constant=cut.constant + shift))
        return bool(cut)

    def _schedule(self, relaxed: Answer, least_kw: float) -> Answer | None:
        found = self._session.dive(relaxed, 0.0, -least_kw)
        return found if found and -found.value >= least_kw else None

    def _relaxed(self, parameters: Floats) -> Answer | None:
        """Solves a sample, and keeps its cut if that tells something new."""
        self._session.load(parameters)
        relaxed = self._session.solve_relaxed()
        capacity_kw = -relaxed.value if relaxed else 0.0
        if self._guess(parameters[None]).item() > capacity_kw * (1 + _CLOSE_GUESS):
            cut = self._session.cut(relaxed)
            self._cuts += [cut] if cut else []
            self.is_complete &= cut is not None
        return relaxed

    def _guess(self, parameters: Floats) -> Floats:
        if not self._cuts:
            return np.full(len(parameters), np.inf)
        is_feasibility, constants, slopes = map(np.array, zip(*self._cuts, strict=True))
        bounds = -(parameters @ slopes.T + constants)
        bounds[(bounds > 0) & is_feasibility] = np.inf
        # The last digits of a matrix product depend on the number of threads.
        return np.asarray(bounds.min(axis=1).clip(min=0).round(7))

    def _parameters(self, points: Floats) -> Floats:
        return self._plant.parameters(self._plant.space.at(points))
