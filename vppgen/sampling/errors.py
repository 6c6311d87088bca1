"""From independent standard normals to forecast errors."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from vppgen import limits
from vppgen.arrays import Flags, Floats, Ints
from vppgen.case.fields import ERROR_KINDS, Case, Sample
from vppgen.errors import InputError
from vppgen.sampling.distributions import correlated, error_at
from vppgen.sampling.hypercube import latin_hypercube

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

    @classmethod
    def join(cls, parts: Sequence["Samples"]) -> "Samples":
        names = vars(parts[0])
        return cls(**{name: np.concatenate([vars(p)[name] for p in parts]) for name in names})


def dimension(case: Case) -> int:
    """Every kind has its coordinate, used or not, so that related cases share random numbers."""
    return len(ERROR_KINDS) + len(case.ev_sessions)


def samples_at(normals: Floats, case: Case) -> Samples:
    """One sample per row. The sessions with the lowest coordinates are the absent ones."""
    return _samples_at(correlated(normals, case.uncertainty.correlation), case)


def extreme_samples(case: Case, deviations: float) -> Samples:
    """Two: every error far down, and every error far up."""
    return _samples_at(np.outer([-deviations, deviations], np.ones(dimension(case))), case)


def _samples_at(normals: Floats, case: Case) -> Samples:
    errors = {
        kind: error_at(getattr(case.uncertainty, kind), normals[:, position])
        for position, kind in enumerate(ERROR_KINDS)
    }
    absent_count = np.floor(np.clip(errors.pop("ev_no_show"), 0, 1) * len(case.ev_sessions) + 0.5)
    rank = normals[:, len(ERROR_KINDS) :].argsort(axis=1).argsort(axis=1)
    return Samples(**errors, absent=rank < absent_count[:, None])


def check_sample_count(count: int, numbers_each: int) -> None:
    if count * numbers_each > limits.SAMPLED_NUMBERS:
        most = limits.SAMPLED_NUMBERS // numbers_each
        raise InputError(f"{count:,} samples of this case would not fit; the limit is {most:,}")


def curve_samples(case: Case, count: int, seed: int) -> Samples:
    check_sample_count(count, dimension(case))
    normals = latin_hypercube(count, dimension(case), np.random.default_rng([seed, 2]))
    return samples_at(normals, case)


def is_certain(case: Case) -> bool:
    """Whether every sample gives the same capacity problem."""
    low, high = (extreme_samples(case, 8.0)[row : row + 1] for row in (0, 1))
    same_absences = bool(low.absent.all() and high.absent.all()) or not high.absent.any()
    return same_absences and all(
        getattr(low, kind) == getattr(high, kind) for kind in errors_that_act(case)
    )


def errors_that_act(case: Case) -> list[str]:
    """Those of the continuous errors that can change this plant's capacity."""
    # Without a grid, a load is the same in every state and cancels out of the reserve.
    kinds = {
        "load": case.loads if case.network else (),
        "generation": case.generators,
        "temperature": case.heat_pumps,
    }
    return [kind for kind, affected in kinds.items() if affected]
