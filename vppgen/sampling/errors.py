"""From independent standard normals to forecast errors."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from vppgen import limits
from vppgen.arrays import Flags, Floats
from vppgen.case.fields import ERROR_KINDS, Case, Normal, Sample, Uniform
from vppgen.errors import InputError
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

    def __getitem__(self, part: slice) -> "Samples":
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
    errors = {
        kind: _error(getattr(case.uncertainty, kind), normals[:, position])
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
    tails = np.outer([-8.0, 8.0], np.ones(dimension(case)))
    low, high = (samples_at(tails, case)[row : row + 1] for row in (0, 1))
    same_absences = bool(low.absent.all() and high.absent.all()) or not high.absent.any()
    # Without a grid, a load is the same in every state and cancels out of the reserve.
    kinds = {
        "load": case.loads if case.network else (),
        "generation": case.generators,
        "temperature": case.heat_pumps,
    }
    return same_absences and all(
        not affected or getattr(low, kind) == getattr(high, kind)
        for kind, affected in kinds.items()
    )


def _error(distribution: Normal | Uniform | None, normals: Floats) -> Floats:
    if distribution is None:
        return np.zeros(len(normals))
    if isinstance(distribution, Normal):
        return distribution.mean + distribution.std * normals
    return distribution.low + (distribution.high - distribution.low) * ndtr(normals)
