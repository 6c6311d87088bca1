"""From independent standard normals to forecast errors."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from vppgen import limits
from vppgen.arrays import Flags, Floats, Ints
from vppgen.case.fields import ERROR_KINDS, Case, Empirical, Sample
from vppgen.case.timeline import Timeline
from vppgen.errors import InputError
from vppgen.estimators.normals import Normals
from vppgen.estimators.quantiles import wilks_rank
from vppgen.uncertainty.distributions import correlated, error_at

CONTINUOUS_ERRORS = ("load", "generation", "temperature", "price")


@dataclass(frozen=True)
class Samples:
    """Many samples as arrays, one entry or row each."""

    load: Floats
    generation: Floats
    temperature: Floats
    price: Floats
    absent: Flags
    """One column per EV session of the case."""

    def __len__(self) -> int:
        return len(self.load)

    def __getitem__(self, part: slice | Ints) -> "Samples":
        return Samples(**{name: values[part] for name, values in vars(self).items()})

    @classmethod
    def single(cls, sample: Sample, case: Case) -> "Samples":
        absent = [session.id in sample.absent_ev_sessions for session in case.ev_sessions]
        errors = {kind: np.array([getattr(sample, kind)]) for kind in CONTINUOUS_ERRORS}
        return cls(**errors, absent=np.array([absent], dtype=bool))

    def record(self, at: int, case: Case) -> Sample:
        absent = tuple(case.ev_sessions[car].id for car in np.flatnonzero(self.absent[at]))
        errors = {kind: float(getattr(self, kind)[at]) for kind in CONTINUOUS_ERRORS}
        return Sample(**errors, absent_ev_sessions=absent)

    @classmethod
    def join(cls, parts: Sequence["Samples"]) -> "Samples":
        names = vars(parts[0])
        return cls(**{name: np.concatenate([vars(p)[name] for p in parts]) for name in names})


class SampleSpace:
    """Every kind of error has its coordinate, used or not. So has each car of the period."""

    def __init__(self, case: Case) -> None:
        timeline, self._case = Timeline.of(case), case
        self.cars = np.flatnonzero(
            [bool(timeline.steps_within(car.arrival, car.departure)) for car in case.ev_sessions]
        )
        self.dimension = len(ERROR_KINDS) + len(self.cars)

    def normals(self, *seed: int) -> Normals:
        return Normals(seed, len(ERROR_KINDS), [self._case.ev_sessions[at].id for at in self.cars])

    def at(self, points: Floats) -> Samples:
        """One sample per row."""
        return self._at(correlated(points, self._case.uncertainty.correlation))

    def extremes(self, deviations: float, kinds: Sequence[str] = ERROR_KINDS) -> Samples:
        """Two samples: with these errors far down, and far up."""
        moves = [kind in kinds for kind in ERROR_KINDS] + [-("ev_no_show" in kinds)] * len(
            self.cars
        )
        return self._at(np.outer([-deviations, deviations], moves))

    def latin_hypercube(self, count: int, seed: int) -> Samples:
        """The samples of a curve or a batch."""
        check_sample_count(count, self.dimension)
        return self.at(self.normals(seed, 2).latin_hypercube(count))

    def _at(self, scores: Floats) -> Samples:
        errors = {
            kind: error_at(getattr(self._case.uncertainty, kind), scores[:, position])
            for position, kind in enumerate(ERROR_KINDS)
        }
        absent = np.zeros((len(scores), len(self._case.ev_sessions)), dtype=bool)
        edge = ndtri(np.clip(errors.pop("ev_no_show"), 0, 1))
        absent[:, self.cars] = scores[:, len(ERROR_KINDS) :] < edge[:, None]
        return Samples(**errors, absent=absent)


def check_sample_count(count: int, numbers_each: int) -> None:
    if count * numbers_each > limits.SAMPLED_NUMBERS:
        most = limits.SAMPLED_NUMBERS // numbers_each
        raise InputError(f"{count:,} samples of this case would not fit; the limit is {most:,}")


def supported_alpha(case: Case, kinds: Sequence[str]) -> float:
    """The probability of failure to aim at, so that the product's holds with 95% confidence
    although these errors are known only from so many past values. 0 if they are too few.

    This is Wilks' bound for the worst case, in which the shortest history alone decides.
    """
    alpha = 1 - case.product.reliability
    errors = (getattr(case.uncertainty, kind) for kind in kinds)
    counts = [len(error.values) for error in errors if isinstance(error, Empirical)]
    return min([alpha, *(wilks_rank(count, alpha) / (count + 1) for count in counts)])
